"""The public classes that add little but a name to the protocol."""

import pandas as pd

from pandas_attrib.estimands.effect.attributable import EventCount
from pandas_attrib.results.base import Result


class CountResult(Result):
    """The result of `displacement` or `rank_effect`, and the base of `EffectResult`.

    Limits and estimates are ``int``. `params` and `conf_int` have two rows: ``attributable``, the
    count, and ``fraction``, its share of the total that the summary's finding names.
    """


class EffectResult(CountResult):
    """The result of `effect` or `attributable_effect`: events caused by the treatment."""

    _estimand: EventCount

    @property
    def implied_gamma(self) -> float:
        """The odds that the test of the lower limit gives the pairs that it does not attribute.

        Under ``calibration="average"`` it exceeds `gamma` (Hasegawa and Small 2017, section 4.3). A
        worst-case analysis at this gamma can have a much lower limit. Otherwise it is `gamma`.
        """
        return self._estimand.implied_gamma(self.lower, self.gamma)

    def worst_pattern(self, value: int, gamma: float | None = None) -> pd.DataFrame:
        """The way to attribute `value` events that is hardest to reject, as `test` finds it.

        The columns are those of `MatchedSets.counts`, with the kinds of set split by
        ``attributed``: the events taken from each such set or, with ``direction="prevent"``, given
        back to it. Testing no effect on what is left repeats ``test(value)``. A two-sided result
        gives the pattern of the side with the smaller p-value. It needs the default assumptions.

        With ``method="normal"`` it is the pattern with the smallest deviate. In strata that test
        may take a mixture of two patterns, whose deviate is a little smaller still.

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
        """
        count, gamma = int(self._estimand.search.checked(value)), self._checked_gamma(gamma)
        side, method = self._inference.stronger_side(count, gamma), self._inference.method_at(gamma)
        rows = self._estimand.worst_pattern(count, gamma, side, method)
        columns = ["size", "treated", "events", "treated_events", "attributed", "count"]
        return pd.DataFrame(rows, columns=columns)


class AdditiveResult(Result):
    """The result of `additive`: a constant effect, in the outcome's units.

    `params` and `conf_int` have one row, ``effect``. A limit is infinite on the open side, and
    wherever the study is too small to reject any value.
    """
