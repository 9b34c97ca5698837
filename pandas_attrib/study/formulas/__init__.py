"""Formulas: which column plays which role, and the value of each term."""
