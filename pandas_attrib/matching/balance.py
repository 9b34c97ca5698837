"""Covariates compared between treated and controls, before and after matching."""

from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError
from pandas_attrib.matching.balance_result import BalanceResult
from pandas_attrib.matching.sample import read_sample, read_terms
from pandas_attrib.study.columns.ids import set_codes
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.rows import Gap, select_rows
from pandas_attrib.study.set_warnings import warn_of_markers


def balance(
    frame: pd.DataFrame,
    formula: str | None = None,
    *,
    treatment: Any = None,
    covariates: Any = None,
    sets: Any = None,
    treated: Any = None,
    namespace: Any = None,
) -> BalanceResult:
    """The balance of the covariates. See ``df.attrib.balance``."""
    terms = read_terms(formula, treatment, covariates, sets)
    if not terms.sets or not terms.covariates:
        raise DataError(
            'balance needs covariates and sets, as in "treatment ~ age + sex | set" or the '
            "keywords treatment=, covariates= and sets=."
        )
    sample = read_sample(frame, terms, treated, namespace)
    variables = [read_term(frame, term, namespace, is_id=True) for term in terms.sets]
    names = [variable.name for variable in variables]
    key = set_codes([variable.series for variable in variables], names)
    gap = Gap("treatment", sample.treatment, ~sample.keep)
    rows = select_rows(frame, key, [gap], missing="drop")
    in_set = sample.keep if rows.keep is None else rows.keep
    warn_of_markers(key, names, np.bincount(key.codes[in_set], minlength=key.n_codes), rows)

    is_treated, has_set = sample.is_treated, in_set[sample.keep]
    weights = np.zeros(len(is_treated))
    weights[has_set], n_sets = _weights(key.compact(in_set)[0], is_treated[has_set])
    if not n_sets:
        raise DataError(
            f"No set in {' + '.join(names)!r} has both a treated person and a control. Does it "
            "identify people instead of sets?"
        )
    return BalanceResult(
        covariates=sample.covariate_names,
        columns=_compare(sample.covariates, is_treated, weights),
        treatment=sample.treatment,
        treated_value=sample.treated_value,
        sets=" + ".join(names),
        n_sets=n_sets,
        everyone=(int(is_treated.sum()), int((~is_treated).sum())),
        matched=tuple(int(np.count_nonzero(weights[side])) for side in (is_treated, ~is_treated)),
        effective_controls=float(
            weights[~is_treated].sum() ** 2 / (weights[~is_treated] ** 2).sum()
        ),
        missing_treatment=int((~sample.keep).sum()),
        in_one_sided_sets=int((weights[has_set] == 0).sum()),
    )


def _weights(sets: Ints, is_treated: Bools) -> tuple[Floats, int]:
    """Each treated person weighs 1, and a set's controls together as much as its treated."""
    treated, controls = (np.bincount(sets, side) for side in (is_treated, ~is_treated))
    has_both = (treated > 0) & (controls > 0)
    weights = np.where(is_treated, 1.0, (treated / np.maximum(controls, 1))[sets])
    return weights * has_both[sets], int(has_both.sum())


def _compare(covariates: Floats, is_treated: Bools, weights: Floats) -> dict[str, Floats]:
    low, high = covariates.min(axis=0), covariates.max(axis=0)
    # The variance of a two-valued covariate only repeats its mean.
    is_binary = ((covariates == low) | (covariates == high)).all(axis=0)
    columns: dict[str, Floats] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        for stage, weight in (("before", np.ones(len(weights))), ("after", weights)):
            treated_mean, treated_variance = _moments(covariates, weight * is_treated)
            control_mean, control_variance = _moments(covariates, weight * ~is_treated)
            if stage == "before":
                spread = np.sqrt((treated_variance + control_variance) / 2)
            difference = treated_mean - control_mean
            columns |= {
                f"treated_{stage}": treated_mean,
                f"control_{stage}": control_mean,
                f"std_diff_{stage}": np.where(difference == 0, 0.0, difference / spread),
                f"var_ratio_{stage}": np.where(
                    is_binary, np.nan, treated_variance / control_variance
                ),
            }
    return columns


def _moments(covariates: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Weighted means and variances. With equal weights the divisor is n - 1."""
    values, shares = covariates[weights > 0], weights[weights > 0] / weights.sum()
    # Measured from one of its own values, a constant has exactly no variance.
    offsets = values - values[0]
    mean = shares @ offsets
    return values[0] + mean, shares @ (offsets - mean) ** 2 / (1 - shares @ shares)
