"""Forming matched sets, and checking them."""

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from pandas_attrib.accessor.base import FrameMethods, Names, caller
from pandas_attrib.matching.balance import balance
from pandas_attrib.matching.balance_result import BalanceResult
from pandas_attrib.matching.match import match
from pandas_attrib.matching.propensity import propensity


class MatchingMethods(FrameMethods):
    def match(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: str | list[Hashable] | None = None,
        kind: str = "pair",
        controls: int = 1,
        max_controls: int | None = None,
        max_treated: int | None = None,
        distance: str | ArrayLike = "robust-mahalanobis",
        caliper: float | None = None,
        exact: Names = None,
        max_std_diff: float | None = None,
        within: Mapping[Any, float | timedelta] | None = None,
        propensity: Hashable = None,
        missing: str = "raise",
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
        max_std_diff : float, optional
            Keep the most treated people, each with `controls` controls, for whom no covariate nor
            the propensity logit has a larger standardised difference in `balance`. 0.1 is usual.
        within : mapping, optional
            The widest link in a column's own units, as in ``{"age": 5}``. Dates take a Timedelta.
        propensity : column name, optional
            Probabilities to use in place of the fitted propensity score.
        missing : {"raise", "indicator"}
            With "indicator", a missing covariate gets the mean and a column that marks it, or a
            category of its own.

        Returns
        -------
        pandas.Series
            Nullable integer set ids on the frame's index, missing for the unmatched.

        Warns
        -----
        DataWarning
            If people are left out, or a covariate is left unbalanced.

        References
        ----------
        Rosenbaum (1991), Journal of the Royal Statistical Society B 53, 597-610.

        Zubizarreta, Paredes and Rosenbaum (2014), for cardinality matching.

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
            max_std_diff=max_std_diff,
            within=within,
            propensity=propensity,
            missing=missing,
            namespace=caller(),
        )

    def propensity(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: str | list[Hashable] | None = None,
        missing: str = "raise",
        treated: Any = None,
    ) -> pd.Series:
        """How likely was each person to be treated? The score that `match` and `balance` fit.

        Parameters
        ----------
        formula : str, optional
            ``"treatment ~ age + sex"``, or the column names as `treatment` and `covariates`.
        missing : {"raise", "indicator"}
            As in `match`.

        Returns
        -------
        pandas.Series
            Probabilities from a logistic regression, on the frame's index. They are 0 or 1 where
            the covariates give away the group, and missing where the treatment is.

        Examples
        --------
        >>> import pandas as pd
        >>> df = pd.DataFrame({"z": [1, 0, 1, 0, 0, 0], "sex": list("ffmmmm")})
        >>> df.attrib.propensity("z ~ sex").round(2).tolist()
        [0.5, 0.5, 0.25, 0.25, 0.25, 0.25]
        """
        return propensity(
            self._frame,
            formula,
            treatment=treatment,
            covariates=covariates,
            treated=treated,
            missing=missing,
            namespace=caller(),
        )

    def balance(
        self,
        formula: str | None = None,
        *,
        treatment: Hashable = None,
        covariates: str | list[Hashable] | None = None,
        sets: Names = None,
        missing: str = "raise",
        treated: Any = None,
    ) -> BalanceResult:
        """Did matching balance the covariates?

        Parameters
        ----------
        formula : str, optional
            ``"treatment ~ age + sex | set"``, or the column names as `treatment`, `covariates`
            and `sets`. Without sets, the result is the balance before any match.
        missing : {"raise", "indicator"}
            As in `match`.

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
            missing=missing,
            treated=treated,
            namespace=caller(),
        )
