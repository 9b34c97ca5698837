"""``df.attrib``: signatures and docstrings. Each method hands over at once."""

import pandas as pd

from pandas_attrib.accessor.additive import AdditiveMethods
from pandas_attrib.accessor.attributable import AttributableMethods, attributable_effect
from pandas_attrib.accessor.averages import AverageMethods
from pandas_attrib.accessor.matching import MatchingMethods
from pandas_attrib.accessor.odds_ratios import OddsRatioMethods
from pandas_attrib.accessor.sampling import SamplingMethods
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
    SamplingMethods,
):
    """Randomization inference and sensitivity analysis for a frame with a row per person.

    Use it as ``df.attrib``, after any import of `pandas_attrib`. An analysis takes a formula,
    ``"outcome ~ treatment | set"``, and returns a `Result`.

    ==========================  ================================================================
    To get                      use
    ==========================  ================================================================
    a match and its table 1     `match`, `balance`, `propensity`, `weights`, `sets`
    sets drawn from dates       `nested_case_control`, `matched_cohort`, `case_crossover`
    odds, hazard, rate ratios   `odds_ratio`, `hazard_ratio`, `rate_ratio`, `ratio_table`
    risks and means             `average_effect`, `risk_ratio`, `restricted_mean`
    an instrument's estimate    `effect_ratio`
    an attributable effect      `effect`, `displacement`, `rank_effect`
    a constant shift            `additive`, `versions`
    a yardstick for gamma       `benchmark`
    ==========================  ================================================================

    Examples
    --------
    >>> from pandas_attrib import datasets
    >>> df = datasets.load("home_birth")
    >>> df.attrib.effect("induced ~ hospital | pair").lower
    20

    With 95% confidence, planning a hospital birth caused at least 20 of the inductions of labour.
    """
