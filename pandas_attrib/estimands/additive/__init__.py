"""A constant, additive effect, and its versions."""
