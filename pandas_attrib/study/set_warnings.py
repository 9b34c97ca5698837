"""Warnings for sets that can be analysed, but may not be what the caller meant.

The commonest cause is a marker: an id such as -1 or "none" that stands for unmatched, and so puts
all the unmatched people in one set.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import warn
from pandas_attrib.study.columns.ids import SetCodes
from pandas_attrib.study.columns.lookup import melt_advice, shown_as_typed, wide_advice
from pandas_attrib.study.rows import Selection

# Common codes for a missing value. These lists decide only whether there is a warning.
MARKER_NUMBERS = (0, -1, -9, -99, -999, -9999, 99, 999, 9999, 99999, 999999)
_WORDS = ("-", ".", "?", "na", "n/a", "nan", "nat", "<na>", "none", "null", "missing", "unmatched")
MARKER_SPELLINGS = [
    *{spelling for word in _WORDS for spelling in (word, word.upper(), word.title())},
    *("NaN", "NaT"),
    *(form.format(number) for number in MARKER_NUMBERS for form in ("{}", "{}.0")),
]


def warn_of_markers(key: SetCodes, names: list[str], sizes: NDArray[Any], rows: Selection) -> None:
    """Warn of an id that may mark unmatched rows. `sizes` has the people kept for each code."""
    if key.parts:
        for part, name in zip(key.parts, names, strict=True):
            codes = part.codes if rows.keep is None else part.codes[rows.keep]
            warn_of_markers(part, [name], np.bincount(codes, minlength=part.n_codes), rows)
        return
    if isinstance(key.ids, pd.Index) and key.ids.dtype.kind == "f":
        _warn_of_lost_zeros(key.ids.to_numpy(dtype=float), names[0], sizes)
    for code, marker in _candidates(key.ids):
        if sizes[code] and _stands_out(marker, code, sizes, key.ids):
            name, typed = names[0], shown_as_typed(marker)
            warn(
                f"In {name!r}, the id {typed} (size {sizes[code]:,}) looks like a marker for "
                "unmatched rows, but is analysed as one set. If it is a marker, make it missing: "
                f"df[{name!r}] = df[{name!r}].mask(df[{name!r}] == {typed})."
            )


def warn_of_single_rows(frame: pd.DataFrame, name: str, columns: list[str]) -> None:
    """Warn that every set has one person, as when the data are wide or the ids are people's."""
    warn(
        f"Every set in {name!r} has one row, so there is nobody to compare. Does it identify "
        f"people instead of sets? If not: {wide_advice(frame) or melt_advice(columns)}"
    )


def warn_of_people_alone(sizes: NDArray[Any], name: str) -> None:
    """Warn of people alone in their set, in an analysis where they count towards a quantile."""
    alone = np.count_nonzero(sizes == 1)
    # The threshold is a judgement: one person in 1,000 hardly moves a quantile.
    if sizes.sum() / 1000 < alone < sizes.sum():
        warn(
            f"{alone:,} of the {sizes.sum():,} people are alone in their set of {name!r}. They are "
            "compared with nobody, but count towards the quantile. If they are unmatched, make "
            "their set id missing, or leave their rows out."
        )


def warn_of_counted_sets(key: SetCodes, rows: Selection, freq: Any) -> None:
    """Warn if `freq` is constant within every set, as it is when it counts sets."""
    if rows.people is None:
        return
    kept = slice(None) if rows.keep is None else rows.keep
    codes, people = key.codes[kept], rows.people[kept]
    of_set = np.zeros(key.n_codes, dtype=people.dtype)
    of_set[codes] = people
    has_sets = 1 < np.count_nonzero(of_set) < len(codes)
    if has_sets and people.max() > 1 and (of_set[codes] == people).all():
        warn(
            f"The frequency {freq!r} is the same throughout each set. freq= counts people "
            "within one set, so a pair with frequency 10 is one stratum of 20. If it counts "
            "sets of that kind, use MatchedSets.from_counts or MatchedSets.from_pairs."
        )


def _warn_of_lost_zeros(ids: Floats, name: str, sizes: NDArray[Any]) -> None:
    """Warn if ids such as 1.1 and 1.10, as R's optmatch writes them, were merged as floats."""
    hundredths = np.round(100 * ids, 2)
    firsts = np.flatnonzero(np.abs(ids % 1 - 0.1) < 1e-4)

    def followed_by(step: int) -> Bools:
        return np.isin(hundredths[firsts] + step, hundredths)

    # The ids count up if they reach 1.9 and there is no 1.01 to show that they are decimals. Then
    # set 1.10 existed if 1.11 does, or if set 1.1 is twice the usual size.
    counts_up = followed_by(10) & followed_by(80) & ~followed_by(-9)
    merged = counts_up & (followed_by(1) | (sizes[firsts] >= 2 * np.median(sizes)))
    if merged.any():
        first = f"{ids[firsts[merged]].min():.1f}"
        warn(
            f"The ids in {name!r} are decimal numbers, so sets {first} and {first}0 would have "
            f"become one. Read them as text: pd.read_csv(..., dtype={{{name!r}: str}})."
        )


def _candidates(ids: pd.Index | range) -> list[tuple[int, Any]]:
    """The code and value of each id that is a common marker."""
    if isinstance(ids, range):
        # A marker lies outside the real ids, so 999 among 1..2000 is none.
        ends = {ids[0], ids[-1], 0}
        return [
            (ids.index(marker), marker)
            for marker in MARKER_NUMBERS
            if marker in ends and marker in ids
        ]
    if ids.dtype.kind not in "iufOU":
        return []
    is_text = ids.inferred_type == "string"
    codes = np.flatnonzero(ids.isin(MARKER_SPELLINGS if is_text else MARKER_NUMBERS))
    return [(int(code), ids[code]) for code in codes]


def _stands_out(marker: Any, code: int, sizes: NDArray[Any], ids: pd.Index | range) -> bool:
    """Whether a possible marker differs from the other ids, in its form or its set's size."""
    if str(marker).lower() in _WORDS:
        return True
    if float(marker) < 0:
        if isinstance(ids, range):
            negative = sizes[: -ids.start]
        elif isinstance(marker, str):
            negative = sizes[np.asarray(ids.str.startswith("-"), dtype=bool)]
        else:
            negative = sizes[np.asarray(ids.astype(float) < 0)]
        if np.count_nonzero(negative) == 1:
            return True
    # Otherwise it could be a real id, and only an unusually large set shows that it is not.
    largest = max(sizes[:code].max(initial=0), sizes[code + 1 :].max(initial=0))
    n_others = int(np.count_nonzero(sizes)) - 1
    n_largest = int(np.count_nonzero(sizes == largest))
    return is_unusually_large(sizes[code], largest, n_largest, n_others)


def is_unusually_large(size: int, largest: int, n_largest: int, n_others: int) -> bool:
    """Whether a set stands out from `n_others`, of which `n_largest` have the size `largest`."""
    # The thresholds are judgements.
    if n_largest == n_others:
        return bool(n_others >= 2 and size > largest)
    return bool(n_others >= 5 and size >= 2 * largest)
