"""What is left of a 2x2 table once some of its treated events are attributed."""

from typing import NamedTuple

from pandas_attrib.arrays import Ints
from pandas_attrib.kinds import Kinds


class Tables(NamedTuple):
    """Margins, and the corner cell observed."""

    size: Ints
    treated: Ints
    events: Ints
    observed: Ints

    @property
    def margins(self) -> tuple[Ints, Ints, Ints]:
        return self.size, self.treated, self.events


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
