"""The effect ratio: an instrument's effect on the outcome over its effect on the dose received.

A set's a is its difference in outcomes and b its difference in doses (Baiocchi, Small, Lorch and
Rosenbaum 2010, JASA 105; Kang, Kreuels, May and Small 2016, Annals of Applied Statistics 10). The
test stays valid if the instrument is weak, and the confidence set is then unbounded.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pandas_attrib.arrays import Floats
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.averages import prose
from pandas_attrib.estimands.averages.contrasts import ContrastOfMeans, Line
from pandas_attrib.estimands.averages.outcomes import Averaged, averaged, require_moderate
from pandas_attrib.estimands.wording import Wording, bias_assumption
from pandas_attrib.inference.settings import Settings, rejects
from pandas_attrib.nulls.mean_of_sets import MeanOfSetsNull
from pandas_attrib.nulls.methods import GREATER, Method, Null, Tail
from pandas_attrib.scores.set_differences import ByGroup
from pandas_attrib.study.outcomes import Doses, require_comparable


def build(record: Doses, settings: Settings, *, target: str) -> "EffectRatio":
    record = require_comparable(record)
    require_moderate(record.dose, record.dose_label)
    return EffectRatio(averaged("effect_ratio", record, target), settings, record)


@dataclass(frozen=True)
class _OneSidedNull(MeanOfSetsNull):
    """Which tail is tested follows from the sign of the difference in doses, which the data chose.

    So a one-sided test rejects only if a two-sided test establishes that sign.
    """

    on_dose: Null

    def tail(self, method: Method) -> Tail:
        on_dose = min(2 * self.on_dose.tail(method).pvalue, 1.0)
        return Tail(max(super().tail(method).pvalue, on_dose), method)


class EffectRatio(ContrastOfMeans):
    _has_dose = True

    def __init__(self, outcomes: Averaged, settings: Settings, doses: Doses) -> None:
        self._doses = doses
        self._is_one_sided = len(settings.sides) == 1
        super().__init__(outcomes, settings)

    def _observed_line(self) -> Line:
        """Both are negated if the instrument lowers the dose, so that the mean of b is positive."""
        a = self._adjusted_differences(self.outcomes.study.outcome)
        b = self._adjusted_differences(self._doses.dose)
        self._direction = -1 if self.outcomes.weights @ b < 0 else 1
        self._largest_dose_gap = float(np.abs(b).max())
        if self._largest_dose_gap <= 1e-10 * np.ptp(self._doses.dose):
            given = ", given the covariates" if self.adjustment else ""
            raise DataError(
                f"The dose {self._doses.dose_label!r} does not differ between the groups in any "
                f"set{given}, so the instrument is too "
                "weak to say anything about it. Check the column, or use average_effect."
            )
        return Line(self._direction * a, self._direction * b)

    def _fitting_errors(self, errors: Callable[[Floats], ByGroup]) -> Line:
        a = errors(self.outcomes.study.outcome).difference
        b = errors(self._doses.dose).difference
        return Line(self._direction * a, self._direction * b)

    def _responses(self, value: float) -> Floats:
        return self._direction * (self.data.outcome - value * self._doses.dose)

    def least_differences(self, signed: Floats, value: float, side: int) -> Floats:
        if self.is_bounded:
            toward = side * self._direction
            of_outcome = toward * self._least_means(toward).difference
            # The dose has no known range, so the largest gap seen stands in for one.
            return of_outcome - abs(value) * self._largest_dose_gap
        return super().least_differences(signed, value, side)

    def null(self, value: float, gamma: float, side: int) -> Null:
        if self._is_one_sided:
            return _OneSidedNull(self, value, gamma, side, self._on_dose(gamma))
        return super().null(value, gamma, side)

    def _on_dose(self, gamma: float) -> Null:
        """The test of no effect on the dose, which is that of an effect ratio of minus infinity."""
        return super().null(self._far_below, gamma, GREATER)

    @property
    def _far_below(self) -> float:
        return self.roots.start - self.roots.farthest

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        gamma = settings.gamma
        cautions = super().cautions(settings, method)
        if not self.varies or rejects(2 * self._on_dose(gamma).tail(method).pvalue, settings.alpha):
            return cautions
        return [
            f"The instrument {self.data.source.treatment!r} is weak: at gamma = {gamma:g}, the "
            f"data do not show that it changes {self._doses.dose_label!r}. The confidence interval "
            "is therefore unbounded, and the estimate means little. The two-sided p-value still "
            "tests whether the instrument changes the outcome.",
            *cautions,
        ]

    @cached_property
    def wording(self) -> Wording:
        dose = self._doses.dose_label
        on_outcome = self._direction * self.mean_a
        on_dose = self._direction * self.mean_b
        dose_terms = self.differences.shares * self.line.b
        strength = self.differences.moments_of(dose_terms, self._far_below).deviate ** 2
        statistic = f"F = {strength:,.1f}" if strength < 1e12 else "the same in every set"
        measure = "risk" if self.is_bounded else "mean"
        quantity = f"{measure} of {self.outcomes.name}"
        wording = prose.wording(
            self,
            self.adjustment,
            ("Dose", dose),
            ("Difference in outcome", f"{on_outcome:z.4g}"),
            ("Difference in dose", f"{on_dose:z.4g} (the instrument's strength; {statistic})"),
            title="Effect ratio, with an instrument",
            treatment="the instrument",
            quantity=f"Change in the {quantity} per unit of {dose}",
            measure=f"Change in the {measure} of the outcome per unit of {dose}",
            claim=f"each unit of {dose} changes the {quantity} by {{amount}}, on average over the "
            "changes in dose that the instrument causes",
            assumptions=(
                f"The instrument affects the outcome only through {dose} (the exclusion "
                "restriction).",
                "It moves nobody's dose the opposite way (monotonicity).",
            ),
        )
        bias = bias_assumption(self.data.n_sets, "each value of the instrument")
        return replace(
            wording,
            assumptions=(bias, *wording.assumptions[1:]),
            outcomes=wording.outcomes[:: self._direction],
        )
