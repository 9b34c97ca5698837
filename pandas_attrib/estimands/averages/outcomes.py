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
from pandas_attrib.estimands.weights import person_weights, set_weights
from pandas_attrib.scores.set_differences import FullMatch
from pandas_attrib.scores.survival_curves import event_worth, pseudo_values
from pandas_attrib.study.outcomes import require_comparable
from pandas_attrib.study.records import People, Source, Study
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.horizons import at_risk, few_at_risk, read_horizon
from pandas_attrib.times import is_later

TARGETS = ("treated", "controls", "all")


@dataclass(frozen=True)
class Averaged:
    """A study reduced to the sets that have both groups, with a number for each person."""

    study: Study
    target: str
    # Each set's number of people in the target.
    weights: Floats
    # The outcomes lie between 0 and this, if they are bounded: 1 for a risk. For a rate, it is what
    # one more person's events would count for.
    bound: float | None
    # The outcome as a summary names it.
    name: str
    is_risk: bool
    n_informative: int
    # The least and the most that one treated person's outcome can count for, and one control's.
    # Censoring widens these, since an event that is seen then stands for others that are not.
    ranges: tuple[tuple[float, float], ...] = ((0.0, 1.0), (0.0, 1.0))
    # What the summary adds for a censored time.
    n_events: int | None = None
    facts: tuple[tuple[str, str], ...] = ()
    assumptions: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def match(self) -> FullMatch:
        study = self.study
        return FullMatch(study.treated, study.sets, study.set_treated, study.set_sizes)


def averaged(
    analysis: str, record: People, target: str, at: float | None = None, *, is_time: bool = False
) -> Averaged:
    """A censored time becomes the risk by `at` or, if `is_time`, the time without the event."""
    target = options.one_of("target", target, TARGETS)
    record = require_comparable(record)
    study = record.study
    require_matched_sets(analysis, study)
    weights = set_weights(study, target)
    if isinstance(record, FollowUp):
        return _at_a_time(record, target, weights, read_horizon(at, record), is_time)
    require_moderate(study.outcome, study.source.outcome)
    bound = 1.0 if ((study.outcome == 0) | (study.outcome == 1)).all() else None
    name = study.source.describe_outcome()
    return Averaged(study, target, weights, bound, name, bool(bound), study.count_informative())


def require_moderate(values: Floats, name: str) -> None:
    if not 1e-50 < (np.ptp(values) or 1) < 1e50:
        raise DataError(f"{name!r} is too large or too small to square. Change its units.")


def require_matched_sets(analysis: str, study: Study, instead: str = "") -> None:
    """`instead` says what serves unmatched groups and strata, if that is not known here."""
    source = study.source
    several = np.count_nonzero((study.set_treated > 1) & (study.set_sizes - study.set_treated > 1))
    if several:
        where = f"{several:,} of the sets in {source.sets!r} have"
        instead = instead or _without_matching(analysis, source)
        in_pieces = " If a person has several rows, pass unit=." if source.entry else ""
        raise DataError(
            f"{analysis} needs sets with one treated person or one control, but "
            f"{where if source.sets else 'unmatched data have'} several of both. Match first, as "
            f'with match(kind="full"), or use {instead}.{in_pieces}'
        )
    if study.n_sets < 2:
        raise DataError(
            f"{analysis} finds its standard error from the differences between sets, and only "
            f"one set has both values of {source.treatment!r}. Name the sets, or match first."
        )


def _without_matching(analysis: str, source: Source) -> str:
    """What does the job of `analysis` for unmatched groups or a few large strata."""
    if analysis == "effect_ratio":
        return "statsmodels.sandbox.regression.gmm.IV2SLS for two-stage least squares"
    data = "a few large strata" if source.sets else "unmatched groups"
    model = '"y ~ z + C(stratum)", df' if source.sets else '"y ~ z", df'
    if analysis == "rate_ratio":
        return (
            f"hazard_ratio, which takes strata and has rates(). For {data}, with a row for each "
            "person's y events in time t, the log rate ratio is in statsmodels.formula.api."
            f'poisson({model}, exposure=df["t"]).fit(cov_type="HC0")'
        )
    if source.time:
        return (
            "hazard_ratio, which takes strata and has risks(). One group's survival is in "
            'statsmodels.duration.survfunc.SurvfuncRight(df["t"], df["y"]).summary()'
        )
    effect = "difference"
    call = f'ols({model}).fit(cov_type="HC2")'
    if analysis == "risk_ratio":
        effect = "log risk ratio"
        call = f'poisson({model}).fit(cov_type="HC0")'
    return (
        "odds_ratio or additive, which take strata. For a plain table of risks, see statsmodels' "
        f"Table2x2. For {data}, the {effect} is in statsmodels.formula.api.{call}"
    )


def _at_a_time(
    record: FollowUp, target: str, weights: Floats, at: float, is_time: bool
) -> Averaged:
    study = record.study
    times = study.outcome
    own_weights = person_weights(study, target)
    curves = times, record.events, record.censored, study.treated, own_weights, at
    outcomes = pseudo_values(*curves, restricted_mean=is_time)
    worths = event_worth(*curves, restricted_mean=is_time)
    # An event adds its worth to a risk, and takes up to `at` times its worth from a mean time.
    ranges = tuple((at - at * worth, at) if is_time else (0.0, worth) for worth in worths)

    kinds = count_events(study, record.events & ~is_later(times, at))
    n_events = kinds.total(kinds.events)
    treated_events = kinds.total(kinds.treated_events)
    if not n_events:
        # Rounding error must not pass for a difference between the groups.
        outcomes[:] = at if is_time else 0.0
    is_informative = kinds.events > 0
    if not is_time:
        is_informative &= kinds.events < kinds.size

    remains = at_risk(record, at)
    left = (np.count_nonzero(remains & group) for group in (study.treated, ~study.treated))
    horizon = f"{record.time_label} = {at:,.10g}"
    facts = [
        ("Time", horizon),
        ("Curves", "Aalen-Johansen" if record.competing_label else "Kaplan-Meier"),
        (
            "Events by then",
            f"{treated_events:,} (treated), {n_events - treated_events:,} (controls)",
        ),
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
        bound=at if is_time else 1.0,
        name=f"{study.source.describe_event()} {'up to' if is_time else 'by'} {horizon}",
        is_risk=not is_time,
        n_informative=kinds.total(is_informative),
        ranges=ranges,
        n_events=n_events,
        facts=tuple(facts),
        assumptions=tuple(assumptions),
        cautions=tuple(few_at_risk(record, at)),
    )
