"""``df.attrib``: signatures and docstrings. Each method hands over at once."""

import pandas as pd

from pandas_attrib.accessor.additive import AdditiveMethods
from pandas_attrib.accessor.attributable import AttributableMethods, attributable_effect
from pandas_attrib.accessor.averages import AverageMethods
from pandas_attrib.accessor.matching import MatchingMethods
from pandas_attrib.accessor.odds_ratios import OddsRatioMethods
from pandas_attrib.accessor.survival import SurvivalMethods

__all__ = ["AttribAccessor", "attributable_effect"]


@pd.api.extensions.register_dataframe_accessor("attrib")
class AttribAccessor(
    AttributableMethods,
    AdditiveMethods,
    OddsRatioMethods,
    SurvivalMethods,
    AverageMethods,
    MatchingMethods,
):
    """Randomization inference for a long frame, with a row per person. Use it as ``df.attrib``.

    The methods share these parameters.

    Parameters
    ----------
    formula : str, optional
        ``"outcome ~ treatment | set"``. Without sets the study is one unmatched stratum. Terms may
        be expressions such as ``I(bmi > cutoff)``, which are evaluated as Python.
    outcome, treatment, sets : column names, optional
        In place of `formula`, and never evaluated. `sets` may be a list.
    treated, event : optional
        The value that means 1, where a column's coding is not obvious.
    missing : {"drop", "raise"}
        What to do with rows that lack an outcome or treatment. Rows without a set are unmatched:
        left out and counted.
    unit : column name, optional
        Identifies people, so that a person who appears twice is refused.
    gamma : float, default 1
        The hidden bias to allow for: the largest factor by which the odds of treatment differ
        between two people in a set.
    alpha : float, default 0.05
        The limits have confidence ``1 - alpha``.
    method : {"auto", "exact", "saddlepoint", "normal"}
        "auto" is exact, or a proven bound, wherever that is quick, and otherwise a close
        approximation. "exact" never approximates. "normal" is the papers' approximation.
    alternative : {"greater", "less", "two-sided"}
        Whether to find the lower limit, the upper limit or both.
    """
