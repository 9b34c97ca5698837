"""The plain sentences of a summary."""

import math
from collections.abc import Callable
from dataclasses import replace

from pandas_attrib.estimands.wording import BOTH_LIMITS
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import rejects
from pandas_attrib.nulls.methods import GREATER, LESS, Method
from pandas_attrib.report import format_pvalue
from pandas_attrib.results.formats import (
    effect_writer,
    format_confidence,
    format_fraction,
    format_gamma,
    format_ratio,
)


def finding(inference: Inference, lower: float, upper: float) -> str:
    """What the limits say or, where they are refused, the p-value."""
    settings, estimand, wording = inference.settings, inference.estimand, inference.estimand.wording
    gamma = settings.gamma
    proviso = f"if {wording.bias} is at most gamma = {gamma:g}"
    if gamma == 1:
        proviso = f"if there is no {wording.bias}"
    if math.isnan(lower) or math.isnan(upper):
        pvalue = format_pvalue(inference.no_effect_pvalue(gamma), settings.alpha)
        return f"The largest p-value for {wording.no_effect} is {pvalue}, {proviso}."
    level = format_confidence(settings.alpha)
    if inference.is_empty(gamma):
        return (
            f"No {wording.hypothesis} fits the data, {proviso}: every value is rejected, so the "
            f"{level} confidence set is empty. {wording.if_none_fits}"
        ).rstrip()
    claim, how_much = wording.claim, amount(inference, lower, upper, effect_writer(inference, 1.0))
    if settings.alternative == "greater" and lower == 0 and claim.startswith("{amount} of"):
        claim, how_much = f"it cannot be ruled out that {claim}", "none"
    elif how_much in ("at least 1", "at most 1", "exactly 1"):
        claim = claim.replace(" were ", " was ", 1)
    said = f"With {level} confidence, {claim.replace('{amount}', how_much)}, {proviso}."
    if not inference.resolution or not estimand.n_informative:
        return said
    if wording.if_none_fits and inference.is_point(gamma):
        return (
            f"{said} The limits meet only because any other constant would part tied outcomes, "
            f"which says little about effects that vary. {wording.if_none_fits}"
        )
    return " ".join([said, *rejected_limit(inference, lower, upper)])


def rejected_limit(inference: Inference, lower: float, upper: float) -> list[str]:
    """Tied outcomes can hold a real-valued limit at 0 while the test rejects that very value."""
    settings = inference.settings
    is_at_zero = inference.resolution and 0 in (lower, upper)
    if is_at_zero and rejects(inference.no_effect_pvalue(settings.gamma), settings.alpha):
        return ["The limit of 0 is itself rejected, though values just inside it are not."]
    return []


def amount(inference: Inference, lower: float, upper: float, write: Callable[[float], str]) -> str:
    estimand = inference.estimand

    def with_share(limit: float) -> str:
        if not estimand.wording.shows_share:
            return write(limit)
        share = format_fraction(estimand.scales(limit)["fraction"], estimand.denominator)
        return f"{write(limit)} ({float(share):.{len(share.partition('.')[2]) - 2}%})"

    limits = {
        side: with_share(limit)
        for side, limit in ((GREATER, lower), (LESS, upper))
        if side in inference.sides and math.isfinite(limit) and (limit or not estimand.is_ratio)
    }
    if len(limits) == 2 and inference.is_point(inference.settings.gamma):
        return f"exactly {limits[GREATER]}"
    if len(limits) == 2:
        return f"between {limits[GREATER]} and {limits[LESS]}"
    if GREATER in limits:
        return f"at least {limits[GREATER]}"
    return f"at most {limits[LESS]}" if limits else "an amount that the data cannot bound"


def sensitivity(inference: Inference) -> str:
    """The sensitivity value and, for pairs, its reading as the two associations of a covariate."""
    estimand, wording = inference.estimand, inference.estimand.wording
    gamma, own = inference.sensitivity_value, inference.settings.gamma
    hypothesis = f"hypothesis of {wording.no_effect}"
    if gamma == 1:
        test = "this one-sided test" if len(inference.sides) == 1 else "the test"
        return f"Even without {wording.bias}, {test} does not reject the {hypothesis}."
    side = inference.stronger_side(estimand.no_effect, 1.0)
    rejected = "rejected"
    if side == LESS and estimand.extremes[0] == estimand.no_effect:
        rejected += ", in favour of an effect in the other direction,"
    if math.isinf(gamma):
        return f"The {hypothesis} is {rejected} under any amount of {wording.bias}."
    said = (
        f"The {hypothesis} is {rejected} under {wording.bias} of up to gamma = "
        f"{format_gamma(gamma)}, the sensitivity value"
    )
    said += f", and so not at gamma = {own:g}." if own > gamma else "."
    if not estimand.is_paired:
        return said
    # Where `amplify` returns the association that it was given.
    both = gamma + math.sqrt(gamma**2 - 1)
    about = format_gamma(both) if both < 1.1 else format_ratio(both, 3 if both < 1.5 else 2)
    return (
        f"{said} A bias of that size would arise, for example, from an unobserved covariate that "
        f"multiplies the odds of {_treatment(inference)} and the odds of {wording.outcome(side)} "
        f"each by about {about}."
    )


def odds_ratio(inference: Inference) -> Inference | None:
    """The two-sided analysis without bias that the summary of a count of events gives beside it."""
    ratio = inference.estimand.odds_ratio
    plain = replace(inference.settings, gamma=1.0, method="auto", alternative="two-sided")
    return None if ratio is None else Inference(ratio, plain)


def other_way(inference: Inference, ratio: Inference | None) -> list[str]:
    """Says so if the data show an effect in a direction that this analysis cannot report."""
    estimand, settings = inference.estimand, inference.settings
    side = -inference.sides[0]
    if len(inference.sides) == 2 and estimand.extremes[0] < estimand.no_effect:
        return []
    # If the tail on one side is under a half, the other is not small.
    if inference.tail(estimand.no_effect, 1.0, -side).pvalue < 0.5:
        return []
    # Weaker assumptions would blunt the test, so the odds ratio's stands in where there is one.
    test, its_side = (ratio, side * estimand.sign) if ratio else (inference, side)
    pvalue = 2 * test.tail(test.estimand.no_effect, 1.0, its_side).pvalue
    if not rejects(pvalue, settings.alpha):
        return []
    wording = estimand.wording
    return [
        "The data point the other way: without hidden bias, a two-sided test associates the "
        f"{_treatment(inference)} with {wording.outcome(side)} (p-value "
        f"{format_pvalue(pvalue, settings.alpha)}). "
        + (wording.other_way if side == LESS else BOTH_LIMITS)
    ]


def cautions(inference: Inference) -> list[str]:
    estimand, settings = inference.estimand, inference.settings
    on_reading = estimand.data.source.cautions
    if estimand.n_informative == 0:
        return [*on_reading, estimand.wording.uninformative]
    return [*on_reading, *estimand.cautions(settings, inference.method_at(settings.gamma))]


def warnings_and_assumptions(inference: Inference) -> list[str]:
    estimand, own = inference.estimand, cautions(inference)
    paragraphs = [f"Warning: {caution}" for caution in own]
    is_rough = inference.is_exact_only_without_bias and inference.method_at(2.0) is Method.NORMAL
    if is_rough and estimand.n_informative:
        approximate = estimand.cautions(inference.settings, Method.NORMAL)
        paragraphs += [f"Above gamma 1: {each}" for each in approximate if each not in own]
    assumptions = enumerate(estimand.wording.assumptions, start=1)
    return [*paragraphs, "Assumptions: " + " ".join(f"({n}) {text}" for n, text in assumptions)]


def _treatment(inference: Inference) -> str:
    return "treatment" if inference.estimand.design == "cohort" else "exposure"
