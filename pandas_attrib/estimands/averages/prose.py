"""The words that the averaged effects share: facts, assumptions, notes and warnings."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pandas_attrib.estimands.averages.base import AverageEstimand
from pandas_attrib.estimands.averages.outcomes import Averaged
from pandas_attrib.estimands.averages.student_check import LEVEL_CHECKED
from pandas_attrib.estimands.case_control import count_events
from pandas_attrib.estimands.event_counts import group_facts
from pandas_attrib.estimands.wording import (
    NO_INTERFERENCE,
    Note,
    Wording,
    bias_assumption,
    crossover_cautions,
)
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import Method
from pandas_attrib.scores.set_differences import Adjustment
from pandas_attrib.study.formulas.labels import Label

# A small sample may lack a skewed outcome's largest values. The number is a judgement: the aim for
# error rates, at most 1.25 times the level, applies from this many sets on.
_FEWEST_SETS = 50
# The summary points out a set with this many times the median weight, and this share of the total.
# Both are judgements, and change no number.
_HEAVY_SET = 10
_HEAVY_SHARE = 0.02
# A mean gap of more standard deviations than this leaves the answer to the regression's form,
# unless it is within this many standard errors of 0: the interval allows for gaps due to chance.
_WIDE_GAP = 0.1
_BEYOND_CHANCE = 3


def averaged_over(outcomes: Averaged) -> str:
    """Whose effects are averaged. It is never only those who happened to be treated."""
    study = outcomes.study
    is_even = len(study.shapes) == 1 and study.covariates is None
    if outcomes.target == "all" or is_even:
        return "everyone in these sets"
    return f"everyone in these sets (weighted to resemble the {outcomes.target})"


def wording(
    estimand: AverageEstimand,
    adjustment: Adjustment | None,
    *facts: tuple[str, str],
    assumptions: tuple[str, ...] = (),
    **own: Any,
) -> Wording:
    """The wording that these estimands share, with an estimand's own."""
    study = estimand.data
    outcomes = estimand.outcomes
    target = "everyone"
    if outcomes.target != "all":
        target += f", weighted to resemble the {outcomes.target}"
    facts = (("Average over", target), *outcomes.facts, *facts)
    if study.source.covariates:
        facts += (("Adjusted for", study.source.covariates),)
    if adjustment:
        slopes = "slopes that may differ" if adjustment.lets_effect_vary else "the same slopes"
        assumptions += (
            "Across the gaps that the match leaves, the mean outcome is linear in the covariates, "
            f"with {slopes} with and without treatment.",
        )
    if not estimand.is_bounded:
        assumptions += ("No outcomes or effects far larger than those seen have been missed.",)
    freedom = estimand.differences.freedom
    degrees = "1 degree" if freedom == 1 else f"{freedom:,} degrees"
    if outcomes.bound:
        own.setdefault("outcomes", ("the event", "avoiding the event"))
    return Wording(
        assumptions=(
            bias_assumption(study.n_sets),
            *outcomes.assumptions,
            *assumptions,
            NO_INTERFERENCE,
        ),
        facts=facts,
        methods={
            Method.NORMAL: "large-sample: Student's t",
            Method.SADDLEPOINT: "approximate (saddlepoint)",
        },
        method_names={Method.NORMAL: "large-sample"},
        method_details={Method.NORMAL: f"{degrees} of freedom"},
        no_effect="no average effect",
        uninformative=f"No set is informative: the people in a set never differ in "
        f"{outcomes.name}. The data hold no evidence of an effect.",
        **own,
    )


def mean_facts(estimand: AverageEstimand, label: str) -> list[tuple[str, str]]:
    """The two weighted means that the estimate compares, before any adjustment."""
    study = estimand.data
    outcomes = estimand.outcomes
    is_weighted = any(np.ptp(outcomes.weights / count) for count in estimand.match.counts)
    facts: list[tuple[str, str]] = []
    if outcomes.is_risk and outcomes.n_events is None:
        facts += group_facts(count_events(study, study.outcome == 1), weighted=False)
        if not is_weighted:
            return facts
    error = np.std(estimand.match.differences(study.outcome)) / math.sqrt(study.n_sets)
    # Three significant digits of the interval's width.
    decimals = max(2 - math.floor(math.log10(4 * error if error > estimand.rounding else 1)), 0)
    form = f"z.{max(decimals - 3, 1)}%" if outcomes.is_risk else f"z,.{decimals}f"
    treated, controls = (
        format(estimand.differences.shares @ means, form)
        for means in estimand.match.means(study.outcome)
    )
    if is_weighted:
        label += ", weighted"
    if study.source.covariates:
        label += ", unadjusted"
    return [*facts, (label, f"{treated} (treated), {controls} (controls)")]


def notes(estimand: AverageEstimand, settings: Settings) -> list[str]:
    found: list[str] = []
    if estimand.may_keep_student and estimand.varies:
        flaw = estimand.student.first_flaw(settings.gamma)
        if flaw:
            found.append(_left_student(estimand, settings, flaw))
    shares = estimand.differences.shares
    if shares.max() > max(_HEAVY_SET * np.median(shares), _HEAVY_SHARE):
        said = (
            f"One set carries {shares.max():.0%} of the weight, which widens the confidence "
            "interval. Matching with max_controls= or max_treated= may give a narrower one."
        )
        found.append(Note("heavy_set", said))
    if settings.method == "normal" and estimand.varies:
        said = (
            "Student's t is checked only at this result's gamma. Under more bias it can give "
            'p-values that are too small, and so too large a sensitivity value; method="auto" '
            "allows for that."
        )
        found.append(Note("student", said))
    return found


def _left_student(estimand: AverageEstimand, settings: Settings, flaw: str) -> Note:
    student = Inference(estimand, replace(settings, method="normal"))
    # Three significant digits of the interval's width.
    decimals = max(2 - math.floor(math.log10(2 * estimand.roots.step)), 0)
    lower, upper = (f"{limit:z,.{decimals}f}" for limit in student.interval(settings.gamma))
    pvalue = student.no_effect_pvalue(settings.gamma)
    stated = f"= {pvalue:.3g}" if pvalue > 1e-300 else "< 1e-300"
    said = (
        f"{flaw}, so Student's t may be too confident here, and the method above allows for an "
        'extreme set that the sample happens to lack. Student\'s t (method="normal") gives the '
        f"interval {lower} to {upper}, and p {stated}."
    )
    return Note("left_student", said)


def cautions(estimand: AverageEstimand, settings: Settings, method: Method) -> list[str]:
    """The warnings about the outcome, and then any about the method."""
    found = [*estimand.outcomes.cautions, *crossover_cautions(estimand.data.source)]
    if not estimand.varies and (method is Method.NORMAL or not estimand.is_bounded):
        instead = 'method="auto"' if estimand.is_bounded else "additive"
        return [
            *found,
            "Every set has the same difference between its groups, so there is no standard "
            f"error. The confidence interval is the widest possible, and p = 1. Use {instead}.",
        ]
    level = settings.one_sided(settings.alpha)
    flaw = None
    advice = "Do not rely on a borderline result."
    if method is Method.NORMAL and (settings.method == "normal" or level < LEVEL_CHECKED):
        flaws = (estimand.student.flaw(settings.gamma, level, side) for side in settings.sides)
        flaw = next(filter(None, flaws), None)
        advice = 'Use method="saddlepoint".'
    elif not estimand.is_bounded and estimand.data.n_sets < _FEWEST_SETS:
        flaw = f"There are only {estimand.data.n_sets} sets"
    if flaw:
        found.append(
            f"{flaw}, so this large-sample method may give p-values that are too small and a "
            f"confidence interval that is too narrow. {advice}"
        )
    return found


def wide_gaps(outcomes: Averaged, adjustment: Adjustment) -> list[str]:
    """A warning that names the covariates on which the match left the groups far apart."""
    sizes = np.abs(adjustment.mean_gaps)
    is_wide = sizes > np.maximum(_WIDE_GAP, _BEYOND_CHANCE * adjustment.errors_of_gaps)
    if not is_wide.any():
        return []
    labels = [Label.restored(fields) for fields in outcomes.study.covariate_labels]
    # An old stored result has no name for each column.
    names = {label.column: repr(label.name) for label in labels}
    widest = np.argsort(-sizes * is_wide)[: min(is_wide.sum(), 3)]
    listed = ", ".join(f"{names.get(i, 'a covariate')} by {sizes[i]:.2f}" for i in widest)
    more = f", and {is_wide.sum() - 3} more" if is_wide.sum() > 3 else ""
    return [
        f"The match leaves the groups apart, in standard deviations: {listed}{more}. Regression "
        "mends such gaps only if the outcome is linear across them, and otherwise the confidence "
        'interval can be far off. Match more closely, as with max_std_diff="auto" or a caliper.'
    ]
