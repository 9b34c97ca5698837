"""Reading a column as numbers or as an ordinal variable, and finding its rounding error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.dtypes import distinct_values, in_use, mask_or_none, numeric_values
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.columns.text import as_words, is_missing_word, looks_numeric, parse_numbers

_EPSILON = float(np.finfo(np.float64).eps)
VALUE_LABELS = (
    "For the numbers behind Stata's or SPSS's labels, read the file with "
    "convert_categoricals=False."
)
_TIMES = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column copied to float64, with NaN where it is `missing`.

    `epsilon` is its relative rounding error. For an ordinal column, `values` are positions in
    `levels`.
    """

    values: Floats
    missing: Bools | None
    epsilon: float = _EPSILON
    levels: tuple[str, ...] | None = None


def read_numbers(series: pd.Series, name: str, *, scale: str = "number") -> Numbers:
    """Read `series`, called `name` in messages. Infinite values are left for the caller to judge.

    With ``scale="order"``, ordered categories, times and huge integers become positions.
    """
    if numeric := numeric_values(series):
        values, missing = numeric
        if not _too_long_for_floats(values):
            numbers = values.astype(np.float64)
            if missing is not None:
                numbers[missing] = np.nan
            return Numbers(numbers, missing, rounding_error(values))
    codes, distinct = distinct_values(series, name)
    used = in_use(codes, len(distinct))
    is_ordered = getattr(series.dtype, "ordered", False)
    if is_ordered:
        used &= ~is_missing_word(as_words(distinct))
    if not used.all():
        renumbered = np.where(used, used.cumsum() - 1, -1)
        distinct, codes = distinct[used], np.append(renumbered, -1)[codes]
    if len(distinct) == 0:
        return _spread(np.empty(0), codes)
    if is_ordered and not _are_numbers(distinct):
        if scale == "number":
            labels = distinct[~looks_numeric(as_words(distinct))]
            raise DataError(
                f"Column {name!r} holds ordered categories, and labels such as {listing(labels)} "
                "have no differences. Use displacement or a Mann-Whitney rank_effect, or map the "
                f"categories to numbers. {VALUE_LABELS}"
            )
        return _positions(distinct, codes)
    kind = "datetime" if distinct.dtype.kind in "mM" else distinct.inferred_type
    if kind in _TIMES or (kind == "integer" and _too_long_for_floats(np.asarray(distinct))):
        if scale == "number":
            raise _needs_conversion(name, is_time=kind in _TIMES)
        order = distinct.argsort()
        return _positions(distinct[order], np.append(np.argsort(order), -1)[codes])
    if kind in ("boolean", "integer", "floating", "mixed-integer-float", "decimal"):
        numbers = distinct.to_numpy(dtype=np.float64)
    else:
        numbers = parse_numbers(distinct, name)
    if is_ordered and scale == "order" and (numbers[1:] < numbers[:-1]).any():
        warn(
            f"The categories of {name!r} are ordered {listing(distinct)}, and that order is used. "
            f"For their numerical order, use df[{name!r}].astype(float)."
        )
        return _positions(distinct, codes)
    as_stored = np.asarray(distinct) if kind == "floating" and distinct.dtype != object else numbers
    return _spread(numbers, codes, rounding_error(as_stored))


def rounding_error(values: NDArray[Any]) -> float:
    """The machine epsilon of `values`, or of single precision if they were converted from it."""
    if values.dtype.kind != "f":
        return _EPSILON
    return float(np.finfo(np.float32 if was_single(values) else values.dtype).eps)


def was_single(values: NDArray[Any]) -> bool:
    """Whether these doubles were once single precision, as Stata's and many databases' are."""
    if values.dtype != np.float64:
        return False
    is_rounded = False
    with np.errstate(all="ignore"):
        # The column is checked in pieces, since the first piece settles it for most columns.
        for piece in np.array_split(values, 1 + len(values) // 2**15):
            if (np.abs(piece.astype(np.float32) - piece) > 0).any():
                return False
            # Halves to sixteenths fit single precision without rounding, so they are no evidence.
            # Stopping at sixteenths is a judgement of how finely people record fractions.
            is_rounded = is_rounded or bool((16 * piece > np.floor(16 * piece)).any())
    return is_rounded


def as_recorded(values: NDArray[Any]) -> NDArray[Any]:
    """Decimals in single precision as the doubles that were meant, so that 0.3 is three times 0.1.

    Other values are unchanged. Twelfths count too, since months are often stored as years.
    """
    if values.dtype != np.float32 and not was_single(values):
        return values
    # The first thousand settle it for most columns.
    first = values[:1000].astype(np.float32)
    if len(values) > 1000 and as_recorded(first) is first:
        return values
    distinct = pd.unique(values[np.isfinite(values)]).astype(np.float64)
    # Twice the error of storing each number, as it may have been computed in single precision too.
    error = np.spacing(np.abs(distinct), dtype=np.float32)
    for steps in (10, 12, 100, 1000, 10_000, 100_000):
        # On a grid this fine beside the error, any numbers might fit by chance.
        if error.max(initial=0) * steps > 0.05:
            break
        if (np.abs(np.round(distinct * steps) / steps - distinct) <= error).all():
            return np.round(values.astype(np.float64) * steps) / steps
    return values


def warn_of_lost_ties(values: Floats, name: str) -> None:
    """Warn if `values` look like differences that were taken in single precision.

    Such values fall in tight clusters, each of which should have been one tied value.
    """
    if not was_single(values):
        return
    distinct = np.unique(values[np.isfinite(values)])
    gaps = np.sort(np.diff(distinct))
    # The gaps must fall into tiny ones and ordinary ones, with several of each, since a few at
    # either end stand apart in any sample. The factors are judgements.
    is_break = (gaps[1:] > 20 * gaps[:-1]) & (gaps[:-1] < 1e-3 * np.median(np.abs(distinct)))
    if is_break[max(2, len(gaps) // 20) : len(gaps) * 9 // 10].any():
        closest = np.diff(distinct).argmin()
        warn(
            f"Column {name!r} holds values such as {distinct[closest]:.9g} and "
            f"{distinct[closest + 1]:.9g}, which look like ties that were lost by subtracting in "
            "single precision. Round the column, or subtract in the formula: I(end - start)."
        )


def _too_long_for_floats(values: NDArray[Any]) -> bool:
    if values.dtype.kind not in "iuO" or values.dtype.itemsize < 8 or len(values) == 0:
        return False
    return max(int(values.max()), -int(values.min())) > 2**53


def _are_numbers(values: pd.Index) -> bool:
    return values.dtype.kind in "iuf" or bool(looks_numeric(as_words(values)).all())


def _positions(levels: pd.Index, codes: NDArray[Any]) -> Numbers:
    spread = _spread(np.arange(len(levels), dtype=np.float64), codes)
    return Numbers(spread.values, spread.missing, levels=tuple(levels.astype(str).tolist()))


def _spread(numbers: Floats, codes: NDArray[Any], epsilon: float = _EPSILON) -> Numbers:
    values = np.append(numbers, np.nan)[codes]
    return Numbers(values, mask_or_none(np.isnan(values)), epsilon)


def _needs_conversion(name: str, *, is_time: bool) -> DataError:
    if is_time:
        return DataError(
            f"Column {name!r} holds dates or durations, which have no unit as numbers. Convert "
            "it, as in duration / pd.Timedelta(days=1) or (date - start).dt.days."
        )
    return DataError(
        f"Column {name!r} holds integers beyond 2**53, which floating point would round. "
        "Subtract a common offset first, or accept the rounding with .astype(float)."
    )
