"""Outcomes become scores, in numpy and scipy alone."""
