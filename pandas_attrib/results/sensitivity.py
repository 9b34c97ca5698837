"""The sensitivity table: its rows, and the gammas that it shows when the user names none."""

import math
from collections.abc import Callable
from typing import Any

from pandas_attrib.errors import UnavailableError
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import GREATER, LESS

_STEPS_SHOWN = 4


def default_gammas(inference: Inference) -> list[float]:
    """Round numbers from 1 to a little past the sensitivity value, and the result's own gamma."""
    value = inference.sensitivity_value
    own = inference.settings.gamma
    if value == 1 or math.isinf(value):
        return sorted({1.0, 1.25, 1.5, 2.0, own})
    least_step = max((value - 1) / _STEPS_SHOWN, 0.01)
    unit = 10.0 ** math.floor(math.log10(least_step))
    step = next(size * unit for size in (1, 2, 2.5, 5, 10) if size * unit >= least_step)
    first = math.floor(1 / step) + 1
    last = math.floor(value / step + 1e-9) + 1
    return sorted({1.0, own, *(round(step * each, 10) for each in range(first, last + 1))})


def sensitivity_row(inference: Inference, gamma: float, refusals: set[str]) -> dict[str, Any]:
    """The answers at one gamma. A refused one is NaN, and its reason is added to `refusals`."""
    alpha = inference.settings.alpha
    return {
        "pvalue_max": inference.no_effect_pvalue(gamma),
        "estimate_low": or_nan(lambda: inference.estimate_range(gamma)[0], refusals),
        "estimate_high": or_nan(lambda: inference.estimate_range(gamma)[1], refusals),
        "lower": or_nan(lambda: inference.limit(gamma, alpha, GREATER), refusals),
        "upper": or_nan(lambda: inference.limit(gamma, alpha, LESS), refusals),
        "method": inference.method_at(gamma).value,
    }


def or_nan(answer: Callable[[], float], refusals: set[str]) -> float:
    try:
        return answer()
    except UnavailableError as refusal:
        refusals.add(str(refusal))
        return math.nan
