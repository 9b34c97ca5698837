"""From rows to a 2x2 table for each set, and from those to kinds of set."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Ints, count_rows
from pandas_attrib.study.keys import SetCodes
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


def kinds_of(cells: NDArray[Any]) -> Ints:
    """Sorted, distinct rows of (size, treated, events, treated_events, count)."""
    if cells.dtype == np.uint8:
        packed, counts = np.unique(cells.view(np.uint32), return_counts=True)
        distinct = packed.view(np.uint8).reshape(-1, 4)
    else:
        # Taking the usual small sets apart keeps one huge set from forcing a sort of them all.
        is_small = (cells[:, 0] | cells[:, 1] | cells[:, 2] | cells[:, 3]) < 256
        small = kinds_of(cells.astype(np.uint8)[is_small])
        large = np.column_stack([*margins(cells[~is_small]), np.ones((~is_small).sum(), np.int64)])
        return merge_kinds(np.concatenate([small, large]))
    kinds = np.column_stack([*margins(distinct), counts])
    kinds = kinds[kinds[:, 0] > 0]
    return kinds[np.lexsort(kinds.T[3::-1])]


def merge_kinds(kinds: Ints) -> Ints:
    """Rows that end in a count, sorted, with repeats added up and zero counts dropped."""
    return count_rows(list(kinds.T[:-1]), kinds[:, -1])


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
