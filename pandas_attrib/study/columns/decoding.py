"""Converting the unusual types that Stata, SAS, SPSS and Arrow files give to ordinary ones.

The rest of the package then sees only numbers, text, times and categories.
"""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from pandas_attrib.errors import warn

# pandas reads a SAS transport file's zero as 16**-65. A text file may have rounded that.
_SAS_ZERO = 5.3976e-79, 5.3977e-79
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x1f]")
# The Arrow types that pandas can compute with.
_PLAIN_ARROW = re.compile(r"u?int\d|bool|float|double|(large_)?string$|date|timestamp|duration")


def decoded(series: pd.Series) -> pd.Series:
    """The column with bytes as text, Stata's missing values as NaN and SAS's zero as 0."""
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        # Unlike to_dense, this keeps a missing fill value among integers.
        series = _like(series, np.asarray(series.array))
    elif isinstance(dtype, pd.ArrowDtype) and not _PLAIN_ARROW.match(str(dtype.pyarrow_dtype)):
        series = _like(series, _from_arrow(series.array.__arrow_array__()))
    elif isinstance(dtype, np.dtype) and (dtype.kind == "S" or dtype.char == "g"):
        series = _like(series, series.to_numpy().astype(object if dtype.kind == "S" else float))
    elif isinstance(dtype, np.dtype) and not dtype.isnative:
        series = _like(series, series.to_numpy().astype(dtype.newbyteorder("=")))
    if isinstance(series.dtype, pd.CategoricalDtype):
        labels = series.dtype.categories
        if labels.dtype == object and any(isinstance(label, bytes) for label in labels):
            codes, merged = pd.factorize(_decoded_objects(labels.to_numpy(), series.name))
            codes = np.append(codes, -1)[series.array.codes]
            return _like(series, pd.Categorical.from_codes(codes, merged, series.dtype.ordered))
    elif series.dtype == object:
        return _like(series, _decoded_objects(series.to_numpy(), series.name))
    elif series.dtype.kind == "f" and series.dtype.itemsize == 8:
        values = series.to_numpy(dtype=float, na_value=np.nan)
        if (is_zero := (values > _SAS_ZERO[0]) & (values < _SAS_ZERO[1])).any():
            return _like(series, np.where(is_zero, 0.0, values))
    return series


def as_text(value: Any) -> Any:
    """Bytes, or a container of them, as the text that they become in a column."""
    if isinstance(value, bytes):
        return _decoded_objects(np.array([value], dtype=object), None)[0] or ""
    if type(value) is dict and any(isinstance(key, bytes) for key in value):
        return {as_text(key): item for key, item in value.items()}
    if type(value) in (list, tuple, set, frozenset) and any(isinstance(x, bytes) for x in value):
        return type(value)(map(as_text, value))
    if isinstance(value, np.ndarray | pd.Index) and value.ndim == 1 and value.dtype.kind in "OS":
        return _decoded_objects(np.asarray(value, dtype=object), None)
    return value


def _from_arrow(array: Any) -> Any:
    if str(array.type).startswith("extension<pandas."):
        return array.to_pandas().array
    if str(array.type).startswith("dictionary") and len(array):
        return _from_dictionary(array)
    if str(array.type) == "halffloat":
        return np.asarray(array)
    return np.fromiter(array.to_pylist(), dtype=object, count=len(array))


def _from_dictionary(array: Any) -> Any:
    """A Categorical if the dictionary is ordered or holds labels, and otherwise its values."""
    first = array.chunk(0).dictionary
    # Chunks with different dictionaries do not say what the order is.
    is_ordered = array.type.ordered and all(x.dictionary == first for x in array.chunks)
    if not is_ordered and not re.search("string|binary", str(first.type)):
        return pd.arrays.ArrowExtensionArray(array.cast(first.type))
    # Each chunk is decoded apart, since Arrow cannot merge or expand every type of dictionary.
    labels = [_from_arrow(chunk.dictionary) for chunk in array.chunks]
    codes, merged = pd.factorize(np.concatenate(labels))
    of_chunk = np.split(codes, np.cumsum([len(x) for x in labels]))
    indices = (x.indices.cast("int64").fill_null(-1).to_numpy() for x in array.chunks)
    rows = [np.append(x, -1)[index] for x, index in zip(of_chunk, indices, strict=False)]
    values = pd.Categorical.from_codes(np.concatenate(rows), list(merged), is_ordered)
    # If the labels are mostly numbers, the dictionary only saves space and declares no categories.
    n_words = pd.isna(pd.to_numeric(merged, errors="coerce")).sum()
    return values if is_ordered or 2 * n_words > len(merged) else np.asarray(values, dtype=object)


def _decoded_objects(values: Any, name: Any) -> Any:
    if pd.api.types.infer_dtype(values) not in ("bytes", "mixed", "mixed-integer"):
        return values
    is_a: Any = np.frompyfunc(isinstance, 2, 1)
    if (is_missing := is_a(values, StataMissingValue).astype(bool)).any():
        return pd.Series(np.where(is_missing, np.nan, values)).infer_objects().to_numpy()
    is_bytes = is_a(values, bytes).astype(bool)
    codes, distinct = pd.factorize(values[is_bytes])
    unpadded = [value.rstrip(b"\0") for value in distinct]
    texts: list[Any]
    if any(map(_CONTROL_CHARACTER.search, unpadded)):
        # These are binary data, such as hashes. Trimming them as text could merge distinct values.
        texts = [value or None for value in distinct]
    else:
        try:
            texts = [value.decode() for value in unpadded]
        except UnicodeDecodeError:
            texts = [value.decode("latin-1") for value in unpadded]
            if name is not None:
                warn(
                    f"Column {name!r} holds bytes that are not UTF-8, and is read as Latin-1. "
                    "Name the encoding when reading the file, as in pd.read_sas(..., encoding=)."
                )
    values = values.copy()
    values[is_bytes] = np.array(texts, dtype=object)[codes]
    return values


def _like(series: pd.Series, values: Any) -> pd.Series:
    return pd.Series(values, series.index, values.dtype, series.name, copy=False)
