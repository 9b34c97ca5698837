"""The result of `additive`."""

from pandas_attrib.results.base import Result


class AdditiveResult(Result):
    """The result of `additive`: a constant effect, in the outcome's units.

    `params` and `conf_int` have one row, ``effect``. A limit is infinite on the open side, and
    wherever the study is too small to reject any value.
    """
