"""Accessor methods for effects averaged over people."""

from collections.abc import Hashable
from typing import Any

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.inference.settings import Settings
from pandas_attrib.results.base import Result
from pandas_attrib.study.formulas.roles import Columns
from pandas_attrib.study.outcomes import read_numbers_or_events


class AverageMethods(FrameMethods):
    def average_effect(
        self,
        formula: str | None = None,
        *,
        outcome: Hashable = None,
        treatment: Hashable = None,
        sets: Names = None,
        target: str = "treated",
        covariates: str | list[Hashable] | None = None,
        gamma: float = 1,
        alpha: float = 0.05,
        method: str = "auto",
        alternative: str = "two-sided",
        treated: Any = None,
        event: Any = None,
        missing: str = "drop",
        unit: Hashable = None,
    ) -> Result:
        """How large is the effect on average, if it may differ from person to person?

        The mean difference or, for a binary outcome, the risk difference. Each set needs one
        treated person or one control. It is a large-sample method, by Student's t: the result's
        `method` is "normal", and its `params` have one row, ``effect``.

        Parameters
        ----------
        target : {"treated", "controls", "all"}
            Whose effects to average.
        covariates : str or list of column names, optional
            Adjust the sets' differences for these by least squares, such as ``"age + C(site)"``.

        References
        ----------
        Fogarty (2020), Journal of the American Statistical Association 115.
        Fogarty (2023), Biometrics 79.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> result = datasets.load("home_birth").attrib.average_effect("induced ~ hospital | pair")
        >>> round(result.estimate, 3), round(result.lower, 3), round(result.upper, 3)
        (0.135, 0.078, 0.193)
        """
        settings = Settings.checked(gamma, alpha, method, alternative)
        columns = Columns(
            formula, outcome, treatment, sets, treated, event, missing, unit, None, caller()
        )
        study = read_numbers_or_events(self._frame, columns, covariates)
        return Result._of("average_effect", study, settings, target=target)
