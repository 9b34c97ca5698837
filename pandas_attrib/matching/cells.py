"""The figures of a balance table as text: numbers, years, dates and durations."""

from dataclasses import dataclass

import numpy as np

_PER_DAY = {"days": 1, "hours": 24, "minutes": 24 * 60, "seconds": 24 * 60 * 60}


@dataclass(frozen=True)
class CellFormat:
    """How one covariate is printed.

    `kind` is "number", "year", "date" or "duration"; the last two are held in days. `spread` is the
    pooled standard deviation, and `size` the larger absolute mean.
    """

    kind: str
    spread: float
    size: float

    def mean_and_sd(self, mean: float, sd: float) -> str:
        if self.kind == "date" and not np.isnan(sd):
            return f"{self._value(mean)} ({CellFormat('duration', self.spread, 0).mean(sd)})"
        return self._with_unit(
            self._value(mean) + ("" if np.isnan(sd) else f" ({self._value(sd)})")
        )

    def median_and_quartiles(self, lower: float, median: float, upper: float) -> str:
        text = f"{self._value(median)} [{self._value(lower)}, {self._value(upper)}]"
        return "" if np.isnan(median) else self._with_unit(text)

    def mean(self, mean: float) -> str:
        return self._with_unit(self._value(mean))

    def means(self, treated: float, control: float) -> list[str]:
        """Both means for the summary: numbers to the same decimal place, with about four digits."""
        size = max(abs(treated), abs(control))
        if self.kind != "number":
            return [self.mean(treated), self.mean(control)]
        if not np.isfinite(treated + control):
            return [fixed(treated, 3), fixed(control, 3)]
        if 0 < size < 0.01:
            return [f"{treated:.2e}", f"{control:.2e}"]
        decimals = max(0, 3 - int(np.log10(max(size, 1))))
        return [fixed(treated, decimals), fixed(control, decimals)]

    @property
    def _unit(self) -> str:
        """The longest unit of time of which there is at least one."""
        size = np.fmax(self.size, self.spread)
        return next((unit for unit, per_day in _PER_DAY.items() if size * per_day >= 1), "days")

    def _with_unit(self, text: str) -> str:
        return f"{text} {self._unit}" if text and self.kind == "duration" else text

    def _value(self, value: float) -> str:
        """To one decimal, or to as many as show two digits of the pooled standard deviation."""
        if self.kind == "date" and not np.isnan(value):
            # The margin keeps rounding error from turning midnight into the day before.
            return str(np.datetime64(int(np.floor(value + 1e-6)), "D"))
        factor = _PER_DAY[self._unit] if self.kind == "duration" else 1
        spread = factor * self.spread
        text = fixed(
            factor * value, max(1, 1 - int(np.floor(np.log10(spread)))) if spread > 0 else 1
        )
        return text.replace(",", "") if self.kind == "year" else text


def fixed(value: float, decimals: int) -> str:
    return "" if np.isnan(value) else f"{value:z,.{decimals}f}"
