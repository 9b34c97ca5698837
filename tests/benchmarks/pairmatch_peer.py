"""Time PairMatch on the counts given as JSON. speed.py runs this in PairMatch's own environment."""

import json
import sys
import timeit

from pair_match import PairedOutcomeTable, attributable_effect_interval


def limits(both, first, second, neither):
    table = PairedOutcomeTable(s00=neither, s01=second, s10=first, s11=both)
    interval = attributable_effect_interval(table, target="ATE", confidence=0.95, gamma=1.5)
    # It counts pairs where we count people.
    return [round(2 * end) for end in interval]


counts = json.loads(sys.argv[1])
seconds = min(timeit.repeat(lambda: limits(**counts), number=1, repeat=20))
print(json.dumps([seconds, limits(**counts)]))
