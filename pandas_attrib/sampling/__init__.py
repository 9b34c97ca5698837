"""Matched sets drawn from a register's dates.

`register.py` reads the dates, `draws.py` draws the controls, and `frames.py` lays out the result.
The designs are in `risk_set_designs.py` and `case_crossover.py`.
"""
