"""How strongly each measured covariate predicts the treatment and the outcome.

After Hsu and Small (2013, Biometrics 69, 803-811). A term's strength in a regression is the
difference that it makes to the linear predictor, and is turned into a log odds ratio.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit, log_ndtr, logit, logsumexp

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.ratios.regression import CoxRegression, LogisticRegression, Regression
from pandas_attrib.study.cases import Cases
from pandas_attrib.study.formulas.labels import Label
from pandas_attrib.study.records import People, Source, Storable, Study
from pandas_attrib.study.survival.follow_up import FollowUp

# The slope of the log odds against a normal deviate, at even odds.
_LOGIT_PER_PROBIT = 4 / math.sqrt(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Strengths(Storable, stored_as="strengths"):
    """The terms of a benchmark. The first five fields have an entry for each."""

    terms: tuple[str, ...]
    # The frame's columns that each term is computed from.
    columns: tuple[tuple[str, ...], ...]
    treatment_log_odds: Floats
    outcome_log_odds: Floats
    # The log of the bias from leaving a term out, were the event rare.
    log_rare_bias: Floats
    outcome_model: str
    nobs: int
    source: Source


def strengths_of(record: People) -> Strengths:
    study = record.study
    _check(record)
    of_treatment = _logistic(
        replace(study, source=replace(study.source, treatment="")), study.treated
    )
    labels = of_treatment.labels
    # The covariates, as (columns, people), in the order of the regressions' coefficients.
    x = np.asarray(study.covariates).T[[label.column for label in labels]]
    # A term that is constant or collinear has no coefficient, and so no strength.
    terms = [rows for rows in _whole_terms(labels) if set(rows) & set(of_treatment.rows)]
    if not terms:
        raise DataError(f"No term of {study.source.covariates!r} varies. Name other covariates.")

    of_outcome: Regression | None = None
    if isinstance(record, FollowUp):
        of_outcome = CoxRegression(study, record.events, record.entry, "auto")
    elif _has_two_values(study.outcome):
        of_outcome = _logistic(study, study.outcome == study.outcome.max())

    cautions = [*study.source.cautions, *of_treatment.cautions()]
    if of_outcome is None:
        outcome_slopes, outcome_log_odds = _linear_log_odds(study, x, of_treatment.rows, terms)
    else:
        outcome_slopes, outcome_log_odds = _log_odds(of_outcome, x, terms)
        cautions += of_outcome.cautions()
    treatment_slopes, treatment_log_odds = _log_odds(of_treatment, x, terms)
    share = study.treated.mean()
    log_rare_bias = [
        _log_rare_bias(treatment_slopes[rows] @ x[rows], outcome_slopes[rows] @ x[rows], share)
        for rows in terms
    ]
    return Strengths(
        terms=tuple(_name([labels[row] for row in rows]) for rows in terms),
        columns=tuple(_columns([labels[row] for row in rows]) for rows in terms),
        treatment_log_odds=treatment_log_odds,
        outcome_log_odds=outcome_log_odds,
        log_rare_bias=np.array(log_rare_bias),
        outcome_model="linear regression" if of_outcome is None else of_outcome.name,
        nobs=study.nobs,
        source=replace(study.source, cautions=tuple(dict.fromkeys(cautions))),
    )


def _check(record: People) -> None:
    study = record.study
    if study.source.sets:
        raise DataError(
            f"benchmark takes no sets, so remove {study.source.sets!r} from the formula. Use the "
            "whole frame: after matching, the covariates no longer predict the treatment."
        )
    if not study.covariate_labels:
        raise DataError('benchmark needs the measured covariates, as in covariates="age + sex".')
    varies = record.events.any() if isinstance(record, FollowUp) else np.ptp(study.outcome) > 0
    if not varies:
        raise DataError(
            f"The outcome {study.source.outcome!r} is the same for everyone, so no covariate "
            "predicts it. Check its coding, and any filter on the frame."
        )


def _logistic(study: Study, events: Bools) -> LogisticRegression:
    cases = Cases(replace(study, outcome=events.astype(float)), np.ones(study.nobs))
    return LogisticRegression(cases)


def _whole_terms(labels: list[Label]) -> list[list[int]]:
    """The coefficients of each term, with those of any terms that share a column with it.

    Taken apart, the strengths of ``age``, ``I(age**2)`` and ``age:sex`` would depend on the age
    that is called 0.
    """
    groups: dict[frozenset[str], list[int]] = {}
    for row, label in enumerate(labels):
        inputs = frozenset(_columns([label]))
        rows = [row]
        for linked in [other for other in groups if other & inputs]:
            inputs |= linked
            rows += groups.pop(linked)
        groups[inputs] = sorted(rows)
    return list(groups.values())


def _columns(labels: list[Label]) -> tuple[str, ...]:
    """The frame's columns behind these coefficients. A factor that uses none stands for itself."""
    parts = [part for label in labels for part in label.parts]
    return tuple(dict.fromkeys(name for part in parts for name in part.columns or [part.factor]))


def _name(labels: list[Label]) -> str:
    is_one_term = len({label.term for label in labels}) == 1
    return ":".join(labels[0].term) if is_one_term else " & ".join(_columns(labels))


def _has_two_values(values: Floats) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def _strengths(coefficients: Floats, x: Floats, terms: list[list[int]]) -> Floats:
    """The difference between each term's two contributions, or else two standard deviations."""
    contributions = (coefficients[rows] @ x[rows] for rows in terms)
    return np.array([np.ptp(c) if _has_two_values(c) else 2 * c.std() for c in contributions])


def _log_rare_bias(for_treatment: Floats, for_outcome: Floats, share_treated: float) -> float:
    """The log risk ratio that a term alone would cause, from its contributions to the log odds.

    A rare event gives most weight to a long tail, which two standard deviations do not cover. The
    event may lie at either end of the outcome.
    """
    log_odds = logit(share_treated) + for_treatment - for_treatment.mean()
    treated = log_expit(log_odds)
    controls = log_expit(-log_odds)
    imbalance = logsumexp(treated) - logsumexp(controls)
    return max(
        abs(logsumexp(treated + log_risk) - logsumexp(controls + log_risk) - imbalance)
        for log_risk in (for_outcome, -for_outcome)
    )


def _log_odds(regression: Regression, x: Floats, terms: list[list[int]]) -> tuple[Floats, Floats]:
    """The coefficients, and each term's log odds ratio.

    A hazard ratio is an odds too: that one of two people has the event before the other.
    """
    model = regression.model
    fit = model.fit(regression.rows)
    slopes = fit.coefficients / model.units
    strengths = _strengths(slopes, x, terms)
    # Under separation, the size of a coefficient is only where the fit happened to stop.
    is_infinite = fit.is_infinite
    return slopes, np.where([is_infinite[rows].any() for rows in terms], np.inf, strengths)


def _linear_log_odds(
    study: Study, x: Floats, fitted: tuple[int, ...], terms: list[list[int]]
) -> tuple[Floats, Floats]:
    """The same, for the odds that the higher of two people on a term has the higher outcome."""
    design = np.column_stack([x[list(fitted)].T, study.treated])
    scale = design.std(axis=0)
    design = (design - design.mean(axis=0)) / scale
    outcome = study.outcome - study.outcome.mean()
    slopes, _, rank, _ = np.linalg.lstsq(design, outcome, rcond=None)
    residuals = outcome - design @ slopes
    sigma = math.sqrt(residuals @ residuals / max(study.nobs - rank - 1, 1))
    coefficients = np.zeros(len(x))
    coefficients[list(fitted)] = (slopes / scale)[:-1]
    # The difference between two people's errors has standard deviation sigma sqrt(2).
    coefficients /= sigma * math.sqrt(2)
    deviate = _strengths(coefficients, x, terms)
    return _LOGIT_PER_PROBIT * coefficients, log_ndtr(deviate) - log_ndtr(-deviate)
