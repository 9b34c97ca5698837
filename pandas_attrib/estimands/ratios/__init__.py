"""Odds ratios and hazard ratios, crude or adjusted."""
