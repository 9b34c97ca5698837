"""Effects averaged over people, whose own effects may differ in size and in sign.

Each estimand here applies one test, in `base`, to its own differences within sets. Those that
compare means of an outcome share `contrasts`. The words that they share are in `prose`.
"""
