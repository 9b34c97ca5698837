"""Optimal matching, and the balance that it achieves."""

from pandas_attrib.matching.comparison import balance
from pandas_attrib.matching.forming import match
from pandas_attrib.matching.result import BalanceResult

__all__ = ["BalanceResult", "balance", "match"]
