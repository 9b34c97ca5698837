"""The paragraphs that close a summary: each of an analysis's `findings`, put into words."""

import math
from collections.abc import Callable

from pandas_attrib.estimands.wording import BOTH_LIMITS, format_confidence
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.report import format_pvalue
from pandas_attrib.results.findings import Findings, Interval, OtherWay, Sensitivity
from pandas_attrib.results.formats import (
    effect_writer,
    format_gamma,
    format_percent,
    format_ratio,
)

_CAVEATS = {
    "tied": "The interval is one point because many outcomes are tied, so it says little about "
    "effects that vary. {advice}",
    "open at zero": "The limit of 0 is itself rejected, though values just inside it are not.",
}


def paragraphs(inference: Inference, found: Findings) -> list[str]:
    """The conclusion first, and the assumptions last."""
    own = found.by_gamma[inference.settings.gamma]
    assumptions = enumerate(inference.estimand.wording.assumptions, start=1)
    return [
        " ".join([conclusion(inference, own), *caveat(inference, found.caveat)]),
        *other_way(inference, found.other_way),
        sensitivity(inference, found.sensitivity),
        *found.notes,
        *(f"Not shown: {refusal}" for refusal in found.refusals),
        *(f"Warning: {caution}" for caution in found.cautions),
        *(f"Above gamma 1: {caution}" for caution in found.cautions_under_bias),
        "Assumptions: " + " ".join(f"({n}) {text}" for n, text in assumptions),
    ]


def conclusion(inference: Inference, interval: Interval) -> str:
    """The confidence interval and the estimate or, where they are refused, the p-value."""
    settings = inference.settings
    wording = inference.estimand.wording
    proviso = f"if {wording.bias} is at most gamma = {settings.gamma:g}"
    if settings.gamma == 1:
        proviso = f"if there is no {wording.bias}"
    if interval.shape == "refused":
        pvalue = format_pvalue(interval.pvalue, settings.alpha)
        return f"The largest p-value for {wording.no_effect} is {pvalue}, {proviso}."
    level = format_confidence(settings.alpha)
    if interval.shape == "empty":
        return (
            f"No {wording.hypothesis} fits the data, {proviso}: every value is rejected, so the "
            f"{level} confidence set is empty. {wording.if_none_fits}"
        ).rstrip()
    write = effect_writer(inference, 1.0)
    claim = wording.claim
    how_much = amount(inference, interval, write)
    if wording.is_count_of_total:
        is_one = set(interval.stated.values()) == {1}
        claim = claim.replace("{were}", "was" if is_one else "were")
        if interval.stated == {GREATER: 0}:
            claim = f"it cannot be ruled out that {claim}"
            how_much = "none"
    said = f"With {level} confidence, {claim.replace('{amount}', how_much)}, {proviso}"
    if not inference.estimand.n_informative:
        return f"{said}."
    low, high = (_with_share(inference, end, write) for end in interval.estimates)
    estimate = f"is {low}" if low == high else f"ranges from {low} to {high}"
    return f"{said}; the estimate {estimate.replace('inf', 'infinity')}."


def amount(inference: Inference, interval: Interval, write: Callable[[float], str]) -> str:
    """The confidence interval as a phrase, such as "at least 3" or "between 3 and 9"."""
    limits = {side: _with_share(inference, x, write) for side, x in interval.stated.items()}
    if len(limits) == 2 and interval.shape == "point":
        return f"exactly {limits[GREATER]}"
    if len(limits) == 2:
        return f"between {limits[GREATER]} and {limits[LESS]}"
    if GREATER in limits:
        return f"at least {limits[GREATER]}"
    side = {"greater": " from below", "less": " from above"}.get(inference.settings.alternative, "")
    return f"at most {limits[LESS]}" if limits else f"an amount that the data cannot bound{side}"


def caveat(inference: Inference, found: str | None) -> list[str]:
    return [_CAVEATS[found].format(advice=inference.estimand.wording.if_none_fits)] if found else []


def sensitivity(inference: Inference, found: Sensitivity) -> str:
    """The sensitivity value and, for pairs, its reading as the two odds ratios of a covariate."""
    wording = inference.estimand.wording
    own = inference.settings.gamma
    hypothesis = f"hypothesis of {wording.no_effect}"
    if found.value == 1:
        test = "this one-sided test" if len(inference.sides) == 1 else "the test"
        return f"Even without {wording.bias}, {test} does not reject the {hypothesis}."
    rejected = "rejected"
    if found.is_reversed:
        rejected += ", in favour of an effect in the other direction,"
    if math.isinf(found.value):
        return f"The {hypothesis} is {rejected} under any amount of {wording.bias}."
    said = (
        f"The {hypothesis} is {rejected} under {wording.bias} of up to gamma = "
        f"{format_gamma(found.value)}, the sensitivity value"
    )
    said += f", and so not at gamma = {own:g}." if own > found.value else "."
    both = found.amplification
    if both is None:
        return said
    about = format_gamma(both) if both < 1.1 else format_ratio(both, 3 if both < 1.5 else 2)
    return (
        f"{said} A bias of that size would arise, for example, from an unobserved covariate that "
        f"multiplies the odds of {wording.treatment or _treatment(inference)} and the odds of "
        f"{wording.outcome(found.side)} each by about {about}."
    )


def other_way(inference: Inference, found: OtherWay | None) -> list[str]:
    if found is None:
        return []
    wording = inference.estimand.wording
    return [
        "The data point the other way: without hidden bias, a two-sided test associates "
        f"{wording.treatment or 'the ' + _treatment(inference)} with {wording.outcome(found.side)} "
        f"(p-value {format_pvalue(found.pvalue, inference.settings.alpha)}). "
        + (wording.other_way if found.side == LESS else BOTH_LIMITS)
    ]


def _with_share(inference: Inference, effect: float, write: Callable[[float], str]) -> str:
    estimand = inference.estimand
    if not estimand.wording.shows_share:
        return write(effect)
    share = format_percent(estimand.scales(effect)["fraction"], estimand.denominator)
    return f"{write(effect)} ({share})"


def _treatment(inference: Inference) -> str:
    return "treatment" if inference.estimand.design == "cohort" else "exposure"
