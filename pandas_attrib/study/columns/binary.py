"""Reading a binary treatment or outcome.

Codings such as 1/0 and yes/no are recognised. For any other, the caller must name the value that
means treated, or the event.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools
from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.decoding import as_text
from pandas_attrib.study.columns.dtypes import distinct_values, in_use, mask_or_none, numeric_values
from pandas_attrib.study.columns.lookup import listing, shown_as_typed
from pandas_attrib.study.columns.text import MISSING_WORDS

# (words for 1, words for 0). All of a column's words must come from one line.
_CODINGS = (
    ({"1", "yes", "y", "true"}, {"0", "no", "n", "false"}),
    ({"t", "true"}, {"f", "false"}),
    ({"treated", "treatment"}, {"control", "untreated"}),
    ({"case"}, {"control", "referent"}),
    ({"exposed"}, {"unexposed", "control"}),
)
# A judgement: a column with more values is continuous or an id, even if one value is named.
_MOST_VALUES = 1000


class NotBinaryError(DataError):
    """The column has more than two values."""


@dataclass(frozen=True, eq=False)
class Binary:
    """A column read as yes or no.

    `values` is False where `missing`, and may be the frame's own memory. `missing` is None if no
    row is. `label` is the value read as 1. It is None if that is 1 or True and the caller did not
    name it.
    """

    values: Bools
    missing: Bools | None
    label: str | None = None


def read_binary(series: pd.Series, name: str, *, role: str, one: Any = None) -> Binary:
    """Read `series`, called `name` in messages, as yes or no.

    `role` is "treatment" or "outcome", and `one` is the caller's ``treated=`` or ``event=``.
    Without it the coding must be obvious. A constant column is not an error here.
    """
    keyword = "treated" if role == "treatment" else "event"
    if not pd.api.types.is_scalar(one) and one is not None:
        raise DataError(
            f"{keyword}= takes one value; got {one!r}. For several, write I({name}.isin([...])) "
            "in the formula."
        )
    one = as_text(one)
    if one is None and (binary := zeros_and_ones(series)):
        return binary
    codes, values = distinct_values(series, name)
    used = np.flatnonzero(in_use(codes, len(values)))
    if len(used) > _MOST_VALUES:
        raise _not_binary(name, role, keyword, list(values[used[:7]]))
    words = [spelling(value) for value in values[used]]
    # The order of the rows must not decide which spelling is reported.
    spellings = sorted(zip(words, values[used], strict=True), key=lambda x: (x[0], str(x[1])))
    found = {word: value for word, value in spellings if word not in MISSING_WORDS}
    if one is None:
        ones = _obvious_ones(found, name, role, keyword)
    else:
        ones = _named_ones(found, name, keyword, one)
        _warn_of_letter_case([value for word, value in spellings if word in ones], name, keyword)
    # The extra last entry is for missing values, whose code is -1.
    is_one, is_missing = np.zeros(len(values) + 1, bool), np.ones(len(values) + 1, bool)
    is_one[used] = [word in ones for word in words]
    is_missing[used] = [word not in found for word in words]
    named = [found[word] for word in found if word in ones] or ([] if one is None else [one])
    labels = [value for value in named if spelling(value) not in ("1", "true")]
    labels += [] if one is None else named
    label = str(labels[0]).strip().removesuffix(".0") if labels else None
    return Binary(is_one[codes], mask_or_none(is_missing[codes]), label)


def zeros_and_ones(series: pd.Series) -> Binary | None:
    """The column, if it holds only the numbers 0 and 1 or truth values. Otherwise None."""
    if (numeric := numeric_values(series)) is None:
        return None
    values, missing = numeric
    if values.dtype == bool:
        return Binary(values, missing)
    ones = values == 1
    n_nan = np.count_nonzero(missing) if missing is not None and values.dtype.kind == "f" else 0
    is_binary = np.count_nonzero(values != 0) == np.count_nonzero(ones) + n_nan
    return Binary(ones, missing) if is_binary else None


def spelling(value: Any) -> str:
    """A standard spelling: "1" for 1, 1.0, True and " 1,0", and "yes" for "Yes" and "YES "."""
    value = int(value) if isinstance(value, bool | np.bool_) else value
    word = str(value).strip()
    whole, mark, decimals = word.replace(",", ".").partition(".")
    # "1,000" may be a thousand.
    if mark and whole.lstrip("-").isdigit() and not decimals.strip("0") and word[-4:] != ",000":
        return "0" if whole == "-0" else whole
    return word.casefold()


def _obvious_ones(found: dict[str, Any], name: str, role: str, keyword: str) -> set[str]:
    for ones, zeros in _CODINGS:
        if found.keys() <= ones | zeros:
            return ones
    values = list(found.values())
    if len(values) > 2:
        raise _not_binary(name, role, keyword, values)
    meaning = "treated" if role == "treatment" else "the event"
    choices = " or ".join(f"{keyword}={shown_as_typed(value)}" for value in values)
    raise DataError(
        f"Column {name!r} is coded {listing(values)}, so it is unclear which value means "
        f"{meaning}. Say which, as in {choices}."
    )


def _named_ones(found: dict[str, Any], name: str, keyword: str, one: Any) -> set[str]:
    word = spelling(one)
    # Where "yes" is named, "Y" means the same.
    sides = next((pair for pair in _CODINGS if found.keys() <= pair[0] | pair[1]), ())
    for side in sides:
        if word in side:
            return side
    others = [value for other, value in found.items() if other != word]
    if word not in found and (len(others) > 1 or (others and keyword == "treated")):
        raise DataError(
            f"{keyword}={shown_as_typed(one)} does not occur in column {name!r}, which holds "
            f"{listing(others)}. Name one of those."
        )
    if len(others) > 1:
        meaning = "control" if keyword == "treated" else "no event"
        competing = " In a censored time, name any that rule the event out in competing=."
        warn(
            f"Column {name!r} has more than two values: with {keyword}={shown_as_typed(one)}, "
            f"all of {listing(others)} are read as {meaning}. Set any that mean unknown to NaN. "
            f"If this is intended, I({name} == {shown_as_typed(one)}) says so without a warning."
            + (competing if keyword == "event" else "")
        )
    return {word}


def _warn_of_letter_case(spellings: list[Any], name: str, keyword: str) -> None:
    """Warn when ignoring letter case merges values, as it would the genotypes "AA" and "Aa"."""
    distinct = sorted({value.strip() for value in spellings if isinstance(value, str)})
    known = {word for coding in _CODINGS for side in coding for word in side}
    if len(distinct) > 1 and spelling(distinct[0]) not in known and distinct[0][0].isalpha():
        warn(
            f"In column {name!r}, {listing(distinct)} differ only in letter case and all match "
            f"{keyword}=. If they mean different things, first make a True/False column from "
            f"df[{name!r}] == {distinct[0]!r}."
        )


def _not_binary(name: str, role: str, keyword: str, values: list[Any]) -> NotBinaryError:
    advice = (
        f"For a ratio at each dose or category, use ratio_table with C({name}). To compare two "
        f"groups, write I({name} == value) or I({name} > c)."
        if role == "treatment"
        else f"For a continuous outcome use displacement, or define an event, as in I({name} > c)."
    )
    return NotBinaryError(
        f"The {role} {name!r} is not binary: it holds {listing(values)}. {advice} If some values "
        f"mean unknown, set them to NaN; {keyword}= names the value that means 1."
    )
