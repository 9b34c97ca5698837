"""Turning set ids of any type into integer codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.dtypes import (
    distinct_values,
    either,
    in_use,
    mask_or_none,
    numeric_values,
)


@dataclass(frozen=True, eq=False)
class SetCodes:
    """A code in 0..n_codes-1 for each row. Not every code need be in use.

    `codes` has any integer type, may be the frame's own memory, and is meaningless where `missing`.
    `missing` is None if no row is, and includes the rows whose id is `blank` text.
    """

    codes: NDArray[Any]
    n_codes: int
    missing: Bools | None = None
    blank: Bools | None = None
    # For one column, the id of each code. For several, the codes of each column.
    ids: pd.Index | range = range(0)
    parts: tuple["SetCodes", ...] = ()

    def compact(self, keep: Bools | None = None) -> tuple[Ints, Bools]:
        """New codes without gaps for the rows in `keep`, and which of the old codes they use.

        `keep` must leave out the missing rows.
        """
        codes = self.codes if keep is None else self.codes[keep]
        used = in_use(codes, self.n_codes)
        return codes.astype(np.int64) if used.all() else (np.cumsum(used) - 1)[codes], used

    def labels(self, codes: Ints) -> list[pd.Index]:
        """The ids that `codes` stand for, as an index for each column."""
        if isinstance(self.ids, range) and not self.parts:
            return [pd.Index(codes + self.ids.start)]
        if isinstance(self.ids, pd.Index):
            return [self.ids.take(codes)]
        rows = np.arange(len(self.codes)) if self.missing is None else np.flatnonzero(~self.missing)
        a_row = np.zeros(self.n_codes, dtype=np.int64)
        a_row[self.codes[rows]] = rows
        return [part.labels(part.codes[a_row[codes]].astype(np.int64))[0] for part in self.parts]


def set_codes(columns: Sequence[pd.Series], names: Sequence[str]) -> SetCodes:
    """One key from one or more columns, called `names` in messages.

    A row is missing if any column is missing or blank. Spaces around text do not matter.
    """
    parts = tuple(map(_column_codes, columns, names))
    if len(parts) == 1:
        return parts[0]
    codes, n_codes = np.zeros(len(columns[0]), dtype=np.int64), 1
    for part in parts:
        codes *= part.n_codes
        codes += part.codes
        n_codes *= part.n_codes
        if n_codes > _most_codes(len(codes)):
            codes, distinct = pd.factorize(codes)
            n_codes = len(distinct)
    missing = either(*(part.missing for part in parts))
    return SetCodes(codes, n_codes, missing, either(*(part.blank for part in parts)), parts=parts)


def _most_codes(n_rows: int) -> int:
    """The most codes for which an array with an entry for each is faster than hashing the ids."""
    return n_rows + 4096


def _column_codes(series: pd.Series, name: str) -> SetCodes:
    numeric = numeric_values(series)
    if numeric and (offsets := _offsets(*numeric, name)):
        return offsets
    if numeric and numeric[0].dtype.kind == "f":
        series = pd.Series(numeric[0], copy=False)
    codes, ids = distinct_values(series, name)
    missing, blank = mask_or_none(codes < 0), None
    if len(ids) and ids.inferred_type in ("string", "mixed", "mixed-integer"):
        codes, ids = _trimmed(codes, ids, name)
        if (is_blank := np.asarray(ids == "", dtype=bool)).any():
            blank = mask_or_none(np.append(is_blank, False)[codes])
    if missing is not None:
        codes = np.maximum(codes, 0)
    return SetCodes(codes, max(len(ids), 1), either(missing, blank), blank, ids)


def _offsets(values: NDArray[Any], missing: Bools | None, name: str) -> SetCodes | None:
    """Codes for ids that are whole numbers in a narrow range, without hashing. Otherwise None."""
    if values.dtype == bool or len(values) == 0 or (missing is not None and missing.all()):
        return None
    is_float = values.dtype.kind == "f"
    present = values if missing is None or is_float else values[~missing]
    low, high = np.fmin.reduce(present).item(), np.fmax.reduce(present).item()
    if is_float and max(high, -low) >= 2.0 ** (np.finfo(values.dtype).nmant + 1):
        raise DataError(
            f"Column {name!r} holds ids as large as {max(high, -low):.3g} in floating point, where "
            "different ids can round to the same number. One missing id is enough to make pandas "
            f"use floats. Read it again with dtype={{{name!r}: 'Int64'}}, or as text."
        )
    if high - low >= _most_codes(len(values)) or high >= 2**63 or low != int(low):
        return None
    # If the ids start near 0, leaving a few codes unused is faster than subtracting the smallest.
    start = 0 if 0 <= low <= 1 + len(values) // 8 else int(low)
    codes = values
    if is_float or start or missing is not None or values.dtype == np.uint64:
        with np.errstate(invalid="ignore"):
            codes = values.astype(np.int64)
        n_missing = 0 if missing is None else missing.sum()
        if is_float and np.count_nonzero(codes != values) > n_missing:
            return None
        codes -= start
        if missing is not None:
            codes[missing] = 0
    return SetCodes(codes, int(high) - start + 1, missing, ids=range(start, int(high) + 1))


def _trimmed(codes: NDArray[Any], ids: pd.Index, name: str) -> tuple[NDArray[Any], pd.Index]:
    is_mixed = ids.inferred_type != "string"
    trimmed = (ids.map(str) if is_mixed else ids).str.strip()
    if is_mixed and (twice := ids.map(str).duplicated()).any():
        example = str(ids[twice][0])
        raise DataError(
            f"Column {name!r} holds both {example} and the text {example!r}. If they are one id, "
            f"use df[{name!r}].astype('string'); if not, rename one."
        )
    if not is_mixed and trimmed.equals(ids):
        return codes, ids
    merged, ids = pd.factorize(trimmed)
    return np.append(merged, -1)[codes], ids
