"""Covariate balance before and after matching, and the weights with which it is measured.

Only aggregates go into the result, so that it can be stored and shared without anyone's data.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError, warn
from pandas_attrib.matching.balance_result import BalanceResult
from pandas_attrib.matching.differences import (
    DEVIATIONS,
    Columns,
    compare_logit,
    effective_number,
    set_weights,
    stages,
)
from pandas_attrib.matching.logit_check import logit_flags
from pandas_attrib.matching.propensity import NoScoreError, fit_propensity
from pandas_attrib.matching.sample import Sample, read_sample
from pandas_attrib.options import one_of
from pandas_attrib.study.columns.ids import set_codes
from pandas_attrib.study.designs import how_sampled
from pandas_attrib.study.formulas import roles
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.formulas.roles import Term, Terms, read_terms
from pandas_attrib.study.rows import Gap, select_rows
from pandas_attrib.study.set_warnings import warn_of_markers

SCORE_BINS = 30
QUARTILES = np.array([0.25, 0.5, 0.75])
# A covariate that stays in this range is printed as a year, without a thousands separator.
YEARS = 1800, 2200


def balance(
    frame: pd.DataFrame,
    formula: str | None = None,
    *,
    treatment: Any = None,
    covariates: Any = None,
    sets: Any = None,
    treated: Any = None,
    missing: str = "raise",
    design: str = "auto",
    namespace: Any = None,
) -> BalanceResult:
    """The balance of the covariates. See ``df.attrib.balance``."""
    one_of("design", design, ("auto", "cohort", "case-control"))
    terms = read_terms(formula, treatment, covariates, sets, frame.columns)
    if not terms.covariates:
        raise DataError(
            'balance needs covariates, as in "treatment ~ age + sex | set" or the keywords '
            "treatment=, covariates= and sets=."
        )
    # The table needs no second copy of the covariates, and stands if the propensity model fails.
    sample = read_sample(frame, terms, treated, namespace, missing=missing, copies=1.1)
    is_treated = sample.is_treated
    ids = None
    weights = None
    facts: dict[str, Any] = {}
    if terms.sets:
        ids, weights, facts = _read_sets(frame, terms.sets, sample, namespace)
        facts["within_sets"] = np.array(
            [_within_sets(x, is_treated[rows], ids[rows]) for x, rows in sample.columns()]
        )
    columns = sample.compare(weights)
    design, only_sets = _design(frame, design, sample.treatment, facts.get("sets"), weights)
    score = {"failure": "A case-control study has none, since its groups are not treatments."}
    if design == "cohort":
        score = _propensity(sample, weights, ids)
    return BalanceResult(
        covariates=sample.covariate_names,
        parts=[[tuple(part) for part in parts] for parts in sample.parts],
        design=design,
        only_sets=only_sets,
        columns={name: x for name, x in columns.items() if name not in DEVIATIONS},
        deviations={name: x for name, x in columns.items() if name in DEVIATIONS},
        **_for_table_one(sample, weights),
        propensity=score,
        treatment=sample.treatment,
        treated_value=sample.treated_value,
        everyone=(int(is_treated.sum()), int((~is_treated).sum())),
        missing_treatment=int((~sample.keep).sum()),
        **facts,
    )


def matching_weights(frame: pd.DataFrame, columns: roles.Columns, target: str) -> pd.Series:
    """Each row's weight after matching. See ``df.attrib.weights``."""
    one_of("target", target, ("treated", "controls", "all"))
    named = columns.roles(frame.columns)
    if named.outcome is not None or not named.sets:
        raise DataError(
            'weights needs the treatment and the sets, and nothing before "~", as in '
            '"~ treatment | set" or the keywords treatment= and sets=.'
        )
    terms = Terms(named.treatment, [], list(named.sets))
    sample = read_sample(frame, terms, columns.treated, columns.namespace)
    weights = np.zeros(len(frame))
    _, weights[sample.keep], facts = _read_sets(
        frame, terms.sets, sample, columns.namespace, target
    )
    count = int((~sample.keep).sum())
    if count:
        warn(f"The weight is 0 in {count:,} of the rows, where {sample.treatment!r} is missing.")
    count = facts["in_one_sided_sets"]
    if count:
        warn(f"The weight is 0 in {count:,} of the rows, whose set lacks treated or controls.")
    return pd.Series(weights, index=frame.index, name="weight")


def _design(
    frame: pd.DataFrame, design: str, group: str, sets: str | None, weights: Floats | None
) -> tuple[str, bool]:
    """The design, and whether the frame holds only the sets and not those they were drawn from."""
    sampled = how_sampled(frame)
    if sampled and sampled.group != group:
        sampled = None
    if design == "auto":
        design = sampled.design if sampled else "cohort"
    if weights is None:
        return design, False
    is_all_matched = design == "case-control" and bool(weights.all())
    return design, is_all_matched or (sampled is not None and sets == "set")


def _read_sets(
    frame: pd.DataFrame, terms: list[Term], sample: Sample, namespace: Any, target: str = "treated"
) -> tuple[Ints, Floats, dict[str, Any]]:
    """Each person's set (0 for none) and weight, and what the summary says of the sets."""
    variables = [read_term(frame, term, namespace, is_id=True) for term in terms]
    names = [variable.name for variable in variables]
    key = set_codes([variable.series for variable in variables], names)
    gap = Gap("treatment", sample.treatment, ~sample.keep)
    rows = select_rows(frame, key, [gap], missing="drop")
    in_set = sample.keep if rows.keep is None else rows.keep
    warn_of_markers(key, names, np.bincount(key.codes[in_set], minlength=key.n_codes), rows)

    is_treated = sample.is_treated
    has_set = in_set[sample.keep]
    ids = np.zeros(len(is_treated), dtype=np.int64)
    weights = np.zeros(len(is_treated))
    ids[has_set] = key.compact(in_set)[0] + 1
    weights[has_set], n_sets = set_weights(ids[has_set], is_treated[has_set], target)
    if not n_sets:
        raise DataError(
            f"No set in {' + '.join(names)!r} has both a treated person and a control. Does it "
            "identify people instead of sets?"
        )
    return (
        ids,
        weights,
        {
            "sets": " + ".join(names),
            "n_sets": n_sets,
            "matched": tuple(
                int(np.count_nonzero(weights[side])) for side in (is_treated, ~is_treated)
            ),
            "effective_controls": effective_number(weights[~is_treated]),
            "in_one_sided_sets": int((weights[has_set] == 0).sum()),
        },
    )


def _within_sets(x: Floats, is_treated: Bools, ids: Ints) -> float:
    """The root mean square difference between a treated person and a control of the same set.

    Each treated person counts once, as in the rest of the table.
    """
    in_set = ids > 0
    x = x[in_set]
    is_treated = is_treated[in_set]
    ids = ids[in_set]
    n_controls = np.bincount(ids, ~is_treated)[ids]
    compared = is_treated & (n_controls > 0)
    if not compared.any():
        return np.nan

    def controls_mean(values: Floats) -> Floats:
        return np.bincount(ids, values * ~is_treated)[ids] / np.maximum(n_controls, 1)

    squares = (x - controls_mean(x)) ** 2
    return float(np.sqrt((squares + controls_mean(squares))[compared].mean()))


def _groups(is_treated: Bools, weights: Floats | None) -> Columns:
    """The weights that pick out each group at each stage, under its name in the table."""
    return {
        f"{group}_{stage}": weight * side
        for stage, weight in stages(is_treated, weights).items()
        for group, side in (("treated", is_treated), ("control", ~is_treated))
    }


def _for_table_one(sample: Sample, weights: Floats | None) -> dict[str, Any]:
    """What each covariate is, and in each group its quartiles and the share that is observed."""
    groups = _groups(sample.is_treated, weights)
    count = len(sample.covariate_names)
    quartiles = {group: np.full((count, 3), np.nan) for group in groups}
    observed = {group: np.ones(count) for group in groups}
    is_indicator = sample.is_indicator
    kinds = []
    for at, (x, rows) in enumerate(sample.columns()):
        kind = "year" if YEARS[0] <= x.min() and x.max() <= YEARS[1] else "number"
        kinds.append(sample.times.get(sample.covariate_names[at], kind))
        for group, weight in groups.items():
            if at in sample.observed:
                observed[group][at] = weight[rows].sum() / weight.sum()
            if is_indicator[at]:
                continue
            present = weight[rows] > 0
            if present.any():
                quartiles[group][at] = _quartiles(x[present], weight[rows][present])
    return {
        "is_indicator": is_indicator,
        "kinds": kinds,
        "quartiles": quartiles,
        "observed": observed,
    }


def _quartiles(x: Floats, weights: Floats) -> Floats:
    """As in pandas if the weights are equal, and otherwise as in statsmodels' DescrStatsW."""
    if np.ptp(weights) == 0:
        return np.quantile(x, QUARTILES)
    order = np.argsort(x)
    shares = weights[order].cumsum() / weights.sum()
    # Where the distribution function is flat at a quartile, the two ends are averaged.
    return x[order[shares.searchsorted([QUARTILES - 1e-10, QUARTILES + 1e-10])]].mean(axis=0)


def _propensity(sample: Sample, weights: Floats | None, ids: Ints | None) -> dict[str, Any]:
    """The logit's balance and the score's histograms, or the reason that there are none."""
    is_treated = sample.is_treated
    try:
        score = fit_propensity(sample.covariates, is_treated)
    except NoScoreError as error:
        return {"failure": error.cause}
    except DataError:  # The fit's copy of the covariates was refused.
        return {"failure": "Its model needs more memory than is available."}
    scores = expit(score.logit)
    finite = np.isfinite(score.logit)
    low, high = (scores.min(), scores.max()) if np.ptp(scores) > 1e-9 else (0, 1)
    edges = np.linspace(low, high, SCORE_BINS + 1)
    found = {
        "columns": compare_logit(score.logit, is_treated, weights),
        "separated": int((~finite).sum()),
        "edges": edges,
        "shares": {
            group: np.histogram(scores, edges, weights=weight)[0] / weight.sum()
            for group, weight in _groups(is_treated, weights).items()
        },
    }
    if weights is not None and ids is not None:
        found["flags"] = logit_flags(score, is_treated, weights)
        found["within_sets"] = _within_sets(score.logit[finite], is_treated[finite], ids[finite])
    return found
