"""Inverts any test into limits, estimates and sensitivity values. It knows no estimand."""
