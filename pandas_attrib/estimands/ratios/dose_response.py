"""A dose-response curve: the ratio at each value of one column, against a reference value.

If d is the difference between the terms' columns at the two values, the log ratio is d'b, and its
variance is d'Vd.
"""

import numpy as np
from scipy.special import ndtri

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.ratios.coefficients import Coefficients
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.traces import Trace, as_times

# An interpolated log ratio is refused if its estimated error is above this. A judgement.
_TOLERANCE = 1e-3
# Values this close, as a share of the range, are the same but for rounding.
_RESOLUTION = 1e-9


class DoseResponse:
    """The curve of one column. It is known exactly at the `nodes`, and interpolated between them.

    `values` has the column in the rows where it is not missing, and `people` their weights.
    """

    def __init__(self, coefficients: Coefficients, column: str) -> None:
        self.column = column
        self._coefficients = coefficients
        self._rows = _rows_of(coefficients, column)
        position, trace = _trace_of(coefficients, column)
        self.kind = trace.kind
        data = coefficients.data
        values = np.asarray(data.study.traced_values)[:, position]
        is_present = ~np.isnan(values)
        if isinstance(data, Cases):
            people = data.people
        else:
            # A person counts once, shared among their rows.
            person = np.cumsum(data.is_first)
            people = 1 / np.bincount(person)[person]
        self.values = values[is_present]
        self.people = people[is_present]

        observed = np.column_stack([coefficients.values(row) for row in self._rows])[is_present]
        is_inside = (trace.grid > self.values.min()) & (trace.grid < self.values.max())
        nodes = np.append(self.values, trace.grid[is_inside])
        order = np.argsort(nodes, kind="stable")
        nodes = nodes[order]
        basis = np.vstack([observed, trace.basis[is_inside]])[order]
        is_repeat = np.diff(nodes) == 0
        if (np.abs(np.diff(basis, axis=0))[is_repeat] > 1e-6 * np.ptp(basis, axis=0)).any():
            raise DataError(
                f"People with the same {column!r} differ in its terms, so it has no one curve. "
                "Compute the term as a column first, and ask for that column's curve."
            )
        self._resolution = _RESOLUTION * np.ptp(nodes)
        is_new = np.append(True, np.diff(nodes) > self._resolution)
        self.nodes = nodes[is_new]
        self._basis = basis[is_new]

    def quantile(self, share: float) -> float:
        """Of the people. Where it falls between two values, it is their mean."""
        order = np.argsort(self.values)
        below = np.cumsum(self.people[order]) / self.people.sum()
        ends = np.searchsorted(below, [share - 1e-12, share + 1e-12])
        return float(self.values[order[ends]].mean())

    def ratios(self, at: Floats, reference: float, alpha: float) -> Floats:
        """The estimate and Wald's limits for each of `at`, of shape (values, 3)."""
        coefficients = self._coefficients
        basis = self._basis_at(np.append(at, reference))
        contrasts = np.zeros((len(at), len(coefficients.labels)))
        contrasts[:, self._rows] = basis[:-1] - basis[-1]
        if not coefficients.are_estimable(contrasts):
            raise DataError(
                f"The data do not determine the curve of {self.column!r}: its terms are constant "
                "within sets, are collinear with other terms, or separate the cases. See the "
                "warnings in summary(). A column that the sets were matched on has no curve."
            )
        log_ratios = contrasts @ coefficients.log_ratios
        variances = ((contrasts @ coefficients.covariance) * contrasts).sum(axis=1)
        margins = -ndtri(alpha / 2) * np.sqrt(np.maximum(variances, 0))
        with np.errstate(over="ignore"):
            return np.exp([log_ratios, log_ratios - margins, log_ratios + margins]).T

    def written(self, value: float) -> str:
        if self.kind != "date":
            return f"{value:.6g}"
        time = as_times(np.array(value), "date").astype("datetime64[m]")
        return str(time).removesuffix("T00:00").replace("T", " ")

    def _basis_at(self, at: Floats) -> Floats:
        lowest = self.values.min()
        highest = self.values.max()
        is_inside = (at >= lowest - self._resolution) & (at <= highest + self._resolution)
        if not is_inside.all():
            raise DataError(
                f"{self.written(at[~is_inside][0])} is outside the values of {self.column!r} that "
                f"were analysed, {self.written(lowest)} to {self.written(highest)}, so the data "
                "say nothing of its ratio. Choose at= and reference= within them."
            )
        # The error is estimated as the change from interpolating with one node fewer.
        n_nodes = min(5, len(self.nodes))
        basis = _interpolated(self.nodes, self._basis, at, n_nodes)
        rougher = _interpolated(self.nodes, self._basis, at, max(n_nodes - 1, 1))
        errors = np.abs((basis - rougher) @ self._coefficients.log_ratios[self._rows])
        if errors.max() > _TOLERANCE:
            value = at[errors.argmax()]
            below, above = self.nodes[np.searchsorted(self.nodes, value) + np.array([-1, 0])]
            raise DataError(
                f"The curve of {self.column!r} is known at {self.written(below)} and "
                f"{self.written(above)}, but bends or jumps too sharply there to be interpolated "
                f"at {self.written(value)}. Use one of those in at= or reference=."
            )
        return basis


def _interpolated(nodes: Floats, basis: Floats, at: Floats, n_nodes: int) -> Floats:
    """Lagrange's polynomial through the `n_nodes` around each of `at`. It is exact at a node."""
    first = np.clip(np.searchsorted(nodes, at) - n_nodes // 2, 0, len(nodes) - n_nodes)
    near = first[:, None] + np.arange(n_nodes)  # (values, nodes)
    x = nodes[near]
    # Node i has the weight prod (at - x_j) / (x_i - x_j), over the other nodes j.
    is_same = np.eye(n_nodes, dtype=bool)
    gaps = np.where(is_same, 1, x[:, :, None] - x[:, None, :])
    weights = np.where(is_same, 1, (at[:, None] - x)[:, None, :] / gaps).prod(axis=2)
    return np.einsum("vn,vnc->vc", weights, basis[near])


def _rows_of(coefficients: Coefficients, column: str) -> list[int]:
    """The coefficients of every term that uses the column."""
    if coefficients.data.study.traced_values is None:
        raise DataError(
            "This table was stored by release 0.3.0 or earlier, which did not keep the values "
            "behind its terms, so it has no curves. Run ratio_table on the data again."
        )
    uses = [{name for part in x.parts for name in part.columns} for x in coefficients.labels]
    rows = [row for row, columns in enumerate(uses) if column in columns]
    if not set(rows) & set(coefficients.reported):
        columns = sorted({name for row in coefficients.reported for name in uses[row]})
        raise DataError(
            f"No term of the formula uses a column {column!r}. Name one of {columns}, or put it in "
            "the formula. Terms that are only in covariates= have no curves."
        )
    for row in rows:
        term = coefficients.labels[row].term
        if len(term) > 1 or len(uses[row]) > 1:
            raise DataError(
                f"{column!r} has no one curve, because the term {':'.join(term)!r} makes its ratio "
                "depend on another variable. Leave that term out, or fit each subgroup apart."
            )
    return rows


def _trace_of(coefficients: Coefficients, column: str) -> tuple[int, Trace]:
    for position, fields in enumerate(coefficients.data.study.traces):
        trace = Trace(*fields)
        if trace.column == column:
            return position, trace
    raise DataError(
        f"{column!r} has no curve, because it enters the model as categories or text, or together "
        "with data from outside the frame. Its ratios are in describe(). For a curve, enter a "
        'column of numbers or dates, as in "bs(x, df=4)".'
    )
