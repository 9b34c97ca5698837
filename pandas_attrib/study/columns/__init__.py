"""Decoding one column: as yes or no, as numbers, or as ids."""
