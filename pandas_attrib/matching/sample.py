"""The people to be matched or compared."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.options import one_of
from pandas_attrib.study.balance_covariates import BalanceCovariates
from pandas_attrib.study.columns.binary import read_binary
from pandas_attrib.study.columns.lookup import listing
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.formulas.roles import Terms


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows in `keep`, which are those with a treatment."""

    keep: Bools
    is_treated: Bools
    covariates: Floats
    covariate_names: list[str]
    treatment: str
    treated_value: str | None

    @cached_property
    def is_indicator(self) -> Bools:
        """For each column of `covariates`, whether it holds only 0 and 1."""
        return np.array([((x == 0) | (x == 1)).all() for x in self.covariates.T], dtype=bool)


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
    matrix, names = covariates.named_matrix(keep, copies)
    return Sample(keep, is_treated, matrix, names, variable.name, binary.label)


def refuse_missing(
    name: str, missing: Bools | None, labels: pd.Index, advice: str = "fill them in"
) -> None:
    if missing is not None and missing.any():
        raise DataError(
            f"{name!r} is missing in {missing.sum():,} of the rows (index "
            f"{listing(labels[missing], 3)}). Leave those rows out with dropna, or {advice}."
        )
