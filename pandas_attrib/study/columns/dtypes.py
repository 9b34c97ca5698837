"""Getting numpy arrays from a column, whether its type is numpy's, nullable or Arrow's."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError


def numeric_values(series: pd.Series) -> tuple[NDArray[Any], Bools | None] | None:
    """The values of a column of numbers or booleans, and where they are missing if anywhere.

    A missing entry holds NaN or 0. The values may be the frame's own memory. None means that the
    column holds something else, such as text or categories.
    """
    dtype = series.dtype
    if dtype.kind not in "biuf":
        return None
    if isinstance(dtype, np.dtype):
        values = series.to_numpy()
        return values, mask_or_none(np.isnan(values)) if dtype.kind == "f" else None
    if dtype.kind == "f":
        # Nullable and Arrow floats can hold NaN beside NA.
        values = series.to_numpy(dtype=dtype.numpy_dtype, na_value=np.nan)
        return values, mask_or_none(np.isnan(values))
    missing = mask_or_none(series.isna().to_numpy())
    filled = series if missing is None else series.fillna(False if dtype.kind == "b" else 0)
    return filled.to_numpy(dtype=dtype.numpy_dtype), missing


def distinct_values(series: pd.Series, name: str) -> tuple[NDArray[Any], pd.Index]:
    """A code for each row, -1 where missing, and the values that they index. Some may be unused."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.array.codes, series.dtype.categories
    if series.dtype == np.float16:
        series = series.astype(np.float32)
    try:
        is_numpy = isinstance(series.dtype, np.dtype)
        codes, values = pd.factorize(series.to_numpy() if is_numpy else series.array)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"Column {name!r} holds lists or other containers. Give each row a single value, as "
            f"with df.explode({name!r})."
        ) from None
    return codes, pd.Index(values, dtype=values.dtype, tupleize_cols=False)


def in_use(codes: NDArray[Any], n_codes: int) -> Bools:
    """Which of the codes 0..n_codes-1 occur. A code of -1 is ignored."""
    used = np.zeros(n_codes + 1, dtype=bool)
    used[codes] = True
    return used[:-1]


def mask_or_none(mask: Bools) -> Bools | None:
    return mask if mask.any() else None


def either(*masks: Bools | None) -> Bools | None:
    """The union of masks, where None is the empty mask."""
    union = None
    for mask in masks:
        if mask is not None:
            union = mask if union is None else union | mask
    return union
