"""`MatchedSets`: a study as counts of people in its matched sets or strata.

With a binary outcome each set is a 2x2 table, and sets with the same table are one kind of set.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import count_rows
from pandas_attrib.docstrings import shared_docs
from pandas_attrib.errors import DataError, UnavailableError, warn
from pandas_attrib.options import one_of
from pandas_attrib.stored import Stored
from pandas_attrib.study.columns.binary import Binary, NotBinaryError
from pandas_attrib.study.columns.dtypes import mask_or_none
from pandas_attrib.study.engines import count_in_engine
from pandas_attrib.study.formulas.operands import as_operand
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.given_counts import (
    COLUMNS,
    kinds_from_counts,
    kinds_from_pairs,
    kinds_from_tables,
    labelled_tables,
)
from pandas_attrib.study.names import Names, Rename
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import DESIGNS, Source, Tally
from pandas_attrib.study.tabulation import margins

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

# A guard against expanding huge counts by accident: the table then takes 320 MB.
_MOST_TABLE_ROWS = 10_000_000
_FROM_COUNTS = Source(outcome="event", treatment="treated", sets="set")
_AMBIGUOUS_STACK = (
    "An array of shape (2, 2, 2) can hold its two tables in either of two ways. They were read as "
    "table[0] and table[1], but R and statsmodels stack them as table[:, :, 0] and table[:, :, 1], "
    "and the wrong reading can reverse the finding. Pass a list of the two tables instead."
)


class MatchedSets(Stored):
    """The matched sets or strata of a study, as counts.

    With a binary outcome, each set is a 2x2 table of treatment by event. Those tables are all that
    `attributable_effect` and `odds_ratio` need. Get the object from ``df.attrib.sets``, or from
    `from_pairs`, `from_table`, `from_counts` or `from_lazy`. It is immutable, and can be pickled.

    See Also
    --------
    attributable_effect : The number of events that the treatment caused.
    odds_ratio : The conditional odds ratio.

    Examples
    --------
    >>> from pandas_attrib import MatchedSets
    >>> sets = MatchedSets.from_pairs(both=1, first=34, second=6, neither=166)
    >>> sets
    <MatchedSets: 414 people in 207 sets (1:1), cohort>
    >>> sets.counts
       size  treated  events  treated_events  count
    0     2        1       0               0    166
    1     2        1       1               0      6
    2     2        1       1               1     34
    3     2        1       2               1      1

    Each row is a kind of set. In 34 of the 207 pairs, only the treated person had the event.
    """

    # `_inputs` has `tally` and `binary`; without a binary outcome the tally has no events. Where
    # single sets are known it also has `rows`, and `labels` and `names` for each key column.

    def __init__(self, *unexpected: Any, **inputs: Any) -> None:
        if unexpected or "tally" not in inputs:
            raise TypeError(
                "MatchedSets is not built directly. Use df.attrib.sets(...), or "
                "MatchedSets.from_counts, from_pairs, from_table or from_lazy."
            )
        super().__init__(**inputs)

    @classmethod
    def from_counts(cls, frame: Any) -> "MatchedSets":
        """Build the sets from the number of sets that have each 2x2 table.

        Parameters
        ----------
        frame : DataFrame, or rows of five numbers
            A row for each kind of set. ``size`` is its number of people, ``treated`` the number
            treated or exposed, ``events`` the number of events or cases in both groups, and
            ``treated_events`` the number of those among the treated. ``count`` is the number of
            such sets. Repeated kinds are added up.

        Returns
        -------
        MatchedSets
            The sets, for `attributable_effect` or `odds_ratio`.

        Raises
        ------
        DataError
            If a count is not a whole number, a table is impossible, or either group is empty.

        See Also
        --------
        from_lazy : Have DuckDB, Polars, Dask or Spark make these counts.
        from_pairs : The same for pairs, from four numbers.

        Examples
        --------
        >>> from pandas_attrib import MatchedSets
        >>> MatchedSets.from_counts([[2, 1, 1, 1, 30], [3, 1, 1, 0, 12]])
        <MatchedSets: 96 people in 42 sets (1:1, 1:2)>

        These are 30 pairs in which only the treated person had the event, and 12 sets of one
        treated person and two controls, in which one control had it.
        """
        return cls(tally=Tally(kinds_from_counts(frame), _FROM_COUNTS), binary=True)

    @classmethod
    def from_pairs(
        cls, *, both: int, first: int, second: int, neither: int, design: str = "cohort"
    ) -> "MatchedSets":
        """Build the sets from the four cells of a table of matched pairs.

        Parameters
        ----------
        both, first, second, neither : int
            Numbers of pairs. In a cohort they count the pairs in which both people had the event,
            only the treated person, only the control, and neither. In the other designs they count
            those in which both were exposed, only the case, only the control, and neither.
        design : str, default "cohort"
            How the pairs were sampled: "cohort", "case-control", "case-crossover" or "case-case".
            Analyses then use this design. "case-referent" is Rosenbaum's term for case-control.

        Returns
        -------
        MatchedSets
            The pairs, for `attributable_effect` or `odds_ratio`.

        See Also
        --------
        from_counts : Sets of any size.
        from_table : A 2x2 table of people, rather than of pairs.

        Examples
        --------
        >>> from pandas_attrib import MatchedSets, odds_ratio
        >>> pairs = MatchedSets.from_pairs(
        ...     both=173, first=91, second=67, neither=179, design="case-control"
        ... )
        >>> round(odds_ratio(pairs).estimate, 2)
        1.36

        Only the case was exposed in 91 pairs, and only the control in 67. The odds ratio is 91/67.
        """
        design = DESIGNS[one_of("design", design, [name for name in DESIGNS if name != "auto"])]
        pairs = {"both": both, "first": first, "second": second, "neither": neither}
        source = Source("event", "treated", "pair")
        source = source if design == "cohort" else Source("case", "exposed", "pair")
        return cls(tally=Tally(kinds_from_pairs(pairs, design), source, design), binary=True)

    @classmethod
    def from_table(cls, table: Any) -> "MatchedSets":
        """Build the sets from a 2x2 table of people, or from one for each stratum.

        Parameters
        ----------
        table : array_like of shape (2, 2) or (K, 2, 2), or a list of 2x2 tables
            The rows are treated and control, and the columns are event and no event, in that
            order. In an array the stratum comes first, unlike in R and statsmodels.

        Returns
        -------
        MatchedSets
            A set for each table, for `attributable_effect` or `odds_ratio`.

        Raises
        ------
        DataError
            If a table's labels show the reverse order, as the 0, 1 of ``pd.crosstab`` do.

        Warns
        -----
        DataWarning
            For an array of shape (2, 2, 2), which could be stacked either way. Pass a list.

        See Also
        --------
        from_pairs : A 2x2 table of pairs, rather than of people.

        Examples
        --------
        >>> from pandas_attrib import MatchedSets
        >>> MatchedSets.from_table([[16, 5], [14, 18]]).counts
           size  treated  events  treated_events  count
        0    53       21      30              16      1

        This is one unmatched group, with events in 16 of 21 treated people and 14 of 32 controls.
        """
        kinds, rows = kinds_from_tables(table)
        source = Source("event", "treated", "stratum" if len(rows) > 1 else None)
        labelled = [x for x in labelled_tables(table) if not isinstance(x.columns, pd.RangeIndex)]
        if labelled:
            # The summary then shows which labels were read as treated and as the event.
            index, columns = labelled[0].axes
            firsts = (
                " or ".join(dict.fromkeys(str(x.axes[i][0]) for x in labelled)) for i in (0, 1)
            )
            names = str(columns.name or "event"), str(index.name or "treated")
            source = Source(*names, source.sets, next(firsts), next(firsts))
        if len(rows) == 2 and not isinstance(table, list | tuple):
            warn(_AMBIGUOUS_STACK)
            source = source.with_caution(_AMBIGUOUS_STACK)
        filled = np.flatnonzero(rows[:, 0])
        tally = Tally(kinds, source)
        return cls(
            tally=tally, binary=True, rows=rows[filled], labels=[filled], names=[source.sets]
        )

    @classmethod
    def from_lazy(
        cls,
        frame: Any,
        *,
        outcome: str,
        treatment: str,
        sets: str | list[str] | None = None,
        design: str = "auto",
    ) -> "MatchedSets":
        """Count the sets of a DuckDB, Polars, Dask or Spark frame, inside that engine.

        The rows are never loaded into pandas. This needs the optional extra ``lazy``.

        Parameters
        ----------
        frame : a frame that Narwhals supports
            A row per person, as in ``duckdb.read_parquet(path)`` or ``polars.scan_parquet(path)``.
        outcome, treatment : str
            The names of columns that hold 0 and 1, or false and true. Rows in which either is null
            or NaN are left out and counted.
        sets : str or list of str, optional
            The column or columns that identify the matched set or stratum. Rows in which one is
            null, NaN or blank text are unmatched, and are left out and counted. Without `sets` the
            study is one unmatched stratum.
        design : str, default "auto"
            How the people were sampled: "cohort", "case-control" (or "case-referent"),
            "case-crossover" or "case-case". With "auto", an analysis infers it from the sets.

        Returns
        -------
        MatchedSets
            The sets, without their ids, for `attributable_effect` or `odds_ratio`.

        Raises
        ------
        DataError
            If the outcome or treatment has any other value, or either group is empty.

        See Also
        --------
        from_counts : Counts that were made with SQL, for any other database.

        Notes
        -----
        The engine reads the frame twice: to check the coding and count the rows left out, and then
        to group it. So the frame must give the same rows each time. Memory is the engine's to
        manage, as with DuckDB's ``memory_limit``.

        Ids held as bytes are compared as they are, with a warning. A column whose name the engine
        would read as a pattern, such as ``*`` or, in Spark, one with a dot, must be renamed.

        Examples
        --------
        >>> import duckdb
        >>> from pandas_attrib import MatchedSets, datasets, odds_ratio
        >>> people = duckdb.from_df(datasets.load("pylori"))
        >>> sets = MatchedSets.from_lazy(
        ...     people, outcome="mi", treatment="seropositive", sets="pair"
        ... )
        >>> sets.n_sets, round(odds_ratio(sets).estimate, 2)
        (510, 1.36)

        DuckDB reduced 510 pairs to four counts, which give the same odds ratio as the rows would.
        """
        design = DESIGNS[one_of("design", design, DESIGNS)]
        return cls(tally=count_in_engine(frame, outcome, treatment, sets, design), binary=True)

    @property
    def nobs(self) -> int:
        """The number of people in the sets."""
        return self._tally.nobs

    @property
    def n_sets(self) -> int:
        """The number of matched sets or strata, which is 1 for an unmatched study."""
        return self._tally.n_sets

    @property
    def table(self) -> pd.DataFrame:
        """A row per set, indexed by its id: ``size, treated, events, treated_events``.

        The last two need a binary outcome. Sets that were given as counts are numbered from 0,
        and more than 10 million of those are refused.
        """
        columns = list(COLUMNS[: 4 if self._inputs["binary"] else 2])
        if "rows" not in self._inputs:
            if self.n_sets > _MOST_TABLE_ROWS:
                raise UnavailableError(
                    f"A table of {self.n_sets:,} sets is past the limit of {_MOST_TABLE_ROWS:,} "
                    "rows. Use .counts, which has a row for each kind of set."
                )
            kinds = self._tally.kinds
            return pd.DataFrame(np.repeat(kinds.rows[:, :-1], kinds.count, axis=0), columns=columns)
        labels, names = [pd.Index(x.copy()) for x in self._inputs["labels"]], self._inputs["names"]
        index = pd.MultiIndex.from_arrays(labels) if len(labels) > 1 else labels[0]
        rows = self._inputs["rows"][:, : len(columns)].copy()
        return pd.DataFrame(rows, index=index.set_names(names), columns=columns).sort_index()

    @property
    def counts(self) -> pd.DataFrame:
        """A row per distinct row of `table`, with the number of such sets in ``count``."""
        if self._inputs["binary"]:
            return pd.DataFrame(self._tally.kinds.rows, columns=list(COLUMNS))
        return pd.DataFrame(self._tally.shapes, columns=["size", "treated", "count"])

    @property
    def structure(self) -> pd.Series:
        """The number of sets of each shape, indexed by "treated:controls", such as "1:2"."""
        size, treated, count = self._tally.shapes.T
        treated, controls, count = count_rows([treated, size - treated], count).T
        shapes = np.char.add(np.char.add(treated.astype(str), ":"), controls.astype(str))
        return pd.Series(count, index=pd.Index(shapes, name="treated:controls"), name="count")

    @shared_docs()
    def summary(self, *, rename: Rename = None) -> "Summary":
        """Describe the sets, and the rows that were left out.

        Parameters
        ----------
        $rename

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.

        See Also
        --------
        structure : The number of sets of each shape, as a Series.
        counts : The number of sets with each 2x2 table, as a DataFrame.

        Examples
        --------
        >>> from pandas_attrib import MatchedSets
        >>> print(MatchedSets.from_pairs(both=1, first=34, second=6, neither=166).summary())
                                         Matched sets
        ==============================================================================
        Outcome:                event
        Treatment:              treated
        Design:                 cohort
        People:                 414 (207 treated, 207 controls)
        Sets:                   207 (pair)
        Sets with both groups:  207
        Informative sets:       40
        Events:                 42 (35 treated, 7 controls)
        Rows left out:          none
        ...
        treated:controls      sets
        1:1                    207
        ==============================================================================

        A set is informative if it has both groups and both outcomes: here, the 40 discordant pairs.
        """
        # Imported here because it loads statsmodels.
        from pandas_attrib.study.description import describe

        tally = Names(rename).record(self._tally)
        return describe(tally, self.structure, binary=self._inputs["binary"])

    def __repr__(self) -> str:
        shapes, design = self.structure.index, self._tally.design
        shown = ", ".join([*shapes[:4], "..."] if len(shapes) > 4 else shapes)
        sets = "1 set" if self.n_sets == 1 else f"{self.n_sets:,} sets"
        suffix = "" if design == "auto" else f", {design}"
        return f"<MatchedSets: {self.nobs:,} people in {sets} ({shown}){suffix}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def _tally(self) -> Tally:
        return self._inputs["tally"]


def read_sets(frame: pd.DataFrame, columns: Columns) -> MatchedSets:
    """Count the sets of a frame. The outcome may be binary, something else, or not named."""
    reader = Reader(frame, columns)
    events, binary = Binary(np.zeros(len(frame), dtype=bool), None), False
    if reader.outcome is None and columns.event is not None:
        reader.required_outcome()
    if reader.outcome is not None:
        try:
            events, binary = reader.events(), True
        except NotBinaryError:
            outcome = as_operand(reader.outcome.series, reader.outcome.name)
            events = Binary(events.values, mask_or_none(outcome.isna().to_numpy()))
    cells, tally = reader.count(events)
    used = np.flatnonzero(cells.any(axis=1))
    return MatchedSets(
        tally=tally,
        binary=binary,
        rows=np.column_stack(margins(cells[used])),
        labels=[_plain_labels(labels) for labels in reader.key.labels(used)],
        names=reader.set_names or [None],
    )


def tally_of(sets: MatchedSets) -> Tally:
    """The kinds of set, for an analysis of a binary outcome."""
    if not isinstance(sets, MatchedSets):
        raise TypeError(
            f"Expected MatchedSets; got {type(sets).__name__}. Use df.attrib.effect(...) for a "
            "frame of people, or MatchedSets.from_counts, from_pairs or from_table for counts."
        )
    if sets._inputs["binary"]:
        return sets._tally
    if name := sets._tally.source.outcome:
        raise DataError(
            f"The outcome {name!r} of these sets is not binary. Use df.attrib.displacement, or "
            f"define an event, as in I({name} > c)."
        )
    raise DataError('These sets have no outcome. Name one: df.attrib.sets("outcome ~ z | set").')


def _plain_labels(labels: pd.Index) -> NDArray[Any]:
    """The ids as a numpy array without pandas objects, so that a pickle opens in any release."""
    if getattr(labels, "tz", None) is not None:
        return labels.to_pydatetime()
    if labels.dtype.kind in "biufmM":
        return np.array(labels.to_numpy(dtype=getattr(labels.dtype, "numpy_dtype", None)))
    is_plain = labels.inferred_type in ("string", "bytes", "integer", "floating", "date", "decimal")
    return np.array(labels if is_plain else labels.map(str), dtype=object)
