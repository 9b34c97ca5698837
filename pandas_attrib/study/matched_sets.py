"""`MatchedSets`: what the sets of a study look like."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pandas_attrib.arrays import count_rows
from pandas_attrib.errors import DataError, UnavailableError, warn
from pandas_attrib.options import one_of
from pandas_attrib.stored import Stored
from pandas_attrib.study.columns.binary import Binary, NotBinaryError
from pandas_attrib.study.columns.dtypes import mask_or_none
from pandas_attrib.study.formulas.operands import as_operand
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.given_counts import (
    COLUMNS,
    kinds_from_counts,
    kinds_from_pairs,
    kinds_from_tables,
    labelled_tables,
)
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import DESIGNS, Source, Tally
from pandas_attrib.study.tabulation import margins

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_MOST_TABLE_ROWS = 10_000_000
_FROM_COUNTS = Source(outcome="event", treatment="treated", sets="set")
_AMBIGUOUS_STACK = (
    "An array of shape (2, 2, 2) can hold its two tables in either of two ways. They were read as "
    "table[0] and table[1], but R and statsmodels stack them as table[:, :, 0] and table[:, :, 1], "
    "and the wrong reading can reverse the finding. Pass a list of the two tables instead."
)


class MatchedSets(Stored):
    """The matched sets or strata of a study, counted.

    Get one from ``df.attrib.sets``, `from_counts`, `from_pairs` or `from_table`. With a binary
    outcome it holds all that `attributable_effect` needs.

    Examples
    --------
    >>> from pandas_attrib import MatchedSets
    >>> MatchedSets.from_pairs(both=1, first=34, second=6, neither=166)
    <MatchedSets: 414 people in 207 sets (1:1), cohort>
    """

    # `_inputs` has `tally` and `binary`; without a binary outcome the tally has no events. Where
    # single sets are known it also has `rows`, and `labels` and `names` for each key column.

    def __init__(self, *unexpected: Any, **inputs: Any) -> None:
        if unexpected or "tally" not in inputs:
            raise TypeError(
                "MatchedSets is not built directly. Use df.attrib.sets(...), or "
                "MatchedSets.from_counts, from_pairs or from_table."
            )
        super().__init__(**inputs)

    @classmethod
    def from_counts(cls, frame: Any) -> "MatchedSets":
        """Build from the number of sets of each kind.

        Parameters
        ----------
        frame : DataFrame or rows of five numbers
            The columns ``size``, ``treated``, ``events`` and ``treated_events`` describe a kind of
            set, and ``count`` says how many there are. Repeated kinds are added up.

        Returns
        -------
        MatchedSets

        Examples
        --------
        >>> from pandas_attrib import MatchedSets
        >>> MatchedSets.from_counts([[2, 1, 1, 1, 30], [3, 1, 1, 0, 12]])
        <MatchedSets: 96 people in 42 sets (1:1, 1:2)>
        """
        return cls(tally=Tally(kinds_from_counts(frame), _FROM_COUNTS), binary=True)

    @classmethod
    def from_pairs(
        cls, *, both: int, first: int, second: int, neither: int, design: str = "cohort"
    ) -> "MatchedSets":
        """Build from the four cells of a table of pairs.

        Parameters
        ----------
        both, first, second, neither : int
            Numbers of pairs. In a cohort, `first` counts those in which only the treated person
            had the event, and `second` only the control. In the other designs, `first` counts
            those in which only the case was exposed, and `second` only the referent.
        design : {"cohort", "case-referent", "case-control", "case-crossover", "case-case"}
            How the pairs were sampled. `attributable_effect` then uses this design.

        Returns
        -------
        MatchedSets

        Examples
        --------
        >>> from pandas_attrib import MatchedSets
        >>> MatchedSets.from_pairs(
        ...     both=173, first=91, second=67, neither=179, design="case-referent"
        ... ).counts
           size  treated  events  treated_events  count
        0     2        0       1               0    179
        1     2        1       1               0     67
        2     2        1       1               1     91
        3     2        2       1               1    173
        """
        design = DESIGNS[one_of("design", design, [name for name in DESIGNS if name != "auto"])]
        pairs = {"both": both, "first": first, "second": second, "neither": neither}
        source = Source("event", "treated", "pair")
        source = source if design == "cohort" else Source("case", "exposed", "pair")
        return cls(tally=Tally(kinds_from_pairs(pairs, design), source, design), binary=True)

    @classmethod
    def from_table(cls, table: Any) -> "MatchedSets":
        """Build from one 2x2 table, or from one for each stratum.

        Parameters
        ----------
        table : array_like of shape (2, 2) or (K, 2, 2)
            Rows are treated, control. Columns are event, none. The stratum comes first, unlike in
            R and statsmodels.

        Returns
        -------
        MatchedSets

        Examples
        --------
        >>> from pandas_attrib import MatchedSets
        >>> MatchedSets.from_table([[16, 5], [14, 18]]).counts
           size  treated  events  treated_events  count
        0    53       21      30              16      1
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

    @property
    def nobs(self) -> int:
        """The number of people."""
        return self._tally.nobs

    @property
    def n_sets(self) -> int:
        """The number of sets."""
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
        """A row per kind of set: the columns of `table`, and ``count``."""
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

    def summary(self) -> "Summary":
        """Describe the sets, and the rows that were left out.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        # Imported here because it loads statsmodels.
        from pandas_attrib.study.description import describe

        return describe(self._tally, self.structure, binary=self._inputs["binary"])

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
    """Ids as a numpy array that holds nothing of pandas', so that any later release opens it."""
    if getattr(labels, "tz", None) is not None:
        return labels.to_pydatetime()
    if labels.dtype.kind in "biufmM":
        return np.array(labels.to_numpy(dtype=getattr(labels.dtype, "numpy_dtype", None)))
    is_plain = labels.inferred_type in ("string", "bytes", "integer", "floating", "date", "decimal")
    return np.array(labels if is_plain else labels.map(str), dtype=object)
