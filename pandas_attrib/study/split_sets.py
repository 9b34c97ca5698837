"""Noticing that a subgroup has split matched sets.

Selecting people by a variable that was not matched exactly parts some of them from their set. A set
that is left with one group compares nobody, so the analysis silently shrinks.

Sets can also lack a group for harmless reasons, which must not be taken for a split:

- The sets of a case-control study are matched on the outcome, and many are concordant in exposure.
  So a study is whole if its sets have both values of either the treatment or the outcome.
- Strata have whatever treated people fall into them. They are told from matched sets by having two
  or more people in a group, where a matched set has only one.
- A person with a missing value is still in the frame, so sets are judged before rows are left out.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import bdtr

from pandas_attrib.kinds import Kinds
from pandas_attrib.study.records import Source

# The share of sets that may lack a group without a warning. It is a judgement: the whole cohort of
# Allen et al. (2018), as distributed with R, has 9% of such sets.
_TOLERATED_SHARE = 1 / 8
# Sets are taken to be matched if they avoid a composition that random assignment within strata
# would be expected to give this many times. It is a judgement.
_LEAST_EXPECTED = 2


def are_many(n_lacking: int, n_sets: int) -> bool:
    """Whether so many sets that lack a group deserve a warning."""
    return bool(n_lacking > max(_TOLERATED_SHARE * n_sets, 1))


def noting_split_sets(
    source: Source, groupings: Iterable[tuple[str, Kinds]], excused: int = 0
) -> Source:
    """`source`, with a caution if the sets look like matched sets that were split.

    `groupings` has the name and the sets of each variable whose two groups the match may have
    compared. There `treated` counts the people coded 1, and `events` those whose value is missing.
    Up to `excused` sets may have lost a group in some other way.
    """
    split = []
    for name, sets in groupings:
        n_lacking, n_sets = sets.total(~sets.has_both_groups & (sets.events == 0)), sets.count.sum()
        if not are_many(n_lacking - excused, n_sets):
            return source
        if _look_matched(sets):
            split.append((n_lacking, name))
    if not split:
        return source
    n_lacking, name = min(split, key=lambda each: each[0])
    return source.with_caution(
        f"In {n_lacking:,} of the {n_sets:,} sets of {source.sets!r}, there is only one person "
        f"or everyone has the same {name!r}, so those sets compare nobody. This happens when a "
        "subgroup splits matched sets, and the sets that remain may not represent the subgroup. "
        "Match again with exact= on what defines the subgroup, so that it keeps whole sets. If these "
        "people were never matched, make their set id missing."
    )


def _look_matched(sets: Kinds) -> bool:
    """Whether the sets are what remains of pairs, of 1:k or k:1 sets, or of a full match."""
    size, ones = sets.size - sets.events, sets.treated
    share = sets.total(ones) / max(sets.total(size), 1)

    def expected_if_absent(least_ones: int, least_zeros: int) -> float:
        if ((ones >= least_ones) & (size - ones >= least_zeros)).any():
            return 0.0
        fits = size >= least_ones + least_zeros
        chance = bdtr(size[fits] - least_zeros, size[fits], share)
        chance -= bdtr(least_ones - 1, size[fits], share) if least_ones else 0
        return float(chance @ sets.count[fits])

    expected = expected_if_absent(2, 0) + expected_if_absent(0, 2) or expected_if_absent(2, 2)
    return bool(np.ptp(sets.size) > 0 and expected >= _LEAST_EXPECTED)
