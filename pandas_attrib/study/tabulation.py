"""From rows to a 2x2 table for each set, and from those to kinds of set."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.columns.ids import SetCodes
from pandas_attrib.study.rows import Selection

# Rows handled at once: the temporary arrays stay in the cache.
_CHUNK = 1 << 16


def count_cells(key: SetCodes, treated: Bools, event: Bools, rows: Selection) -> NDArray[Any]:
    """For each code, its people by cell: control, control event, treated, treated event."""
    if rows.people is not None:
        return _accumulate(key, treated, event, rows, rows.people.dtype.type)
    n_kept = len(treated) if rows.keep is None else np.count_nonzero(rows.keep)
    if n_kept < 64 * key.n_codes:
        # Shuffled rows visit the counters at random, so the smaller they are, the faster. A
        # counter that wraps around leaves the total short.
        cells = _accumulate(key, treated, event, rows, np.uint8)
        if cells.sum(dtype=np.int64) == n_kept:
            return cells
    return _accumulate(key, treated, event, rows, np.int32 if n_kept < 2**31 else np.int64)


def margins(cells: NDArray[Any]) -> list[Ints]:
    """The columns size, treated, events and treated_events of those cells."""
    control, control_events, treated, treated_events = cells.T.astype(np.int64)
    treated += treated_events
    return [
        control + control_events + treated,
        treated,
        control_events + treated_events,
        treated_events,
    ]


def kinds_of(cells: NDArray[Any]) -> Kinds:
    """The sorted, distinct kinds of set among those cells."""
    is_small = np.ones(len(cells), dtype=bool)
    small = cells
    if cells.dtype != np.uint8:
        # Taking the usual small sets apart keeps one huge set from forcing a sort of them all.
        is_small = (cells[:, 0] | cells[:, 1] | cells[:, 2] | cells[:, 3]) < 256
        small = cells.astype(np.uint8)[is_small]
    packed, counts = np.unique(small.view(np.uint32), return_counts=True)
    large = cells[np.flatnonzero(~is_small)]
    tables = np.concatenate([packed.view(np.uint8).reshape(-1, 4), large])
    count = np.concatenate([counts, np.ones(len(large), dtype=np.int64)])
    return Kinds.of_sets(*margins(tables), count=count * tables.any(axis=1))


def _accumulate(
    key: SetCodes, treated: Bools, event: Bools, rows: Selection, counter: type[np.integer[Any]]
) -> NDArray[Any]:
    cells = np.zeros(4 * key.n_codes, dtype=counter)
    for start in range(0, len(treated), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        slots = np.multiply(key.codes[chunk], 4, dtype=np.int64)
        slots += np.multiply(treated[chunk], 2, dtype=np.uint8) + event[chunk]
        people: Any = counter(1) if rows.people is None else rows.people[chunk]
        if rows.keep is not None:
            people = people * rows.keep[chunk]
        np.add.at(cells, slots, people)
    return cells.reshape(-1, 4)
