"""The gammas that a sensitivity analysis shows when the user names none."""

import math

_STEPS_SHOWN = 4


def gamma_grid(sensitivity_value: float, own_gamma: float) -> list[float]:
    """Round numbers from 1 to a little past the sensitivity value, and the result's own gamma."""
    if sensitivity_value == 1 or math.isinf(sensitivity_value):
        return sorted({1.0, 1.25, 1.5, 2.0, own_gamma})
    least_step = max((sensitivity_value - 1) / _STEPS_SHOWN, 0.01)
    unit = 10.0 ** math.floor(math.log10(least_step))
    step = next(size * unit for size in (1, 2, 2.5, 5, 10) if size * unit >= least_step)
    first, last = math.floor(1 / step) + 1, math.floor(sensitivity_value / step + 1e-9) + 1
    return sorted({1.0, own_gamma, *(round(step * each, 10) for each in range(first, last + 1))})
