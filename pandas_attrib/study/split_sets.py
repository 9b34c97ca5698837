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
from scipy.special import bdtrc

from pandas_attrib.kinds import Kinds
from pandas_attrib.study.records import Source

# The share of sets that may lack a group without a warning. It is a judgement: the whole cohort of
# Allen et al. (2018), as distributed with R, has 9% of such sets.
_TOLERATED_SHARE = 1 / 8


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
        "Match again with exact= on what defines the subgroup, so that it keeps whole sets. If "
        "these people were never matched, make their set id missing."
    )


def _look_matched(sets: Kinds) -> bool:
    """Whether the sets are what remains of pairs, of 1:k or k:1 sets, or of a full match.

    They are compared with strata of the same sizes, in which people fall into the two groups
    independently. The thresholds are judgements, checked on real matched and stratified studies.
    """
    size, ones = sets.size - sets.events, sets.treated
    zeros = size - ones
    if np.ptp(sets.size) == 0 or (np.minimum(ones, zeros) > 1).any():
        return False
    share = sets.total(ones) / max(sets.total(size), 1)
    two_ones, two_zeros = (bdtrc(1, np.maximum(size, 1), chance) for chance in (share, 1 - share))
    # No set has two of some group, although a stratum would be expected to. More evidence is
    # needed if that group is rarer than in a 1:20 match, since it may be a rare event in strata.
    for group, chance, two in ((ones, share, two_ones), (zeros, 1 - share, two_zeros)):
        if group.max() == 1 and two @ sets.count >= (1 if chance > 0.04 else 5):
            return True
    # No set has two of each group, although many strata would.
    if ((two_ones + two_zeros - 1) * (size > 3)) @ sets.count >= 5:
        return True
    # More sets have both groups than strata would, by over two standard deviations.
    mixed = np.maximum(1 - share**size - (1 - share) ** size, 0)
    excess = sets.total(np.minimum(ones, zeros)) - mixed @ sets.count
    return bool(excess > 2 * np.sqrt((mixed * (1 - mixed)) @ sets.count))
