"""Conditional logistic and stratified Cox regression, and the test of one of their coefficients.

Both log-likelihoods have the form b'T - K(b), with K convex. `logistic` and `cox` evaluate them,
`newton` maximises either, and `profile` turns the fits into p-values. Throughout, a design matrix
`x` has a row for each coefficient and a column for each person.
"""
