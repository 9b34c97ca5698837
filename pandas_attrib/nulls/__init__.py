"""Bounds on null laws, in numpy and scipy alone."""
