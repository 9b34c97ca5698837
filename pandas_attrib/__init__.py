"""Randomization inference for matched studies. Importing it registers ``df.attrib``.

The names below are the public interface. Every other module is internal, and may change.
"""

from pandas_attrib import datasets
from pandas_attrib.accessor import AttribAccessor, attributable_effect
from pandas_attrib.accessor.odds_ratios import odds_ratio
from pandas_attrib.calibration import amplify, average_gamma
from pandas_attrib.errors import DataError, DataWarning
from pandas_attrib.matching import BalanceResult
from pandas_attrib.results.base import Result
from pandas_attrib.results.benchmark import Benchmark
from pandas_attrib.results.classes import AdditiveResult, CountResult, EffectResult
from pandas_attrib.results.family.result import FamilyResult, compare
from pandas_attrib.results.hypothesis import ChiSquareTest, HypothesisTest
from pandas_attrib.results.ratios.hazards import HazardRatioResult
from pandas_attrib.results.ratios.rates import RateRatioResult
from pandas_attrib.results.ratios.ratio_table import RatioTable
from pandas_attrib.results.ratios.ratios import RatioResult
from pandas_attrib.results.versions import VersionsResult, VersionsTest
from pandas_attrib.study.matched_sets import MatchedSets

__version__ = "0.4.0"

__all__ = [
    "AdditiveResult",
    "AttribAccessor",
    "BalanceResult",
    "Benchmark",
    "ChiSquareTest",
    "CountResult",
    "DataError",
    "DataWarning",
    "EffectResult",
    "FamilyResult",
    "HazardRatioResult",
    "HypothesisTest",
    "MatchedSets",
    "RateRatioResult",
    "RatioResult",
    "RatioTable",
    "Result",
    "VersionsResult",
    "VersionsTest",
    "__version__",
    "amplify",
    "attributable_effect",
    "average_gamma",
    "compare",
    "datasets",
    "odds_ratio",
]
