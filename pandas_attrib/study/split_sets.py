"""Noticing that a subgroup has split matched sets.

Selecting people by a variable that was not matched exactly parts some of them from their set. A set
that is left with one group compares nobody, so the analysis silently shrinks.

Sets can also lack a group for harmless reasons, which must not be taken for a split:

- The sets of a case-control study are matched on the outcome, and many are concordant in exposure.
  So a study is whole if its sets are complete for either the treatment or the outcome.
- Strata have whatever treated people fall into them. They are told from matched sets by having two
  or more people in each group, where a matched set has only one person in some group.
- A person with a missing value is still in the frame, so sets are judged before rows are left out.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from pandas_attrib.kinds import Kinds
from pandas_attrib.study.records import Source

# The share of sets that may lack a group without a warning. It is a judgement: the whole cohort of
# Allen et al. (2018), as distributed with R, has 9% of such sets.
_TOLERATED_SHARE = 1 / 8
_SOME_EVIDENCE, _STRONG_EVIDENCE = 1, 2


def are_many(n_lacking: int, n_sets: int) -> bool:
    """Whether so many sets that lack a group deserve a warning."""
    return bool(n_lacking > max(_TOLERATED_SHARE * n_sets, 1))


def groupings_of(kinds: Kinds, source: Source) -> list[tuple[str, Kinds]]:
    """The sets by treatment and by outcome, in the form that `noting_split_sets` takes."""
    by_treatment = replace(kinds, events=np.zeros_like(kinds.events))
    by_outcome = replace(by_treatment, treated=kinds.events)
    return [(source.treatment, by_treatment), (source.outcome, by_outcome)]


def noting_split_sets(
    source: Source, groupings: Iterable[tuple[str, Kinds]], excused: int = 0
) -> Source:
    """`source`, with a caution if the sets look like matched sets that were split.

    `groupings` has the name and the sets of each variable whose two groups the match may have
    compared. There `treated` counts the people coded 1, and `events` those whose value is missing.
    Up to `excused` sets may have lost a group in some other way.
    """
    split, needed = [], _SOME_EVIDENCE
    for name, sets in groupings:
        n_lacking, n_sets = sets.total(~sets.has_both_groups & (sets.events == 0)), sets.count.sum()
        has_two_of_each = (
            np.minimum(sets.treated, sets.size - sets.events - sets.treated) > 1
        ).any()
        if not are_many(n_lacking - excused, n_sets):
            if not has_two_of_each:
                return source
            # These may be whole strata, or large matched sets in which this variable is common.
            needed = _STRONG_EVIDENCE
        elif not has_two_of_each and np.ptp(sets.size) > 0:
            split.append((n_lacking, name, _evidence_of_matching(sets)))
    if not (split := [each for each in split if each[2] >= needed]):
        return source
    n_lacking, name, _ = min(split)
    return source.with_caution(
        f"In {n_lacking:,} of the {n_sets:,} sets of {source.sets!r}, there is only one person "
        f"or everyone has the same {name!r}, so those sets compare nobody. This happens when a "
        "subgroup splits matched sets, and the sets that remain may not represent the subgroup. "
        "Match again with exact= on what defines the subgroup, so that it keeps whole sets. If "
        "these people were never matched, make their set id missing."
    )


def _evidence_of_matching(sets: Kinds) -> int:
    """How clearly the sets are what remains of pairs, of 1:k or k:1 sets, or of a full match.

    No set has two people in each group. The sets are compared with strata of the same sizes, in
    which people fall into the groups independently. The thresholds are judgements, checked on real
    matched and stratified studies.
    """
    size, ones = sets.size - sets.events, sets.treated
    share = sets.total(ones) / max(sets.total(size), 1)
    two_ones, two_zeros = (bdtrc(1, np.maximum(size, 1), chance) for chance in (share, 1 - share))
    # For each composition that no set has: how many strata would, and the share of its group.
    absent = [(((two_ones + two_zeros - 1) * (size > 3)) @ sets.count, 0.0)]
    for group, two, chance in ((ones, two_ones, share), (size - ones, two_zeros, 1 - share)):
        absent += [(two @ sets.count, chance)] if group.max() == 1 else []
    # Matched sets also have both groups more often than strata do.
    mixed = np.maximum(1 - share**size - (1 - share) ** size, 0)
    excess = sets.total(np.minimum(ones, size - ones)) - mixed @ sets.count
    if max(absent)[0] >= 5:
        return _STRONG_EVIDENCE
    # A group that is rarer than in a 1:20 match may well be a rare event in strata.
    is_suggestive = any(expected >= 1 and chance > 0.04 for expected, chance in absent)
    return int(is_suggestive or excess > 2 * np.sqrt((mixed * (1 - mixed)) @ sets.count))
