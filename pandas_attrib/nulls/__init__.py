"""Families of null laws, each with its search for the worst member, in numpy and scipy alone."""
