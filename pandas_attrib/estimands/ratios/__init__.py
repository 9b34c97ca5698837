"""Odds ratios and hazard ratios, crude or adjusted.

What is estimated is in `odds_ratio` and `hazard_ratio`. How it is tested is in `crude`, from 2x2
tables, and in `model_based`, from a `regression`. Each analysis joins one of each.
"""
