"""Counting matched sets inside DuckDB, Polars, Dask or Spark, through Narwhals.

The engine runs two queries, and returns a few rows from each. The first counts the rows by how
their treatment, outcome and ids are coded. The second groups people into sets, and then sets into
kinds: those that share one 2x2 table.
"""

import re
from collections import Counter
from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Ints
from pandas_attrib.errors import DataError, missing_extra
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.formulas.roles import as_names
from pandas_attrib.study.given_counts import checked_kinds
from pandas_attrib.study.records import Source, Tally
from pandas_attrib.study.rows import NO_SET, missing_reason, no_rows_left
from pandas_attrib.study.set_warnings import MARKER_NUMBERS, MARKER_SPELLINGS, is_unusually_large
from pandas_attrib.study.split_sets import groupings_of, noting_split_sets

# How a treatment or an outcome is coded if it is neither 0 nor 1.
_MISSING = 2
_NOT_BINARY = 3
# What Python strips from text, and so what an id in memory loses. Engines strip less by default.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))


class _Id(IntEnum):
    """The kinds of id that the first query counts."""

    ORDINARY = 0
    # Such as -1 or "NA", which probably marks unmatched rows.
    MARKER = 1
    # Such as 0 or 999, which may be a real id, and is judged by the size of its set.
    POSSIBLE_MARKER = 2
    NEGATIVE = 3
    # So large that floating point cannot tell it from its neighbours.
    LONG = 4


def count_in_engine(native: Any, outcome: str, treatment: str, sets: Any, design: str) -> Tally:
    """The kinds of set in a frame of any library that Narwhals supports."""
    nw = _narwhals()
    frame = nw.from_native(native, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise TypeError(
            "Expected a DuckDB relation, or a Polars, Dask or Spark frame; got "
            f"{type(native).__name__}. Open a file with, for example, duckdb.read_parquet(path)."
        )
    frame = frame.lazy()
    roles = {"outcome": outcome, "treatment": treatment}
    ids = {f"id_{number}": name for number, name in enumerate(as_names(sets))}
    _check_names(frame, [*roles.values(), *ids.values()])
    people = _coded(frame, roles, ids)

    id_codes = [f"{alias}_code" for alias in ids]
    # Rows of (has_set, outcome, treatment, a code for each id, number of rows).
    coding = _collected(people.group_by("has_set", *roles, *id_codes).agg(nw.len()))
    left_out = _left_out([(*row[:3], row[-1]) for row in coding], roles)
    cautions = []
    for place, name in enumerate(ids.values(), start=3):
        cautions += _check_ids(frame, name, [(row[place], row[-1]) for row in coding if row[0]])

    # Rows of (size, treated, events, treated events, has a possible marker, number of sets).
    rows = np.array(_collected(_kinds_query(people, list(ids))), dtype=np.int64)
    kinds = checked_kinds(np.delete(rows, 4, axis=1))
    named = " + ".join(ids.values()) or None
    cautions = cautions or _cautions_of_large_sets(rows[:, 0], rows[:, 4] > 0, rows[:, 5], named)
    source = Source(outcome, treatment, named, left_out=tuple(left_out.items()))
    source = replace(
        source,
        cautions=tuple(cautions),
        cases_matched=_matched(coding, 1),
        treated_matched=_matched(coding, 2),
    )
    # Each row with a missing value can have cost one set its second group.
    n_missing = sum(count for reason, count in left_out.items() if reason != NO_SET)
    source = noting_split_sets(source, groupings_of(kinds, source), excused=n_missing)
    return Tally(kinds, source, design)


def _check_names(frame: Any, names: list[str]) -> None:
    columns = frame.collect_schema().names()
    engine = frame.implementation
    for name in names:
        if not isinstance(name, str) or name not in columns:
            raise DataError(f"There is no column {name!r}. The columns are {listing(columns, 12)}.")
        if names.count(name) > 1:
            raise DataError(f"{name!r} is named twice. Name a different column for each role.")
        is_pattern = (
            (engine.is_duckdb() and name == "*")
            or (engine.is_polars() and re.fullmatch(r"\*|\^.*\$", name))
            or (engine.is_spark_like() and re.search(r"^\*$|[.`]", name))
        )
        if is_pattern:
            raise DataError(
                f"This engine reads the name {name!r} as a pattern or a path, and not as one "
                "column. Rename the column first, with letters, digits and underscores."
            )


def _coded(frame: Any, roles: dict[str, str], ids: dict[str, str]) -> Any:
    """The ids, whether they are all present, and a code from 0 to 3 for each of the `roles`."""
    nw = _narwhals()
    schema = frame.collect_schema()

    def is_missing(name: str) -> Any:
        # Most engines tell NaN from null, and pandas does not.
        column = nw.col(name)
        return column.is_null() | column.is_nan() if schema[name].is_float() else column.is_null()

    columns = {}
    for role, name in roles.items():
        if not (schema[name].is_numeric() or schema[name] == nw.Boolean):
            raise _not_binary(role, name, f"has the type {schema[name]}")
        value = nw.col(name).cast(nw.Float64).fill_null(0)
        code = nw.when(value.is_in([0.0, 1.0])).then(value).otherwise(_NOT_BINARY)
        columns[role] = nw.when(is_missing(name)).then(_MISSING).otherwise(code).cast(nw.Int32)
    has_set = nw.lit(True)
    for alias, name in ids.items():
        columns[alias] = nw.col(name)
        has_set &= ~is_missing(name)
        if schema[name] in (nw.String, nw.Categorical, nw.Enum):
            columns[alias] = nw.col(name).cast(nw.String).str.strip_chars(_SPACES)
            has_set &= columns[alias].fill_null("") != ""
        columns[f"{alias}_code"] = _id_code(columns[alias], schema[name]).cast(nw.Int32)
    return frame.select(**columns, has_set=has_set)


def _id_code(ids: Any, dtype: Any) -> Any:
    """The `_Id` of each row."""
    nw = _narwhals()
    if dtype in (nw.String, nw.Categorical, nw.Enum):
        ids = ids.fill_null("")
        tests = {
            _Id.POSSIBLE_MARKER: ids.is_in([x for x in MARKER_SPELLINGS if x[0].isdigit()]),
            _Id.MARKER: ids.is_in([x for x in MARKER_SPELLINGS if not x[0].isdigit()]),
        }
    elif dtype.is_numeric():
        exact_up_to = 2.0 ** (24 if dtype == nw.Float32 else 53)
        ids = ids.fill_null(1)
        if dtype in (nw.Int64, nw.UInt64):
            # Arrow refuses to turn a longer integer into a float.
            least = 0 if dtype == nw.UInt64 else -(2**53)
            ids = ids.clip(nw.lit(least, dtype), nw.lit(2**53, dtype))
        ids = ids.cast(nw.Float64)
        tests = {
            _Id.NEGATIVE: ids < 0,
            _Id.POSSIBLE_MARKER: ids.is_in([float(x) for x in MARKER_NUMBERS if x >= 0]),
            _Id.MARKER: ids.is_in([float(x) for x in MARKER_NUMBERS if x < 0]),
            _Id.LONG: ids.abs() >= exact_up_to,
        }
    else:
        tests = {}
    # A later test overrides an earlier one.
    code = nw.lit(_Id.ORDINARY.value)
    for kind, holds in tests.items():
        code = nw.when(holds).then(kind.value).otherwise(code)
    return code


def _check_ids(frame: Any, name: str, counts: list[tuple[int, int]]) -> list[str]:
    """Refuse ids that rounding may have merged, and give cautions. `counts` are (`_Id`, rows)."""
    n_rows: Counter[int] = Counter()
    for code, count in counts:
        n_rows[code] += int(count)
    if n_rows[_Id.LONG] and _is_held_as_floats(frame, name):
        raise DataError(
            f"Column {name!r} holds ids so large that, in floating point, different ones can round "
            "to the same number. Read it again as text or as nullable integers. In Dask, where one "
            'null turns integers into floats, pass dtype_backend="numpy_nullable".'
        )
    if frame.collect_schema()[name] == _narwhals().Binary:
        return [
            f"The ids in {name!r} are bytes, which the engine compares as they are. If they stand "
            "for text, cast them to text, so that padding is ignored and a blank means unmatched."
        ]
    if n_rows[_Id.MARKER] and not n_rows[_Id.NEGATIVE]:
        return [
            f"In {name!r}, {n_rows[_Id.MARKER]:,} of the rows have an id such as -1 or 'NA', which "
            "looks like a marker for unmatched rows but is analysed as a set. If it is one, make "
            "it null."
        ]
    return []


def _is_held_as_floats(frame: Any, name: str) -> bool:
    if frame.collect_schema()[name].is_float():
        return True
    if not frame.implementation.is_dask():
        return False
    # Dask reports the type that the file declares, which a partition with a null does not keep.
    kinds = frame.to_native()[name].map_partitions(_kind_of, meta=(None, object))
    return "f" in set(kinds.compute())


def _kind_of(partition: pd.Series) -> pd.Series:
    return pd.Series([partition.dtype.kind])


def _kinds_query(people: Any, ids: list[str]) -> Any:
    """Group the people who are kept into sets, and the sets by their 2x2 table."""
    nw = _narwhals()
    is_marked = nw.lit(False)
    for alias in ids:
        is_marked |= nw.col(f"{alias}_code") == _Id.POSSIBLE_MARKER.value
    kept = people.filter(nw.col("has_set"), nw.col("outcome", "treatment") < _MISSING)
    kept = kept.with_columns(
        both=nw.col("treatment") * nw.col("outcome"), marked=is_marked.cast(nw.Int32)
    )
    margins = [
        nw.len().alias("size"),
        nw.col("treatment").sum().alias("treated"),
        nw.col("outcome").sum().alias("events"),
        nw.col("both").sum().alias("treated_events"),
        nw.col("marked").max(),
    ]
    per_set = kept.group_by(*ids).agg(margins) if ids else kept.select(margins)
    return per_set.group_by("size", "treated", "events", "treated_events", "marked").agg(nw.len())


def _left_out(rows: list[tuple[Any, ...]], roles: dict[str, str]) -> dict[str, int]:
    """Check the coding, and count each row that is left out under its first reason."""
    for position, (role, name) in enumerate(roles.items(), start=1):
        n_rows = sum(row[-1] for row in rows if row[position] == _NOT_BINARY)
        if n_rows:
            raise _not_binary(role, name, f"is neither 0 nor 1 in {n_rows:,} of the rows")
    reasons = [missing_reason(role) for role in roles]
    counts = Counter(dict.fromkeys([NO_SET, *reasons], 0))
    n_kept = 0
    for has_set, *codes, n_rows in rows:
        if not has_set:
            counts[NO_SET] += int(n_rows)
        elif _MISSING in codes:
            counts[reasons[codes.index(_MISSING)]] += int(n_rows)
        else:
            n_kept += n_rows
    if not n_kept:
        raise no_rows_left(+counts, [*roles.values()], "the frame is empty")
    # The plus sign drops the counts of 0.
    return +counts


def _matched(coding: list[tuple[Any, ...]], place: int) -> tuple[int, int] | None:
    """How many of those coded 1 at `place` have a set, and how many there are. None if all have."""
    total = sum(int(row[-1]) for row in coding if row[place] == 1)
    matched = sum(int(row[-1]) for row in coding if row[place] == 1 and row[0])
    return (matched, total) if matched < total else None


def _cautions_of_large_sets(
    sizes: Ints, is_marked: Bools, counts: Ints, name: str | None
) -> list[str]:
    """The ids stay in the engine, so rows that were merged into one set are judged by size."""
    size = sizes.max()
    is_suspect = sizes == size
    may_be_marker = is_marked[is_suspect].all()
    if may_be_marker and not is_marked.all():
        # With several columns of ids, one marker makes a set in each site.
        is_suspect |= is_marked & (sizes > sizes[~is_marked].max())
    n_others = counts[~is_suspect].sum()
    largest = sizes[~is_suspect].max(initial=0)
    if may_be_marker:
        stands_out = is_unusually_large(size, largest, counts[sizes == largest].sum(), n_others)
    else:
        # The factor is a judgement, meant to spare the largest of unequal strata.
        stands_out = counts[is_suspect].sum() == 1 and n_others >= 5 and size >= 10 * largest
    if not stands_out:
        return []
    return [
        f"One set of {name!r} has {size:,} people, where the usual sets have at most {largest:,}. "
        "If its id is a marker for unmatched rows, as 0 or 999 may be, make it null."
    ]


def _collected(query: Any) -> list[tuple[Any, ...]]:
    # Only Polars' streaming engine bounds its memory, and a pandas result needs no pyarrow.
    options = {"engine": "streaming"} if query.implementation.is_polars() else {"backend": "pandas"}
    return list(query.collect(**options).rows())


def _not_binary(role: str, name: str, fault: str) -> DataError:
    return DataError(
        f"The {role} {name!r} {fault}. It must be 0 or 1, or false or true, with null for unknown. "
        "Recode it in the engine first."
    )


def _narwhals() -> Any:
    try:
        import narwhals.stable.v2 as narwhals
    except ImportError:
        raise missing_extra("MatchedSets.from_lazy", "narwhals", "lazy") from None
    return narwhals
