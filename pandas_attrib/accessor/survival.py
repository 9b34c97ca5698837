"""The accessor method for hazard ratios."""

from collections.abc import Hashable
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.ratios import HazardRatioResult
from pandas_attrib.study.follow_up import read_follow_up
from pandas_attrib.study.formulas.roles import Columns


class SurvivalMethods(FrameMethods):
    def hazard_ratio(
        self,
        formula: str | None = None,
        *,
        time: Hashable = None,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> HazardRatioResult:
        """By how much does the treatment multiply the hazard of the event, within sets?

        The formula is ``"Surv(time, event) ~ treatment | set"``, where the event is 0 for someone
        censored at that time. Without bias this is the stratified log-rank test, and Cox's estimate
        with the exact discrete likelihood for ties. Only pairs have ``method="exact"``.

        Parameters
        ----------
        time : column name, optional
            In place of ``Surv``: the length of follow-up, as numbers or durations. The outcome is
            then the event.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> leukemia = datasets.load("leukemia")
        >>> result = leukemia.attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug | pair")
        >>> round(result.estimate, 3), round(result.lower, 3), round(result.upper, 3)
        (0.167, 0.031, 0.571)
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        follow_up = read_follow_up(self._frame, columns, time)
        return HazardRatioResult._of("hazard_ratio", follow_up, settings)
