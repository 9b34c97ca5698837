"""Reading numbers that were stored as text, with decimal commas or thousands separators."""

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.study.columns.lookup import listing

# "none" is absent on purpose: it is a common name for the control.
MISSING_WORDS = ("", ".", "na", "n/a", "#n/a", "nan", "<na>", "null")

_EXPONENT = r"(?:e[+-]?[0-9]+)?"
_GROUPED = r"[+-]?[1-9][0-9]{0,2}(?:%s[0-9]{3})+"
_WITH_POINT = rf"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|inf|infinity)"
_WITH_COMMA = _WITH_POINT.replace(r"\.", ",")
_COMMA_GROUPS = _GROUPED % "," + r"(?:\.[0-9]*)?"
_POINT_GROUPS = _GROUPED % r"\." + "(?:,[0-9]*)?"
_SPACE_GROUPS = _GROUPED % "[ '\u00a0\u202f\u2009\u2019]" + "(?:[.,][0-9]*)?"
_ANY_NUMBER = "|".join([_WITH_POINT, _WITH_COMMA, _COMMA_GROUPS, _POINT_GROUPS, _SPACE_GROUPS])


def as_words(values: pd.Index) -> pd.Index:
    """Distinct values as trimmed, lower-case text."""
    words = pd.Index(values.astype(object).astype(str))
    return words.str.strip().str.lower().str.replace("\u2212", "-", regex=False)


def is_missing_word(words: pd.Index) -> Bools:
    return np.asarray(words.isin(MISSING_WORDS))


def looks_numeric(words: pd.Index) -> Bools:
    """Which words are numbers in some way of writing them."""
    return matches(words, _ANY_NUMBER)


def parse_numbers(values: pd.Index, name: str) -> Floats:
    """Read distinct values as numbers, with NaN for words that mean missing.

    One convention must fit the whole column, and it must be the only one that does.
    """
    words = as_words(values)
    present = ~is_missing_word(words)
    numbers = np.full(len(words), np.nan)
    words = words[present]
    if not matches(words, _WITH_POINT).all():
        numeric = looks_numeric(words)
        if not numeric.all():
            raise _not_numbers(name, values[present][~numeric], among_numbers=bool(numeric.any()))
        words = _with_decimal_point(words, name)
    numbers[present] = words.to_numpy(dtype=object).astype(np.float64)
    return numbers


def _with_decimal_point(words: pd.Index, name: str) -> pd.Index:
    words = words.str.replace("[^0-9a-z.,+-]", "", regex=True)
    point, comma = matches(words, _WITH_POINT), matches(words, _WITH_COMMA)
    if point.all():
        return words
    comma_groups, point_groups = matches(words, _COMMA_GROUPS), matches(words, _POINT_GROUPS)
    # A mark is taken to group thousands only if some value can be read in no other way.
    if (point | comma_groups).all() and (comma_groups & ~comma).any():
        return words.str.replace(",", "", regex=False)
    if (comma.all() and (~point & ~comma_groups).any()) or (
        (comma | point_groups).all() and (point_groups & ~point).any()
    ):
        return words.str.replace(".", "", regex=False).str.replace(",", ".", regex=False)
    if (point | comma_groups).all():
        raise DataError(
            f"Column {name!r} holds {listing(words[~point], 3)}, which is ambiguous: the comma "
            "may mark decimals or thousands. Say which when reading the file, with "
            "pd.read_csv(..., decimal=',') or pd.read_csv(..., thousands=',')."
        )
    raise DataError(
        f"Column {name!r} mixes decimal commas and points, as in {listing(words[~point], 2)} "
        f"and {listing(words[~comma], 2)}. Write them one way, or if the points mark thousands "
        "use pd.read_csv(..., decimal=',', thousands='.')."
    )


def _not_numbers(name: str, strays: pd.Index, *, among_numbers: bool) -> DataError:
    if not among_numbers:
        return DataError(
            f"Column {name!r} holds text or unordered categories ({listing(strays)}), not "
            "numbers. Convert it to numbers or, where only order matters, to "
            "pd.Categorical(..., categories=[lowest, ..., highest], ordered=True)."
        )
    return DataError(
        f"Column {name!r} holds {listing(strays)} among its numbers. Replace each with a number, "
        "or with NaN if it means missing. A value beyond a detection limit is not missing: give "
        "all such values one number beyond that limit, and use a method based on ranks. If "
        f"all the values are labels of a covariate, write C({name})."
    )


def matches(words: pd.Index, pattern: str) -> Bools:
    return np.asarray(words.str.fullmatch(f"(?:{pattern})"), dtype=bool)
