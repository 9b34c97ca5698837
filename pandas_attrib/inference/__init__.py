"""Turns any family of tests into confidence intervals, estimates and sensitivity values.

Nothing here depends on what is being estimated.
"""
