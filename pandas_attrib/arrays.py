"""Type aliases for numpy arrays, and the array operations that several modules use."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def ragged_range(lengths: Ints) -> tuple[Ints, Ints]:
    """Concatenate ``range(n)`` for each n in `lengths`, as (which range, position within it).

    Lengths of [2, 3] give [0, 0, 1, 1, 1] and [0, 1, 0, 1, 2].
    """
    owner = np.repeat(np.arange(len(lengths)), lengths)
    starts = np.cumsum(lengths) - lengths
    return owner, np.arange(len(owner)) - starts[owner]


def count_rows(columns: list[Ints], weights: Ints | None = None) -> Ints:
    """The distinct rows of non-negative `columns`, sorted, with their count as a last column.

    Rows whose weights sum to zero are left out.
    """
    shape = tuple(int(column.max(initial=0)) + 1 for column in columns)
    n_possible = np.prod(shape, dtype=float)
    # If few rows are possible, counting each in a table is quicker than sorting.
    if weights is None and n_possible <= 4 * len(columns[0]) + 4096:
        # Read each row as the digits of one number.
        code = columns[0].astype(np.int64)
        for column, radix in zip(columns[1:], shape[1:], strict=True):
            code *= radix
            code += column
        counts = np.bincount(code)
        present = np.flatnonzero(counts)
        return np.column_stack([*np.unravel_index(present, shape), counts[present]])
    # Otherwise sort the rows, as single numbers if those fit, and add up each run of equal ones.
    if n_possible < 2.0**62:
        order = np.argsort(np.ravel_multi_index(columns, shape))
    else:
        order = np.lexsort(columns[::-1])
    rows = np.column_stack(columns).astype(np.int64, copy=False)[order]
    is_first = np.ones(len(rows), dtype=bool)
    is_first[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    starts = np.flatnonzero(is_first)
    each = np.ones(len(rows), dtype=np.int64) if weights is None else weights[order]
    counts = np.add.reduceat(each, starts)
    return np.column_stack([rows[starts], counts])[counts > 0]


def run_starts(owner: Ints) -> Ints:
    """The index at which each run of equal, non-negative values begins."""
    return np.flatnonzero(np.diff(owner, prepend=-1))


def sum_from_each(values: Floats) -> Floats:
    """The sum of each entry and all that follow it."""
    return np.cumsum(values[::-1])[::-1]
