"""The plain sentences of a summary."""

import math

from pandas_attrib.calibration import amplify
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import GREATER, LESS, Method
from pandas_attrib.report import format_pvalue
from pandas_attrib.results.formats import effect_writer, format_confidence, format_gamma


def finding(inference: Inference, lower: float, upper: float) -> str:
    """What the limits say or, where they are refused, the p-value."""
    settings, estimand, wording = inference.settings, inference.estimand, inference.estimand.wording
    proviso = f"if {wording.bias} is at most gamma = {settings.gamma:g}"
    if settings.gamma == 1:
        proviso = f"if there is no {wording.bias}"
    if math.isnan(lower) or math.isnan(upper):
        return f"The p-value for no effect is {at_most(inference)}, {proviso}."
    claim, how_much = wording.claim, amount(inference, lower, upper)
    if lower > upper:
        claim = "no size of effect fits the data and the assumptions"
    elif settings.alternative == "greater" and lower == estimand.no_effect == estimand.extremes[0]:
        claim, how_much = f"it cannot be ruled out that {claim}", "none"
    elif how_much in ("at least 1", "at most 1"):
        claim = claim.replace(" were ", " was ", 1)
    claim = claim.replace("{amount}", how_much)
    return f"With {format_confidence(settings.alpha)} confidence, {claim}, {proviso}."


def at_most(inference: Inference) -> str:
    pvalue = inference.no_effect_pvalue(inference.settings.gamma)
    return f"at most {format_pvalue(pvalue).removeprefix('<')}"


def amount(inference: Inference, lower: float, upper: float) -> str:
    estimand, write = inference.estimand, effect_writer(inference)
    limits = {
        side: write(limit)
        + (f" ({estimand.scales(limit)['fraction']:.1%})" if estimand.wording.shows_share else "")
        for side, limit in ((GREATER, lower), (LESS, upper))
        if side in inference.sides and math.isfinite(limit) and (limit or not estimand.is_ratio)
    }
    if len(limits) == 2:
        return f"between {limits[GREATER]} and {limits[LESS]}"
    if GREATER in limits:
        return f"at least {limits[GREATER]}"
    return f"at most {limits[LESS]}" if limits else "an amount that the data cannot bound"


def sensitivity(inference: Inference) -> str:
    """The sensitivity value, read as the two associations of an unobserved covariate."""
    gamma, wording = inference.sensitivity_value, inference.estimand.wording
    side = inference.stronger_side(inference.estimand.no_effect, 1.0)
    is_opposed = side == LESS and inference.estimand.extremes[0] == inference.estimand.no_effect
    found = "the sign of an effect in the other direction" if is_opposed else "the finding"
    if math.isinf(gamma):
        return f"No amount of {wording.bias} would explain {found} away."
    if gamma == 1:
        gamma, test = 1.25, "the test"
        if inference.sides == (LESS,):
            sought = "a ratio below 1" if inference.estimand.is_ratio else "a negative effect"
            test = f"this test, which looks only for {sought},"
        opening = f"Even without {wording.bias}, {test} does not reject the hypothesis of "
        opening += f"{wording.no_effect}. For scale, gamma = {gamma}"
    else:
        opening = f"It would take {wording.bias} of gamma = {format_gamma(gamma)} to explain "
        opening += f"{found} away. That"
    # A round number near the point at which the two associations are equal.
    on_treatment = max(float(f"{gamma + math.sqrt(gamma**2 - 1):.2g}"), 1.1)
    on_outcome = float(f"{amplify(gamma, on_treatment):.3g}")
    treatment = "treatment" if inference.estimand.design == "cohort" else "exposure"
    return (
        f"{opening} is, for example, an unobserved covariate that multiplies the odds of "
        f"{treatment} by {on_treatment:g} and the odds of {wording.outcomes[side == LESS]} by "
        f"{on_outcome:g} (a reading that holds for pairs)."
    )


def cautions(inference: Inference) -> list[str]:
    if inference.estimand.n_informative == 0:
        return [inference.estimand.wording.uninformative]
    settings = inference.settings
    return inference.estimand.cautions(settings, inference.method_at(settings.gamma))


def warnings_and_assumptions(inference: Inference) -> list[str]:
    estimand, own = inference.estimand, cautions(inference)
    paragraphs = [f"Warning: {caution}" for caution in own]
    is_rough = inference.is_exact_only_without_bias and inference.method_at(2.0) is Method.NORMAL
    if is_rough and estimand.n_informative:
        approximate = estimand.cautions(inference.settings, Method.NORMAL)
        paragraphs += [f"Above gamma 1: {each}" for each in approximate if each not in own]
    assumptions = enumerate(estimand.wording.assumptions, start=1)
    return [*paragraphs, "Assumptions: " + " ".join(f"({n}) {text}" for n, text in assumptions)]
