"""What is left of a 2x2 table once some of its treated events are attributed."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls import hypergeometric
from pandas_attrib.nulls.bernoulli_sums import Distributions

# A price on variance that only decides between expectations equal to within rounding.
VARIANCE_TIE_BREAK = 1e-9


class Pattern(NamedTuple):
    """Kinds of set, which may repeat, and the events taken from each set of each."""

    kinds: Kinds
    attributed: Ints

    @classmethod
    def of_totals(cls, kinds: Kinds, totals: Ints) -> Self:
        """Each kind's total, spread over its sets as evenly as can be."""
        each, extra = np.divmod(totals, np.maximum(kinds.count, 1))
        fewer, more = replace(kinds, count=kinds.count - extra), replace(kinds, count=extra)
        return cls.joined([cls(fewer, each), cls(more, each + (extra > 0))])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        kinds = Kinds.of_rows(np.vstack([part.kinds.rows for part in parts]))
        return cls(kinds, np.concatenate([part.attributed for part in parts]))


class Tables(NamedTuple):
    """Margins, and the corner cell observed."""

    size: Ints
    treated: Ints
    events: Ints
    observed: Ints

    @property
    def margins(self) -> tuple[Ints, Ints, Ints]:
        return self.size, self.treated, self.events

    def moments(self, odds: float) -> tuple[Floats, Floats]:
        """Each table's observed - mean, and its variance."""
        mean, variance = hypergeometric.moments(*self.margins, odds)
        return self.observed - mean, variance


def adjusted(kinds: Kinds, attributed: Ints | int, *, removes: bool, side: int) -> Tables:
    """The tables without the attributed events (Rosenbaum 2005, section 3.1).

    For a lower tail, events and non-events change places, so that every tail is an upper one.
    """
    size, treated, events, treated_events = *kinds.margins, kinds.treated_events
    if removes:
        size, treated = size - attributed, treated - attributed
    events, treated_events = events - attributed, treated_events - attributed
    if side > 0:
        return Tables(size, treated, events, treated_events)
    return Tables(size, treated, size - events, treated - treated_events)


def largest_tail_of(
    patterns: list[Pattern], removes: bool, gamma: float, side: int
) -> tuple[float, Pattern]:
    """The largest exact tail among patterns with one total. The first should come near to it."""
    kinds, attributed = Pattern.joined(patterns)
    tables = adjusted(kinds, attributed, removes=removes, side=side)
    owner = np.repeat(np.arange(len(patterns)), [len(each.kinds) for each in patterns])
    observed = int((kinds.count * tables.observed)[owner == 0].sum())
    # The patterns share most of their tables, and so the work on those.
    order = np.lexsort(tables.margins)
    margins = np.array(tables.margins)[:, order]
    is_new = np.diff(margins, prepend=-1).any(axis=0)
    counts = np.zeros((len(patterns), is_new.sum()), dtype=np.int64)
    np.add.at(counts, (owner[order], is_new.cumsum() - 1), kinds.count[order])
    size, treated, events = margins[:, is_new]
    tails = Distributions.of_tables(size, treated, events, gamma).upper_tails(
        counts, observed, typical=0
    )
    return float(tails.max()), patterns[tails.argmax()]
