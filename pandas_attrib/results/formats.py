"""How numbers are written in summaries and on plots."""

import math
from collections.abc import Callable
from functools import partial

from pandas_attrib.inference.answers import Inference


def effect_writer(inference: Inference) -> Callable[[float], str]:
    """Counts in full; other effects to a hundredth of the interval's width, whatever their size."""
    if inference.estimand.search.is_whole:
        return lambda count: "n/a" if math.isnan(count) else f"{count:,.0f}"
    gamma = inference.settings.gamma
    marks = [*inference.interval(gamma), *inference.estimate_range(gamma)]
    if inference.estimand.is_ratio:
        logs = [math.log(mark) for mark in marks if 0 < mark < math.inf]
        spread = max(logs, default=0) - min(logs, default=0)
        return partial(format_ratio, digits=max(3, 2 - math.floor(math.log10(spread or 1))))
    marks = [mark for mark in marks if math.isfinite(mark)]
    width = max(marks, default=0) - min(marks, default=0)
    if width == 0:
        return "{:z.10g}".format
    decimals = 2 - math.floor(math.log10(width))
    if abs(decimals) > 8:
        return lambda effect: f"{round(effect, decimals):z.15g}"
    return lambda effect: f"{effect:z,.{max(decimals, 0)}f}"


def format_ratio(ratio: float, digits: int = 3) -> str:
    """To so many significant digits, but with every digit before the point."""
    if not 1e-6 < ratio < 1e9:
        return f"{ratio:.{digits}g}"
    magnitude = math.floor(math.log10(float(f"{ratio:.{digits}g}")))
    return f"{ratio:,.{max(digits - 1 - magnitude, 0)}f}"


def format_confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.12g}%"


def format_gamma(gamma: float) -> str:
    return f"{gamma:.3f}" if 1 < gamma < 1.1 else f"{gamma:,.2f}"


def format_range(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
