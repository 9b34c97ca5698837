"""Randomization inference for matched studies. Importing it registers ``df.attrib``."""

__version__ = "0.1.0"
