"""The outcomes that are averaged: numbers, events, or pseudo-values in place of censored times.

A pseudo-value is the Kaplan-Meier or Aalen-Johansen estimate in a person's group, plus that
person's influence on it (Andersen, Klein and Rosthøj 2003, Biometrika 90, 15-27). Without censoring
it is the person's own outcome.
"""

from dataclasses import dataclass, replace

import numpy as np

from pandas_attrib import options
from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.case_control import count_events
from pandas_attrib.scores.survival_curves import pseudo_values
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.records import People, Study
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.horizons import at_risk, few_at_risk, read_horizon
from pandas_attrib.study.survival.risk_sets import is_later

TARGETS = {"treated": "the treated", "controls": "the controls", "all": "everyone"}


@dataclass(frozen=True)
class Averaged:
    """A study reduced to the sets that have both groups, with a number for each person."""

    study: Study
    target: str
    # Each set's number of people in the target.
    weights: Floats
    # The outcomes lie between 0 and this, if they are bounded: 1 for a risk.
    bound: float | None
    # The outcome as a summary names it.
    name: str
    is_risk: bool
    n_informative: int
    # What the summary adds for a censored time.
    n_events: int | None = None
    facts: tuple[tuple[str, str], ...] = ()
    assumptions: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


def averaged(
    analysis: str, record: People, target: str, at: float | None = None, *, is_time: bool = False
) -> Averaged:
    """A censored time becomes the risk by `at` or, if `is_time`, the time without the event."""
    target = options.one_of("target", target, TARGETS)
    record = require_comparable(record)
    study = record.study
    _require_matched_sets(analysis, study, is_censored=isinstance(record, FollowUp))
    treated, sizes = study.set_treated, study.set_sizes
    weights = {"treated": treated, "controls": sizes - treated, "all": sizes}[target].astype(float)
    if isinstance(record, FollowUp):
        return _at_a_time(record, target, weights, read_horizon(at, record), is_time)
    require_moderate(study.outcome, study.source.outcome)
    bound = 1.0 if ((study.outcome == 0) | (study.outcome == 1)).all() else None
    name = study.source.describe_outcome()
    return Averaged(study, target, weights, bound, name, bool(bound), study.count_informative())


def require_moderate(values: Floats, name: str) -> None:
    if not 1e-50 < (np.ptp(values) or 1) < 1e50:
        raise DataError(f"{name!r} is too large or too small to square. Change its units.")


def _require_matched_sets(analysis: str, study: Study, is_censored: bool) -> None:
    source, treated = study.source, study.set_treated
    if several := np.count_nonzero((treated > 1) & (study.set_sizes - treated > 1)):
        where = f"{several:,} of the sets in {source.sets!r} have"
        others = "odds_ratio or additive, which take strata. For a plain table of risks, see "
        others += "statsmodels.stats.contingency_tables.Table2x2 or StratifiedTable"
        if is_censored:
            others = "hazard_ratio, which takes strata. For a plain table of survival, see "
            others += "statsmodels.duration.survfunc.SurvfuncRight"
        elif analysis == "effect_ratio":
            others = "statsmodels.sandbox.regression.gmm.IV2SLS for two-stage least squares"
        raise DataError(
            f"{analysis} needs sets with one treated person or one control, but "
            f"{where if source.sets else 'unmatched data have'} several of both. Match first, as "
            f'with match(kind="full"), or use {others}.'
        )
    if study.n_sets < 2:
        raise DataError(
            f"{analysis} finds its standard error from the differences between sets, and only "
            f"one set has both values of {source.treatment!r}. Name the sets, or match first."
        )


def _at_a_time(
    record: FollowUp, target: str, weights: Floats, at: float, is_time: bool
) -> Averaged:
    study, times = record.study, record.study.outcome
    counts = study.set_sizes - study.set_treated, study.set_treated
    shares = np.column_stack([weights / count for count in counts]).ravel()
    outcomes = pseudo_values(
        *(times, record.events, record.censored, study.treated),
        shares[2 * study.sets + study.treated],
        at,
        restricted_mean=is_time,
    )
    kinds = count_events(study, record.events & ~is_later(times, at))
    events = kinds.total(kinds.treated_events), kinds.total(kinds.events - kinds.treated_events)
    if not sum(events):
        # Rounding error must not pass for a difference between the groups.
        outcomes[:] = at * is_time
    # The status as ``Surv(time, status)`` names it.
    time = record.time_label.removesuffix(" (days)")
    event = study.source.outcome[:-1].partition(f"({time}, ")[2] or "the event"
    remains = at_risk(record, at)
    left = (np.count_nonzero(remains & group) for group in (study.treated, ~study.treated))
    facts = [
        ("Time", f"{record.time_label} = {at:,.10g}"),
        ("Curves", "Aalen-Johansen" if record.competing_label else "Kaplan-Meier"),
        ("Events by then", "{:,} (treated), {:,} (controls)".format(*events)),
        ("Still at risk", "{:,} (treated), {:,} (controls)".format(*left)),
    ]
    assumptions = ["Within each group, censoring is unrelated to prognosis."]
    if record.competing_label:
        meaning = "time after it counts as without the event" if is_time else "cumulative incidence"
        facts.append(("Competing event", f"{record.competing_label} ({meaning})"))
    if record.censoring_label:
        assumptions.append(
            f"The statuses {record.censoring_label} are all treated as censoring. If one of them "
            "rules the event out, name it in competing=, or the risks will be too high."
        )
    return Averaged(
        replace(study, outcome=outcomes),
        target,
        weights,
        at if is_time else 1.0,
        f"{event} {'up to' if is_time else 'by'} {record.time_label} = {at:,.10g}",
        not is_time,
        kinds.total((kinds.events > 0) & (is_time | (kinds.events < kinds.size))),
        *(sum(events), tuple(facts), tuple(assumptions), tuple(few_at_risk(record, at))),
    )
