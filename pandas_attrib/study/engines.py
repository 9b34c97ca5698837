"""Counting matched sets inside DuckDB, Polars, Dask or Spark, through Narwhals.

The engine runs two queries, and returns a few rows from each. The first counts the rows by how
their treatment, outcome and ids are coded. The second groups people into sets, and then sets into
kinds: those that share one 2x2 table.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from pandas_attrib.errors import DataError, missing_extra
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.formulas.roles import as_names
from pandas_attrib.study.given_counts import COLUMNS, checked_kinds
from pandas_attrib.study.records import Source, Tally
from pandas_attrib.study.rows import no_rows_left
from pandas_attrib.study.set_warnings import MARKER_NUMBERS, MARKER_SPELLINGS
from pandas_attrib.study.split_sets import groupings_of, noting_split_sets

# How a treatment or an outcome is coded if it is neither 0 nor 1.
_MISSING, _NOT_BINARY = 2, 3
# How an id is coded if it is not an ordinary one.
_MARKER, _NEGATIVE, _ROUNDED = 1, 2, 3


def count_in_engine(native: Any, outcome: str, treatment: str, sets: Any, design: str) -> Tally:
    """The kinds of set in a frame of any library that Narwhals supports."""
    nw, keys = _narwhals(), as_names(sets)
    frame = nw.from_native(native, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise TypeError(
            "Expected a DuckDB relation, or a Polars, Dask or Spark frame; got "
            f"{type(native).__name__}. Open a file with, for example, duckdb.read_parquet(path)."
        )
    roles = {"outcome": outcome, "treatment": treatment}
    ids = {f"id_{number}": name for number, name in enumerate(keys)}
    people = _coded(frame.lazy(), roles, ids)
    id_codes = [f"{alias}_code" for alias in ids]
    coding = _collected(people.group_by("has_set", *roles, *id_codes).agg(nw.len()))
    left_out = _left_out([(*row[:3], row[-1]) for row in coding], roles)
    cautions = [x for place, name in enumerate(keys, 3) for x in _check_ids(coding, place, name)]
    kept = people.filter(nw.col("has_set"), nw.col(*roles) < _MISSING)
    kept = kept.with_columns(both=nw.col("treatment") * nw.col("outcome"))
    totals = [nw.len(), *(nw.col(name).sum() for name in ("treatment", "outcome", "both"))]
    margins = [total.alias(name) for total, name in zip(totals, COLUMNS, strict=False)]
    per_set = kept.group_by(*ids).agg(margins) if ids else kept.select(margins)
    rows = _collected(per_set.group_by(*COLUMNS[:4]).agg(nw.len()))
    kinds = checked_kinds(np.array(rows, dtype=np.int64))
    source = Source(outcome, treatment, " + ".join(keys) or None, left_out=tuple(left_out.items()))
    source = replace(source, cautions=tuple(cautions))
    return Tally(kinds, _noting_odd_sets(source, kinds), design)


def _coded(frame: Any, roles: dict[str, str], ids: dict[str, str]) -> Any:
    """The ids, whether they are all present, and a code from 0 to 3 for each of the `roles`."""
    nw, schema = _narwhals(), frame.collect_schema()
    names = [*roles.values(), *ids.values()]
    for name in names:
        if not isinstance(name, str) or name not in schema:
            raise DataError(f"There is no column {name!r}. The columns are {listing(schema, 12)}.")
        if names.count(name) > 1:
            raise DataError(f"{name!r} is named twice. Name a different column for each role.")

    def is_missing(name: str) -> Any:
        # Most engines tell NaN from null, and pandas does not.
        column = nw.col(name)
        return column.is_null() | column.is_nan() if schema[name].is_float() else column.is_null()

    columns, has_set = {}, nw.lit(True)
    for role, name in roles.items():
        if not (schema[name].is_numeric() or schema[name] == nw.Boolean):
            raise _not_binary(role, name, f"has the type {schema[name]}")
        value = nw.col(name).cast(nw.Float64).fill_null(0)
        code = nw.when(value.is_in([0.0, 1.0])).then(value).otherwise(_NOT_BINARY)
        columns[role] = nw.when(is_missing(name)).then(_MISSING).otherwise(code).cast(nw.Int32)
    for alias, name in ids.items():
        columns[alias], has_set = nw.col(name), has_set & ~is_missing(name)
        if schema[name] in (nw.String, nw.Categorical, nw.Enum):
            columns[alias] = nw.col(name).cast(nw.String).str.strip_chars()
            has_set &= columns[alias].fill_null("") != ""
        columns[f"{alias}_code"] = _id_code(columns[alias], schema[name]).cast(nw.Int32)
    return frame.select(**columns, has_set=has_set)


def _id_code(ids: Any, dtype: Any) -> Any:
    """0 for an ordinary id. Markers such as 0 and 999 may be real ids, and are judged by size."""
    nw = _narwhals()
    if dtype in (nw.String, nw.Categorical, nw.Enum):
        markers = [each for each in MARKER_SPELLINGS if not each[0].isdigit()]
        return nw.when(ids.fill_null("").is_in(markers)).then(_MARKER).otherwise(0)
    if not dtype.is_numeric():
        return nw.lit(0)
    ids = ids.cast(nw.Float64).fill_null(0)
    is_marker = ids.is_in([float(each) for each in MARKER_NUMBERS if each < 0])
    code = nw.when(is_marker).then(_MARKER).otherwise((ids < 0).cast(nw.Int32) * _NEGATIVE)
    if not dtype.is_float():
        return code
    return (
        nw.when(ids.abs() >= 2.0 ** (24 if dtype == nw.Float32 else 53))
        .then(_ROUNDED)
        .otherwise(code)
    )


def _check_ids(coding: list[tuple[Any, ...]], place: int, name: str) -> list[str]:
    """Refuse ids that rounding may have merged, and give a caution for a marker."""
    n_rows: Counter[int] = Counter()
    for row in coding:
        n_rows[row[place]] += int(row[-1]) * bool(row[0])
    if n_rows[_ROUNDED]:
        raise DataError(
            f"Column {name!r} holds ids so large that, in floating point, different ones can round "
            "to the same number. Read it again as integers or as text."
        )
    said = (
        f"In {name!r}, {n_rows[_MARKER]:,} of the rows have an id such as -1 or 'NA', which looks "
        "like a marker for unmatched rows but is analysed as a set. If it is one, make it null."
    )
    return [said] if n_rows[_MARKER] and not n_rows[_NEGATIVE] else []


def _left_out(rows: list[tuple[Any, ...]], roles: dict[str, str]) -> dict[str, int]:
    """Check the coding, and count each row that is left out under its first reason."""
    for position, (role, name) in enumerate(roles.items(), start=1):
        if n_rows := sum(row[-1] for row in rows if row[position] == _NOT_BINARY):
            raise _not_binary(role, name, f"is neither 0 nor 1 in {n_rows:,} of the rows")
    counts = Counter({"no set": 0, "missing outcome": 0, "missing treatment": 0})
    for has_set, *codes, n_rows in rows:
        missing = [f"missing {x}" for x, code in zip(roles, codes, strict=True) if code == _MISSING]
        counts[[*missing, "kept"][0] if has_set else "no set"] += int(n_rows)
    if not counts.pop("kept", 0):
        raise no_rows_left(+counts, [*roles.values()], "the frame is empty")
    # The plus sign drops the counts of 0.
    return +counts


def _noting_odd_sets(source: Source, kinds: Kinds) -> Source:
    """The ids stay in the engine, so sets that were split or merged are judged by size alone."""
    largest = kinds.size.max()
    others = kinds[kinds.size < largest]
    is_alone = kinds.count.sum() - 1 == others.count.sum() >= 5
    # The factor is a judgement, meant to spare the largest of unequal strata.
    if is_alone and not source.cautions and largest >= 10 * others.size.max():
        source = source.with_caution(
            f"One set of {source.sets!r} has {largest:,} people, and no other has more than "
            f"{others.size.max():,}. If its id marks unmatched rows, as -1 may, make it null."
        )
    # Each row with a missing value can have cost one set its second group.
    n_missing = sum(rows for reason, rows in source.left_out if reason != "no set")
    return noting_split_sets(source, groupings_of(kinds, source), excused=n_missing)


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
