"""Counting each set's 2x2 table of treatment by event, and the sets that share each table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.columns.ids import SetCodes
from pandas_attrib.study.rows import Selection

# The rows counted at a time, few enough for the temporary arrays to stay in the processor's cache.
_CHUNK = 1 << 16


def count_cells(key: SetCodes, treated: Bools, event: Bools, rows: Selection) -> NDArray[Any]:
    """A row per set code: controls without and with the event, then treated without and with it."""
    if rows.people is not None:
        return _accumulate(key, treated, event, rows, rows.people.dtype.type)
    n_kept = len(treated) if rows.keep is None else np.count_nonzero(rows.keep)
    if n_kept < 64 * key.n_codes:
        # One-byte counters are faster when the rows are not sorted by set. If one overflows, the
        # total is too small, and the rows are counted again with wider counters.
        cells = _accumulate(key, treated, event, rows, np.uint8)
        if cells.sum(dtype=np.int64) == n_kept:
            return cells
    return _accumulate(key, treated, event, rows, np.int32 if n_kept < 2**31 else np.int64)


def margins(cells: NDArray[Any]) -> list[Ints]:
    """The columns size, treated, events and treated_events of the tables in `cells`."""
    control, control_events, treated, treated_events = cells.T.astype(np.int64)
    treated += treated_events
    return [
        control + control_events + treated,
        treated,
        control_events + treated_events,
        treated_events,
    ]


def kinds_of(cells: NDArray[Any]) -> Kinds:
    """The distinct 2x2 tables in `cells`, sorted, with the number of sets that have each."""
    is_small = np.ones(len(cells), dtype=bool)
    small = cells
    if cells.dtype != np.uint8:
        # A small set's table packs into 32 bits, which sort quickly. Large sets are handled apart.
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
