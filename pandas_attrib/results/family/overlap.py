"""Evidence that the results of a family share people, as "overall", "women" and "older" do.

A result keeps no ids, so the evidence is a coincidence that disjoint subgroups would hardly give.
A *unit* is a matched set or, in unmatched data and large strata, a person. Units are *alike* if
they have the same treatments and outcomes. There are two kinds of coincidence:

- Two groups of results add up to the same units, as women and men add up to the whole study.
- Units that are otherwise unique recur in two results. This needs outcomes with many values.

So with a binary or coarse outcome, results that overlap without adding up are not detected.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import bdtrc, gammaln

from pandas_attrib.arrays import Ints
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.records import People, Tally
from pandas_attrib.study.survival.follow_up import FollowUp

# The positions of some results in the family.
Group = Sequence[int]
Hashes = NDArray[np.uint64]

# The largest chance, for disjoint subgroups, that counts as evidence of each kind. Both are
# judgements. The first is lenient because a table of pairs has only four counts to compare.
_CHANCE_OF_SUMS = 0.02
_CHANCE_OF_REPEATS = 0.001
# Subgroups often cut across strata whose mean size is above this. A judgement.
_LARGEST_SET = 20
# For cost, sums are compared for all groups of up to 8 results, and for adjacent ones up to 100.
_MOST_IN_ANY_ORDER = 8
_MOST_IN_ORDER = 100


def overlapping(records: Sequence[Tally | People]) -> list[Group]:
    """Two or more groups of the results that seem to share people, or else none."""
    records = [each.tally() if isinstance(each, Cases) else each for each in records]
    studies = [each if isinstance(each, Tally) else each.study for each in records]
    by_person = any(x.n_sets == 1 or x.nobs > _LARGEST_SET * x.n_sets for x in studies)
    hashes, numbers = zip(*(_units(each, by_person) for each in records), strict=True)
    distinct, columns = np.unique(np.concatenate(hashes), return_inverse=True)
    rows = np.repeat(np.arange(len(records)), [len(each) for each in hashes])
    # (results, distinct units): how many of each a result has.
    counts = sparse.csr_array((np.concatenate(numbers), (rows, columns)))
    return _adding_up(counts, distinct) or _repeating(counts)


def _units(record: Tally | People, by_person: bool) -> tuple[Hashes, Ints]:
    """A hash for each unit, equal for those that are alike, and how many units it stands for."""
    if isinstance(record, Tally):
        kinds = record.kinds
        if not by_person:
            return _hashed(*kinds.margins, kinds.treated_events), kinds.count
        control_events = kinds.events - kinds.treated_events
        treated_others = kinds.treated - kinds.treated_events
        control_others = kinds.size - kinds.treated - control_events
        cells = kinds.treated_events, treated_others, control_events, control_others
        return _hashed(np.arange(4)), np.array([kinds.total(cell) for cell in cells])
    study = record.study
    events = [record.events] if isinstance(record, FollowUp) else []
    hashes = _hashed(study.treated, study.outcome, *events)
    if not by_person:
        # A sum does not depend on the order of the set's rows.
        order, starts = study.order_by_set
        hashes = _hashed(np.add.reduceat(hashes[order], starts))
    return hashes, np.ones(len(hashes), dtype=np.int64)


def _hashed(*columns: np.ndarray) -> Hashes:
    frame = pd.DataFrame(dict(enumerate(columns)))
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def _adding_up(counts: sparse.csr_array, hashes: Hashes) -> list[Group]:
    """Groups of results that hold the same units, if that is unlikely to be chance."""
    size = counts.shape[0]
    # The levels of a factor are usually adjacent. There are fewer such groups for chance to work
    # on, so they are tried first. Each list comes with the number of ways to pick m disjoint ones.
    searches: list[tuple[Iterable[Group], Callable[[int], float]]] = []
    if size <= _MOST_IN_ORDER:
        adjacent = (range(*ends) for ends in combinations(range(size + 1), 2))
        searches.append((adjacent, lambda m: math.comb(size + m, 2 * m)))
    if size <= _MOST_IN_ANY_ORDER:
        subsets = (x for length in range(1, size) for x in combinations(range(size), length))
        searches.append((subsets, lambda m: (m + 1) ** size / math.factorial(m)))
    # The sum of the units' hashes, modulo 2**64, is equal for groups that hold the same units.
    totals = (counts.astype(np.uint64) @ hashes).tolist()
    for groups, ways in searches:
        by_total: dict[int, list[Group]] = defaultdict(list)
        for group in groups:
            equal = by_total[sum(totals[place] for place in group) % 2**64]
            if all(set(group).isdisjoint(other) for other in equal):
                equal.append(group)
        for equal in by_total.values():
            if len(equal) > 1 and ways(len(equal)) * _chance(counts, equal) < _CHANCE_OF_SUMS:
                return equal
    return []


def _chance(counts: sparse.csr_array, groups: list[Group]) -> float:
    """A bound on the chance that disjoint groups would have the equal counts that these have."""
    m = len(groups)

    def log_even_split(n: Ints) -> float:
        # The multinomial chance that m n units fall n to each group is largest for equal shares.
        return float(np.sum(gammaln(m * n + 1) - m * gammaln(n + 1) - m * n * math.log(m)))

    in_each = counts[list(groups[0]), :].sum(axis=0)
    log_chance = log_even_split(in_each)
    sizes = counts[[place for group in groups for place in group], :].sum(axis=1)
    if np.ptp(sizes) <= 1:
        # The subgroups may be equal in size by design, as quartiles are, so condition on that.
        log_chance -= log_even_split(in_each.sum())
    return math.exp(log_chance)


def _repeating(counts: sparse.csr_array) -> list[Group]:
    """Two results that have too many rare units in common, by a sign test.

    Take the units that occur exactly twice in two results together. If those are disjoint, each
    such pair is split between them with a chance of 2 p (1 - p), which is at most a half.
    """
    once, twice, present = (x.astype(np.int64) for x in (counts == 1, counts == 2, counts > 0))
    # (results, results): the pairs that are split, and those that lie wholly in the row's result.
    split = np.triu((once @ once.T).toarray(), 1)
    in_row = twice.sum(axis=1)[:, None] - (twice @ present.T).toarray()
    pvalues = bdtrc(split - 1, split + in_row + in_row.T, 0.5)
    first, second = np.unravel_index(pvalues.argmin(), pvalues.shape)
    if pvalues[first, second] * math.comb(len(split), 2) < _CHANCE_OF_REPEATS:
        return [[int(first)], [int(second)]]
    return []
