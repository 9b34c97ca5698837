"""The result classes of the attributable and additive effects. `Result` has most of their code."""

import pandas as pd

from pandas_attrib.estimands.effect.attributable import EventCount
from pandas_attrib.results.base import Result


class CountResult(Result):
    """An attributable effect: the result of `displacement` or `rank_effect`.

    It has all the members of `Result`, and is the base class of `EffectResult`. Get one from
    ``df.attrib``; the constructor is not public.

    See Also
    --------
    Result : The p-value, confidence interval, sensitivity analysis, summary and plots.

    Notes
    -----
    The confidence limits and estimates are whole numbers, and the interval includes its limits.
    `params` and `conf_int` have two rows. ``attributable`` is the count, and ``fraction`` is its
    share of the total that the summary's conclusion names.

    Examples
    --------
    >>> from pandas_attrib import datasets
    >>> result = datasets.load("cadmium").attrib.rank_effect("microglobulin ~ exposed | pair")
    >>> result.conf_int().round(2)
                  lower   upper
    attributable  70.00  262.00
    fraction       0.25    0.95

    At least 70 comparisons, or 25% of them all, favour the exposed because of their exposure. The
    interval is one-sided, so its upper limit is simply the number that favour them.
    """


class EffectResult(CountResult):
    """The number of events caused by a treatment: the result of `effect` or `attributable_effect`.

    It has all the members of `CountResult`, and adds `worst_pattern` and `implied_gamma`.

    See Also
    --------
    Result : The p-value, confidence interval, sensitivity analysis, summary and plots.

    Examples
    --------
    >>> from pandas_attrib import datasets
    >>> result = datasets.load("pylori").attrib.effect("mi ~ seropositive | pair")
    >>> result.lower, round(result.test(2).pvalue, 3), round(result.test(3).pvalue, 3)
    (3, 0.046, 0.054)

    The lower 95% confidence limit is 3 cases, because a count of 2 is rejected and 3 is not.
    """

    _estimand: EventCount

    @property
    def implied_gamma(self) -> float:
        """The average bias that the test of the lower limit allows in the unattributed pairs.

        With ``calibration="average"`` it is at least `gamma` (Hasegawa and Small 2017, section
        4.3), and a worst-case analysis at this gamma can have a much lower limit. Otherwise it is
        `gamma`.
        """
        return self._estimand.implied_gamma(self.lower, self.gamma)

    def worst_pattern(self, value: int, gamma: float | None = None) -> pd.DataFrame:
        """The way to share `value` attributed events among the sets that is hardest to reject.

        Parameters
        ----------
        value : int
            The number of events attributed to the treatment.
        gamma : float, optional
            The hidden bias to allow for. By default it is the result's own.

        Returns
        -------
        DataFrame
            The columns of `MatchedSets.counts`, and ``attributed``: the number of events taken from
            each such set or, with ``direction="prevent"``, given back to it.

        Raises
        ------
        ValueError
            If `calibration`, `unbounded` or `monotone` was changed from its default.

        See Also
        --------
        test : The p-value for that number of events.

        Notes
        -----
        Testing no effect on the events that remain repeats ``test(value)``. A two-sided result
        gives the pattern of the side with the smaller p-value.

        There are two exceptions, and in both `test` gives the larger p-value. If a search stopped
        early, this is the worst pattern that it found, and `test` also allows for the others. With
        ``method="normal"`` in strata, `test` may use a mixture of two patterns.

        Examples
        --------
        >>> from pandas_attrib import datasets
        >>> result = datasets.load("pylori").attrib.effect("mi ~ seropositive | pair")
        >>> result.worst_pattern(3)
           size  treated  events  treated_events  attributed  count
        0     2        0       1               0           0    179
        1     2        1       1               0           0     67
        2     2        1       1               1           0     88
        3     2        1       1               1           1      3
        4     2        2       1               1           0    173

        All three events come from the 91 pairs in which only the case was exposed. The test of 3 is
        therefore McNemar's test of 88 pairs against 67.
        """
        count = int(self._estimand.search.checked(value))
        gamma = self._checked_gamma(gamma)
        side = self._inference.stronger_side(count, gamma)
        method = self._inference.method_at(gamma)
        rows = self._estimand.worst_pattern(count, gamma, side, method)
        columns = ["size", "treated", "events", "treated_events", "attributed", "count"]
        return pd.DataFrame(rows, columns=columns)


class AdditiveResult(Result):
    """A constant treatment effect, in the outcome's units: the result of `additive`.

    It has all the members of `Result`. Get one from ``df.attrib``; the constructor is not public.

    See Also
    --------
    Result : The p-value, confidence interval, sensitivity analysis, summary and plots.

    Notes
    -----
    `params` and `conf_int` have one row, ``effect``. A confidence limit is infinite on the open
    side of a one-sided interval, and wherever the study is too small to reject any value.

    Examples
    --------
    >>> from pandas_attrib import datasets
    >>> result = datasets.load("cadmium").attrib.additive("np.log2(microglobulin) ~ exposed | pair")
    >>> round(result.estimate, 1), round(result.lower, 1), round(result.upper, 1)
    (2.8, 1.5, 4.1)

    Cadmium is estimated to add 2.8 doublings to the marker (95% CI 1.5 to 4.1).
    """
