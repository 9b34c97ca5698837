"""The public classes that add little but a name to the protocol."""

from pandas_attrib.results.base import Result


class CountResult(Result):
    """The result of `displacement` or `rank_effect`, and the base of `EffectResult`.

    Limits and estimates are ``int``. `params` and `conf_int` have two rows: ``attributable``, the
    count, and ``fraction``, its share of the total that the summary's finding names.
    """


class EffectResult(CountResult):
    """The result of `effect` or `attributable_effect`: events caused by the treatment."""

    @property
    def implied_gamma(self) -> float:
        """The worst-case bias that the test of the lower limit amounts to.

        Under ``calibration="average"`` it is the odds left for the pairs that the limit does not
        attribute (Hasegawa and Small 2017, section 4.3). Otherwise it is `gamma`.
        """
        return self._estimand.implied_gamma(self.lower, self.gamma)


class AdditiveResult(Result):
    """The result of `additive`: a constant effect, in the outcome's units.

    `params` and `conf_int` have one row, ``effect``. A limit is infinite on the open side, and
    wherever the study is too small to reject any value.
    """
