"""Number formats for summaries and plots. An effect is rounded to suit its interval's width."""

import math
from collections.abc import Callable
from decimal import ROUND_FLOOR, Context

from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import DESCRIPTIONS, GREATER, Method

# In place of each limit, where every value is rejected.
NONE_FITS = "none fits"
SIDEDNESS = {
    "greater": "one-sided (lower limit)",
    "less": "one-sided (upper limit)",
    "two-sided": "two-sided",
}
# Digits that may be added to tell a number from no effect.
_SPARE_DIGITS = 3


def effect_writer(inference: Inference, gamma: float | None = None) -> Callable[[float], str]:
    """A function that formats the effects of this analysis.

    Counts are given in full, and other effects to a hundredth of the width of the confidence
    interval at `gamma`. A ratio has at least three significant digits. Digits are added where
    rounding would make an effect look like no effect.
    """
    estimand = inference.estimand
    if estimand.search.is_whole:
        return lambda count: "n/a" if math.isnan(count) else f"{count:,.0f}"
    width = _width(inference, inference.settings.gamma if gamma is None else gamma)
    decimals = 2 - math.floor(math.log10(width or 1))
    if estimand.is_ratio:
        digits = max(3, decimals)
        return lambda ratio: _unlike(1, ratio, lambda more: format_ratio(ratio, digits + more))
    if width == 0:
        return _four_digits
    return lambda effect: _unlike(0, effect, lambda more: _fixed(effect, decimals + more))


def format_fraction(fraction: float, denominator: int) -> str:
    """To the nearest person, or three decimals if that is coarser, with two significant digits."""
    if not math.isfinite(fraction):
        return f"{fraction}"
    return f"{fraction:z,.{_fraction_decimals(fraction, denominator)}f}"


def format_percent(fraction: float, denominator: int) -> str:
    """The digits of `format_fraction`, as a percentage."""
    decimals = _fraction_decimals(fraction, denominator)
    return f"{round(fraction, decimals):z.{decimals - 2}%}"


def format_ratio(ratio: float, digits: int = 3) -> str:
    """To so many significant digits, but with every digit before the point."""
    if not 1e-6 < ratio < 1e9:
        return f"{ratio:.{digits}g}"
    magnitude = math.floor(math.log10(float(f"{ratio:.{digits}g}")))
    return f"{ratio:,.{max(digits - 1 - magnitude, 0)}f}"


def format_gamma(gamma: float) -> str:
    """A sensitivity value, rounded down: the test does not reject at any larger gamma."""
    digits = 4 if 1 < gamma < 1.1 else 3

    def write(more: int) -> str:
        downward = Context(prec=digits + more, rounding=ROUND_FLOOR)
        return format_ratio(float(downward.create_decimal(str(gamma))), digits + more)

    return _unlike(1, gamma, write)


def format_range(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def describe_method(inference: Inference, method: Method, *, with_details: bool = True) -> str:
    wording = inference.estimand.wording
    description = wording.methods.get(method, DESCRIPTIONS[method])
    if with_details and method in wording.method_details:
        return f"{description}, {wording.method_details[method]}"
    return description


def name_method(inference: Inference, method: Method) -> str:
    return inference.estimand.wording.method_names.get(method, method.value)


def _fraction_decimals(fraction: float, denominator: int) -> int:
    for_two_digits = 1 - math.floor(math.log10(abs(fraction) or 1))
    return max(2 if denominator <= 100 else 3, for_two_digits)


def _width(inference: Inference, gamma: float) -> float:
    """The approximate width of the two-sided interval, or 0 if it has no finite width."""
    marks = [*inference.interval(gamma), *inference.estimate_range(gamma)]
    if inference.estimand.is_ratio:
        marks = [math.log(mark) for mark in marks if mark > 0]
    elif len(inference.sides) == 1:
        # The limit that was not sought may be finite, as for a risk difference.
        del marks[1 if inference.sides == (GREATER,) else 0]
    marks = [mark for mark in marks if math.isfinite(mark)]
    width = max(marks, default=0) - min(marks, default=0)
    return 2 * width / len(inference.sides) if width > inference.resolution else 0.0


def _fixed(number: float, decimals: int) -> str:
    if abs(decimals) > 8:
        return f"{round(number, decimals):z.15g}"
    if decimals < 0 and 1000 <= abs(number) < math.inf:
        # Before the point, three significant digits are always kept.
        number = round(number, max(decimals, 2 - math.floor(math.log10(abs(number)))))
    return f"{number:z,.{max(decimals, 0)}f}"


def _four_digits(number: float) -> str:
    if not 1e-4 < abs(number) < 1e9:
        return f"{number:z.4g}"
    return f"{number:,.0f}" if abs(number) >= 999.95 else f"{number:.4g}"


def _unlike(other: float, number: float, write: Callable[[int], str]) -> str:
    """`write(0)`, or with the fewest more digits that tell `number` from `other`."""
    texts = (write(more) for more in range(_SPARE_DIGITS + 1) if number != other)
    return next((text for text in texts if float(text.replace(",", "")) != other), write(0))
