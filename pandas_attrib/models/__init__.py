"""A module per estimand: the test of one value at one gamma, on one side."""
