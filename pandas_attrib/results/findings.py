"""The findings of an analysis: everything that its summary asserts, as numbers and flags.

This module decides what is true of a result. `sentences` and `summaries` only put that into words
and tables, so the findings can be tested for truth whatever their wording.
"""

import math
from typing import Any, Literal, NamedTuple

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import Settings, rejects
from pandas_attrib.nulls.methods import GREATER, LESS, Method, roughest
from pandas_attrib.progress import tracked
from pandas_attrib.results.sensitivity import default_gammas, sensitivity_row


class Interval(NamedTuple):
    """The confidence interval at one gamma, with the estimates and the p-value for no effect.

    `shape` is "point" if the limits are equal, "empty" if every value is rejected, and "refused"
    if the analysis gives no limits. `stated` holds, by side, the limits that bound the effect:
    those that were sought and are neither infinite nor, for a ratio, 0.
    """

    shape: Literal["interval", "point", "empty", "refused"]
    limits: tuple[float, float]
    stated: dict[int, float]
    estimates: tuple[float, float]
    pvalue: float
    # The less accurate of the methods behind the limits and the p-value.
    method: Method


class Sensitivity(NamedTuple):
    """The sensitivity value, and the side on which no effect is rejected."""

    value: float
    side: int
    # Whether that side contradicts a count's assumption that all effects have one sign.
    is_reversed: bool
    # For pairs: the two equal odds ratios of a covariate that would produce this much bias.
    amplification: float | None


class OtherWay(NamedTuple):
    """A significant two-sided test, without bias, on a side that the analysis cannot report."""

    side: int
    pvalue: float


class Findings(NamedTuple):
    by_gamma: dict[float, Interval]
    # "tied" if ties make the interval one point; "open at zero" if its limit of 0 is rejected.
    caveat: Literal["tied", "open at zero"] | None
    sensitivity: Sensitivity
    other_way: OtherWay | None
    # The odds ratio that accompanies a count of events.
    odds_ratio: Inference | None
    notes: list[str]
    refusals: list[str]
    cautions: list[str]
    # Those that apply only where gamma is above 1, because the method changes there.
    cautions_under_bias: list[str]


def findings_of(inference: Inference) -> Findings:
    estimand = inference.estimand
    settings = inference.settings
    ratio = odds_ratio(inference)
    refusals: set[str] = set()
    by_gamma = {
        gamma: interval_at(inference, gamma, refusals)
        for gamma in tracked(default_gammas(inference), "values of gamma")
    }
    own = by_gamma[settings.gamma]
    warned = cautions(inference)
    under_bias = []
    is_rough = inference.is_exact_only_without_bias and inference.method_at(2.0) is Method.NORMAL
    if is_rough and estimand.n_informative:
        under_bias = [x for x in estimand.cautions(settings, Method.NORMAL) if x not in warned]
    return Findings(
        by_gamma,
        caveat(inference, own),
        sensitivity(inference),
        other_way(inference, ratio),
        ratio,
        [*estimand.design_notes(), *estimand.notes(*own.limits, settings)],
        sorted(refusals),
        warned,
        under_bias,
    )


def interval_at(inference: Inference, gamma: float, refusals: set[str]) -> Interval:
    """The reason for any answer that is refused is added to `refusals`."""
    row = sensitivity_row(inference, gamma, refusals)
    is_ratio = inference.estimand.is_ratio
    limits = row["lower"], row["upper"]
    stated = {
        side: limit
        for side, limit in zip((GREATER, LESS), limits, strict=True)
        if side in inference.sides and math.isfinite(limit) and (limit or not is_ratio)
    }
    shape: Any = "refused"
    if not any(map(math.isnan, limits)):
        is_point = inference.is_point(gamma)
        shape = "empty" if inference.is_empty(gamma) else "point" if is_point else "interval"
    estimates = row["estimate_low"], row["estimate_high"]
    method = roughest([inference.method_at(gamma), inference.no_effect_method(gamma)])
    return Interval(shape, limits, stated, estimates, row["pvalue_max"], method)


def caveat(inference: Inference, interval: Interval) -> Literal["tied", "open at zero"] | None:
    """How tied outcomes make the interval for a real-valued effect misleading, if they do."""
    estimand = inference.estimand
    is_real_valued = inference.resolution and estimand.n_informative
    if not is_real_valued or interval.shape in ("empty", "refused"):
        return None
    if interval.shape == "point" and estimand.wording.if_none_fits:
        return "tied"
    is_open = 0 in interval.limits and rejects(interval.pvalue, inference.settings.alpha)
    return "open at zero" if is_open else None


def sensitivity(inference: Inference) -> Sensitivity:
    estimand = inference.estimand
    gamma = inference.sensitivity_value
    side = inference.stronger_side(estimand.no_effect, 1.0)
    is_reversed = side == LESS and estimand.extremes[0] == estimand.no_effect
    # The fixed point of `amplify` (Rosenbaum and Silber 2009).
    both = gamma + math.sqrt(gamma**2 - 1) if estimand.is_paired and 1 < gamma < math.inf else None
    return Sensitivity(gamma, side, is_reversed, both)


def odds_ratio(inference: Inference) -> Inference[Estimand] | None:
    """The two-sided analysis without bias that accompanies a count of events."""
    ratio = inference.estimand.odds_ratio
    plain = Settings(1.0, inference.settings.alpha, "auto", "two-sided")
    return None if ratio is None else Inference(ratio, plain)


def other_way(inference: Inference, ratio: Inference | None) -> OtherWay | None:
    estimand = inference.estimand
    side = -inference.sides[0]
    if len(inference.sides) == 2 and estimand.extremes[0] < estimand.no_effect:
        return None
    # If the tail probability on one side is under a half, the other is not small.
    if inference.tail(estimand.no_effect, 1.0, -side).pvalue < 0.5:
        return None
    # Weaker assumptions cost power, so the test of the odds ratio is used where there is one.
    test, its_side = (ratio, side * estimand.sign) if ratio else (inference, side)
    pvalue = 2 * test.tail(test.estimand.no_effect, 1.0, its_side).pvalue
    return OtherWay(side, pvalue) if rejects(pvalue, inference.settings.alpha) else None


def cautions(inference: Inference) -> list[str]:
    """The warnings of an analysis: those found on reading the data, and then the estimand's."""
    estimand = inference.estimand
    settings = inference.settings
    on_reading = estimand.data.source.cautions
    if estimand.n_informative == 0:
        return [*on_reading, estimand.wording.uninformative]
    return [*on_reading, *estimand.cautions(settings, inference.method_at(settings.gamma))]
