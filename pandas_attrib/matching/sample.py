"""The people to be matched or compared: their treatment and covariates, read from the frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.matching.differences import Columns, compare
from pandas_attrib.options import one_of
from pandas_attrib.study.balance_covariates import BalanceCovariates
from pandas_attrib.study.columns.binary import read_binary
from pandas_attrib.study.constraints import refuse_missing
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.formulas.labels import Part
from pandas_attrib.study.formulas.roles import Terms


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows in `keep`, which are those with a treatment.

    `covariates` has the mean in place of a missing number. See `NamedMatrix` for `observed`,
    `times` and `parts`.
    """

    keep: Bools
    is_treated: Bools
    covariates: Floats
    covariate_names: list[str]
    observed: dict[int, Bools]
    times: dict[str, str]
    parts: list[tuple[Part, ...]]
    treatment: str
    treated_value: str | None

    @property
    def is_indicator(self) -> Bools:
        """For each covariate, whether it is not a time and its observed values are all 0 or 1."""
        is_binary = np.array([((x == 0) | (x == 1)).all() for x, _ in self.columns()], dtype=bool)
        return is_binary & ~np.isin(self.covariate_names, list(self.times))

    def compare(self, weights: Floats | None = None) -> Columns:
        """The balance of the covariates' observed values."""
        return compare(self.covariates, self.is_treated, weights, self.observed)

    def columns(self) -> Iterator[tuple[Floats, Bools | slice]]:
        """Each covariate's observed values, and the rows that they are in."""
        for at, column in enumerate(self.covariates.T):
            rows = self.observed.get(at, slice(None))
            yield np.ascontiguousarray(column[rows]), rows


def read_sample(
    frame: pd.DataFrame,
    terms: Terms,
    treated: Any,
    namespace: Any,
    *,
    missing: str = "raise",
    copies: float = 3,
) -> Sample:
    """With ``missing="indicator"``, a missing covariate is filled in and marked.

    There must be memory for `copies` times the matrix of covariates.
    """
    one_of("missing", missing, ("raise", "indicator"))
    variable = read_term(frame, terms.treatment, namespace)
    binary = read_binary(variable.series, variable.name, role="treatment", one=treated)
    keep = np.ones(len(frame), dtype=bool) if binary.missing is None else ~binary.missing
    is_treated = binary.values[keep]
    if is_treated.all() or not is_treated.any():
        raise DataError(
            f"The treatment {variable.name!r} has {is_treated.sum():,} treated and "
            f"{(~is_treated).sum():,} controls, and both are needed. Check the rows and treated=."
        )
    covariates = BalanceCovariates(frame, terms.covariates, namespace)
    if missing == "raise":
        advice = 'pass missing="indicator" to fill them in and mark which were missing'
        for name, rows in covariates.missing().items():
            refuse_missing(name, rows & keep, frame.index, advice)
    matrix = covariates.named_matrix(keep, copies)
    return Sample(keep, is_treated, *matrix, variable.name, binary.label)
