"""Patterns of effects, and the 2x2 tables that remain when their events are taken away.

Let a set have n people, m of them treated, r events and t treated events, and attribute `a` of
those t to the treatment. In a cohort these people stay in the study without the event, which leaves
the margins (n, m, r - a). In a study of cases they would never have been recorded, which leaves
(n - a, m - a, r - a). Either way t - a treated events remain (Rosenbaum 2005, section 3.1).
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.bernoulli_sums import Distributions

# A weight on the variance that breaks ties between expectations. It is a judgement: well above
# rounding error, and too small to outweigh any difference in expectation that matters.
VARIANCE_TIE_BREAK = 1e-9


class Pattern(NamedTuple):
    """Kinds of set, which may repeat, and the number of events attributed in each such set."""

    kinds: Kinds
    attributed: Ints

    @classmethod
    def of_totals(cls, kinds: Kinds, totals: Ints) -> Self:
        """Spread each kind's total over its sets as evenly as possible."""
        each, extra = np.divmod(totals, np.maximum(kinds.count, 1))
        fewer = replace(kinds, count=kinds.count - extra)
        more = replace(kinds, count=extra)
        return cls.joined([cls(fewer, each), cls(more, each + (extra > 0))])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        kinds = Kinds.of_rows(np.vstack([part.kinds.rows for part in parts]))
        return cls(kinds, np.concatenate([part.attributed for part in parts]))


class Tables(NamedTuple):
    """The margins of some 2x2 tables, and the number of treated events observed in each."""

    size: Ints
    treated: Ints
    events: Ints
    observed: Ints

    @property
    def margins(self) -> tuple[Ints, Ints, Ints]:
        return self.size, self.treated, self.events

    def moments(self, odds: float) -> tuple[Floats, Floats]:
        """Each table's observed count less its expectation, and its variance."""
        mean, variance = hypergeometric.moments(*self.margins, odds)
        return self.observed - mean, variance


def fill_in_order(room: Ints, total: int) -> Ints:
    """Share out `total` by filling each entry's `room` before starting on the next."""
    left = total - (room.cumsum() - room)
    return np.minimum(np.maximum(left, 0), room)


def adjusted(kinds: Kinds, attributed: Ints | int, *, removes: bool, side: int) -> Tables:
    """The tables without the attributed events. With `removes`, those people leave the study.

    For a lower tail, events and non-events change places, so that every tail is an upper tail.
    """
    size = kinds.size - attributed if removes else kinds.size
    treated = kinds.treated - attributed if removes else kinds.treated
    events = kinds.events - attributed
    treated_events = kinds.treated_events - attributed
    if side > 0:
        return Tables(size, treated, events, treated_events)
    return Tables(size, treated, size - events, treated - treated_events)


def largest_tail_of(
    patterns: list[Pattern], removes: bool, gamma: float, side: int
) -> tuple[float, Pattern]:
    """The largest exact tail among patterns with the same total, and the pattern that has it.

    All are computed at the first pattern's saddlepoint, so that pattern should be nearly the worst.
    """
    kinds, attributed = Pattern.joined(patterns)
    tables = adjusted(kinds, attributed, removes=removes, side=side)
    owner = np.repeat(np.arange(len(patterns)), [len(each.kinds) for each in patterns])
    # The patterns have the same total, so all leave the same observed count.
    observed = int((kinds.count * tables.observed)[owner == 0].sum())
    # The patterns share most of their tables, so each distinct table is computed once.
    order = np.lexsort(tables.margins)
    margins = np.array(tables.margins)[:, order]  # (3, tables)
    is_new = np.diff(margins, prepend=-1).any(axis=0)
    counts = np.zeros((len(patterns), is_new.sum()), dtype=np.int64)  # (patterns, distinct tables)
    np.add.at(counts, (owner[order], is_new.cumsum() - 1), kinds.count[order])
    size, treated, events = margins[:, is_new]
    distributions = Distributions.of_tables(size, treated, events, gamma)
    tails = distributions.upper_tails(counts, observed, typical=0)
    return float(tails.max()), patterns[tails.argmax()]
