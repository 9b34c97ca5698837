"""The result of an analysis whose effect is a ratio."""

from pandas_attrib.docstrings import shared_docs
from pandas_attrib.results.base import Result

LEUKEMIA = """
    >>> from pandas_attrib import datasets
    >>> leukemia = datasets.load("leukemia")
    >>> result = leukemia.attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug | pair")"""


class RatioResult(Result):
    """The result of an analysis whose effect is a ratio, such as `odds_ratio`. No effect is 1.

    `params` and `conf_int` have one row, named for the ratio, which holds the ratio and not its
    logarithm. An empty cell gives an estimate and a confidence limit of 0 or infinity.
    """

    @shared_docs(leukemia=LEUKEMIA)
    def sensitivity_value(self, value: float = 1, alpha: float | None = None) -> float:
        """The amount of hidden bias at which the test of a ratio stops rejecting.

        Parameters
        ----------
        value : float, default 1
            The hypothesised ratio. 1 is no effect.
        alpha : float, optional
            The significance level. By default it is the result's own.

        Returns
        -------
        float
            The largest gamma at which `value` is rejected, or 1.0 if it is not rejected even
            without hidden bias.

        See Also
        --------
        sensitivity : The p-value and confidence interval at several values of gamma.

        Examples
        --------
        $leukemia
        >>> round(result.sensitivity_value(), 2)
        1.75

        To explain the finding away, a hidden covariate would have to make one child of a pair 1.75
        times as likely, in odds, to get the drug.
        """
        return super().sensitivity_value(value, alpha)
