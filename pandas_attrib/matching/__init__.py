"""Optimal matching, and the balance that it achieves."""

from pandas_attrib.matching.balance_result import BalanceResult

__all__ = ["BalanceResult"]
