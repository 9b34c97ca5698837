"""Forming matched sets, and checking them."""

from collections.abc import Hashable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.matching.balance import balance
from pandas_attrib.matching.balance_result import BalanceResult
from pandas_attrib.matching.match import match


class MatchingMethods(FrameMethods):
    def match(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: list[Hashable] | None = None,
        kind: str = "pair",
        controls: int = 1,
        max_controls: int | None = None,
        max_treated: int | None = None,
        distance: str | ArrayLike = "robust-mahalanobis",
        caliper: float | None = None,
        exact: Names = None,
        treated: Any = None,
    ) -> pd.Series:
        """Which sets should be formed? Optimal matching without replacement.

        Parameters
        ----------
        formula : str, optional
            ``"treatment ~ age + sex"``, or the column names as `treatment` and `covariates`.
        kind : {"pair", "full"}
            Give each treated person `controls` controls, or use everyone in sets that have one
            treated person or one control.
        max_controls, max_treated : int, optional
            The most of each in a set of a full match.
        distance : {"robust-mahalanobis", "mahalanobis", "propensity"} or array_like
            An array has a row per treated person and a column per control, in the frame's order,
            with ``inf`` for a forbidden link. The formula is then ``"treatment ~ 1"``.
        caliper : float, optional
            The widest link, in standard deviations of the logit of the propensity score.
        exact : column name or list of them, optional
            Columns to match exactly.

        Returns
        -------
        pandas.Series
            Nullable integer set ids on the frame's index, missing for the unmatched.

        References
        ----------
        Rosenbaum (1991), Journal of the Royal Statistical Society B 53, 597-610.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"z": [1, 1, 0, 0, 0], "age": [30, 60, 58, 45, 31]})
        >>> df.attrib.match("z ~ age", distance="mahalanobis").tolist()
        [1, 2, 2, <NA>, 1]
        """
        return match(
            self._frame,
            formula,
            treatment=treatment,
            covariates=covariates,
            treated=treated,
            kind=kind,
            controls=controls,
            max_controls=max_controls,
            max_treated=max_treated,
            distance=distance,
            caliper=caliper,
            exact=exact,
            namespace=caller(),
        )

    def balance(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: list[Hashable] | None = None,
        sets: Names = None,
        treated: Any = None,
    ) -> BalanceResult:
        """Did matching balance the covariates?

        Parameters
        ----------
        formula : str, optional
            ``"treatment ~ age + sex | set"``, or the column names as `treatment`, `covariates`
            and `sets`.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"z": [1, 1, 0, 0, 0], "age": [30, 60, 58, 45, 31]})
        >>> matched = df.assign(set=df.attrib.match("z ~ age"))
        >>> matched.attrib.balance("z ~ age | set").table.index.tolist()
        ['age']
        """
        return balance(
            self._frame,
            formula,
            treatment=treatment,
            covariates=covariates,
            sets=sets,
            treated=treated,
            namespace=caller(),
        )
