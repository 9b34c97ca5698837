"""Reading formulas such as "outcome ~ treatment | set".

`roles` splits a formula into its terms, and `expressions` evaluates each term on the frame.
"""
