"""Null distributions, and their largest tail probability under a hidden bias of at most gamma.

A hypothesis and a value of gamma allow a family of null distributions for a test statistic. Each
module here describes one such family, and finds the member that gives the largest p-value. They
work on arrays, with numpy and scipy alone. `methods` defines the interface that they share.
"""
