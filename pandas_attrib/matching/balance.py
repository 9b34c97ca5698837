"""Covariates compared between treated and controls, before and after matching."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.matching.balance_result import BalanceResult
from pandas_attrib.matching.differences import compare, compare_logit, effective_number, set_weights
from pandas_attrib.matching.propensity import propensity_logit
from pandas_attrib.matching.sample import Sample, read_sample
from pandas_attrib.study.columns.ids import set_codes
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.formulas.roles import Term, read_terms
from pandas_attrib.study.rows import Gap, select_rows
from pandas_attrib.study.set_warnings import warn_of_markers

SCORE_BINS = 30


def balance(
    frame: pd.DataFrame,
    formula: str | None = None,
    *,
    treatment: Any = None,
    covariates: Any = None,
    sets: Any = None,
    treated: Any = None,
    missing: str = "raise",
    namespace: Any = None,
) -> BalanceResult:
    """The balance of the covariates. See ``df.attrib.balance``."""
    terms = read_terms(formula, treatment, covariates, sets, frame.columns)
    if not terms.covariates:
        raise DataError(
            'balance needs covariates, as in "treatment ~ age + sex | set" or the keywords '
            "treatment=, covariates= and sets=."
        )
    # The table needs no second copy, and stands without the propensity score if that does.
    sample = read_sample(frame, terms, treated, namespace, missing=missing, copies=1.1)
    is_treated = sample.is_treated
    weights, facts = _read_sets(frame, terms.sets, sample, namespace) if terms.sets else (None, {})
    columns = compare(sample.covariates, is_treated, weights)
    return BalanceResult(
        covariates=sample.covariate_names,
        columns={name: x for name, x in columns.items() if not name.startswith("sd_")},
        deviations={name: x for name, x in columns.items() if name.startswith("sd_")},
        is_indicator=sample.is_indicator,
        propensity=_propensity(sample, weights),
        treatment=sample.treatment,
        treated_value=sample.treated_value,
        everyone=(int(is_treated.sum()), int((~is_treated).sum())),
        missing_treatment=int((~sample.keep).sum()),
        **facts,
    )


def _read_sets(
    frame: pd.DataFrame, terms: list[Term], sample: Sample, namespace: Any
) -> tuple[Floats, dict[str, Any]]:
    """Each person's weight after matching, and what the summary says of the sets."""
    variables = [read_term(frame, term, namespace, is_id=True) for term in terms]
    names = [variable.name for variable in variables]
    key = set_codes([variable.series for variable in variables], names)
    gap = Gap("treatment", sample.treatment, ~sample.keep)
    rows = select_rows(frame, key, [gap], missing="drop")
    in_set = sample.keep if rows.keep is None else rows.keep
    warn_of_markers(key, names, np.bincount(key.codes[in_set], minlength=key.n_codes), rows)

    is_treated, has_set = sample.is_treated, in_set[sample.keep]
    weights = np.zeros(len(is_treated))
    weights[has_set], n_sets = set_weights(key.compact(in_set)[0], is_treated[has_set])
    if not n_sets:
        raise DataError(
            f"No set in {' + '.join(names)!r} has both a treated person and a control. Does it "
            "identify people instead of sets?"
        )
    return weights, {
        "sets": " + ".join(names),
        "n_sets": n_sets,
        "matched": tuple(
            int(np.count_nonzero(weights[side])) for side in (is_treated, ~is_treated)
        ),
        "effective_controls": effective_number(weights[~is_treated]),
        "in_one_sided_sets": int((weights[has_set] == 0).sum()),
    }


def _propensity(sample: Sample, weights: Floats | None) -> dict[str, Any]:
    """The logit's balance and the score's histograms, or why there are none. Nobody's own score."""
    is_treated = sample.is_treated
    try:
        logit = propensity_logit(sample.covariates, is_treated)
    except DataError as error:
        return {"failure": str(error).partition(". ")[0] + "."}
    scores = expit(logit)
    low, high = (scores.min(), scores.max()) if np.ptp(scores) > 1e-9 else (0, 1)
    edges = np.linspace(low, high, SCORE_BINS + 1)
    stages = {"before": np.ones(len(scores))} | ({} if weights is None else {"after": weights})
    return {
        "columns": compare_logit(logit, is_treated, weights),
        "separated": int(np.isinf(logit).sum()),
        "edges": edges,
        "shares": {
            f"{group}_{stage}": np.histogram(scores, edges, weights=side * weight)[0]
            / (side @ weight)
            for stage, weight in stages.items()
            for group, side in (("treated", is_treated), ("control", ~is_treated))
        },
    }
