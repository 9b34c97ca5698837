"""Effects averaged over people, whose own effects may differ in size and in sign.

Each estimand here applies one test, in `base`, to its own differences within sets.
"""
