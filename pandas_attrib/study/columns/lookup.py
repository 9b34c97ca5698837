"""Finding a column by name, and saying why it is not there."""

import difflib
import re
from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from pandas_attrib.errors import DataError, warn
from pandas_attrib.study.columns.decoding import decoded

_GROUP_WORD = re.compile(
    r"(?<![a-z])(treated|treat|trt|cases?|(?:un)?exposed|controls?|ctrl|referents?)\d*(?![a-z])",
    re.IGNORECASE,
)


def get_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """The column or index level called `name`, on the frame's index. Do not write to it.

    Spaces around a column's name do not matter. A `DataError` says what is wrong if there is no
    such column, or more than one.
    """
    labels = [name] if as_name(name) in frame.columns else _labels_like(frame.columns, name)
    if len(labels) == 1 and isinstance(column := frame[labels[0]], pd.Series):
        _warn_of_renamed_twin(frame, name, column)
        return decoded(column)
    if labels and frame.columns.nlevels > 1:
        raise DataError(
            f"The frame has {frame.columns.nlevels} header rows, so {name!r} is not one column. "
            "Keep one, as in df.columns = df.columns.get_level_values(0), or name the column by "
            "its tuple in a keyword."
        )
    levels = list(frame.index.names).count(name) if name is not None else 0
    if labels or levels > 1:
        raise DataError(
            f"The name {name!r} is repeated: more than one column has it. Rename or drop the "
            "others; df.loc[:, ~df.columns.duplicated()] keeps the first of each."
        )
    if levels:
        return decoded(pd.Series(frame.index.get_level_values(name), frame.index, name=name))
    raise DataError(f"There is no column {name!r}. {_diagnose(frame, str(name))}")


def as_name(name: Any) -> Hashable:
    if not pd.api.types.is_hashable(name):
        raise DataError(
            f"Expected the name of a column; got a {type(name).__name__}. Add the values to the "
            "frame with df.assign(...), which aligns a Series by its index, and pass that name."
        )
    return name


def has_column(frame: pd.DataFrame, name: Hashable) -> bool:
    """Whether any column or index level is called `name`."""
    return (
        name in frame.columns
        or name in frame.index.names
        or bool(_labels_like(frame.columns, name))
    )


def listing(values: Iterable[Any], most: int = 6) -> str:
    """The first few of `values`, as they would be typed."""
    shown = [shown_as_typed(value) for _, value in zip(range(most + 1), values, strict=False)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def shown_as_typed(value: Any) -> str:
    """A value as it would be typed. Text is quoted, and shortened if it is long."""
    if isinstance(value, str):
        return repr(str(value) if len(value) <= 60 else value[:57] + "...")
    return str(value).removesuffix(".0")


def wide_advice(frame: pd.DataFrame) -> str:
    """How to reshape the frame if it has a column for each group, or else ""."""
    by_stem: dict[str, list[str]] = {}
    for label in frame.columns:
        if isinstance(label, str) and (word := _GROUP_WORD.search(label)):
            by_stem.setdefault(label.replace(word[0], "", 1).lower(), []).append(label)
    for labels in by_stem.values():
        is_control = [bool(re.search("control|ctrl|referent|unexp", x.lower())) for x in labels]
        if any(is_control) and not all(is_control):
            return melt_advice(labels)
    return ""


def melt_advice(labels: list[str]) -> str:
    return (
        "The data look wide, with a row per set, but a row per person is needed. Reshape them: "
        f'df.melt(value_vars={labels[:8]!r}, var_name="group", value_name="value", '
        'ignore_index=False).rename_axis("set").'
    )


def _labels_like(labels: Iterable[Hashable], name: Hashable) -> list[Hashable]:
    return [label for label in labels if isinstance(label, str) and _trim(label) == name]


def _trim(label: str) -> str:
    # A file's byte-order mark ends up in the first name, either as itself or decoded as Latin-1.
    return label.removeprefix("\ufeff").removeprefix("\xef\xbb\xbf").strip()


def _warn_of_renamed_twin(frame: pd.DataFrame, name: Hashable, column: pd.Series) -> None:
    twin = f"{name}.1"
    if twin in frame.columns and not column.equals(frame[twin]):
        warn(
            f"The frame has both {name!r} and {twin!r}, which is how pandas reads a repeated "
            f"column name. {name!r} is used. If that is the right one, drop or rename the other."
        )


def _diagnose(frame: pd.DataFrame, name: str) -> str:
    """The likely reason that there is no column `name`, and the fix."""
    labels = [*frame.columns, *(level for level in frame.index.names if level is not None)]
    texts = [str(label) for label in labels]
    if not labels:
        return "The frame has no columns."
    for separator in (";", "\t", "|", ",", " "):
        # Names with spaces are common, so a space counts only if it left a single column.
        for text in texts if separator != " " or len(texts) == 1 else []:
            fields = [field.strip("\"' ") for field in text.split(separator)]
            if len(fields) > 1 and (name in fields or (len(texts) == 1 and separator != " ")):
                if text.lower().startswith("sep="):
                    break
                if name in fields or not _header_row(frame, name):
                    return (
                        f"The header {listing([text])} holds several names, so the file was read "
                        f"with the wrong separator. Use pd.read_csv(..., sep={separator!r})."
                    )
    if row := _header_row(frame, name):
        return (
            f"That name is in row {row} of the data, so the file was read with the wrong header "
            f"row. Skip the lines above the names, as in pd.read_csv(..., header={row})."
        )
    folded = {text.casefold().strip(): label for text, label in zip(texts, labels, strict=True)}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    advice = [f"Did you mean {folded[nearest[0]]!r}?"] if nearest else []
    advice.append(f"The columns are {listing(labels, 12)}.")
    if sum(bool(re.fullmatch(r"[-+\d.,]+|Unnamed: \d+", text)) for text in texts) > len(texts) / 2:
        advice.append("If the file has no header row, use pd.read_csv(..., names=[...]).")
    numbered = [text for text in texts if re.fullmatch(rf"{re.escape(name)}[_. ]?(\d+|[tc])", text)]
    advice.append(wide_advice(frame) or (melt_advice(numbered) if len(numbered) > 1 else ""))
    return " ".join(advice).strip()


def _header_row(frame: pd.DataFrame, name: str) -> int:
    """The number, from 1, of an early row that holds `name` as a field, or 0."""
    is_field = re.compile(rf"(^|[;,|\t])\W*{re.escape(name)}\W*($|[;,|\t])").search
    for number, (index, *cells) in enumerate(frame.head(20).itertuples(name=None), start=1):
        cells += index if isinstance(index, tuple) else [index]
        if any(isinstance(cell, str) and is_field(cell) for cell in cells):
            return number
    return 0
