"""The saddlepoint search for the worst pattern, against the exact search.

Run ``python -m tests.benchmarks.pattern_search``. The second table shows what is lost if only the
central tilt is tried.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.patterns import PatternNull, Patterns, saddlepoint

# Layout: the range of the number of sets, and the largest set.
LAYOUTS = {
    "full match": ((6, 26), 21),
    "small strata": ((3, 10), 13),
    "large strata": ((2, 5), 70),
    "one treated": ((8, 200), 21),
}


class Comparison(NamedTuple):
    layout: str
    design: str
    exact: float
    ratio: float


def random_kinds(rng, layout):
    number, largest = LAYOUTS[layout]
    size = rng.integers(2, rng.choice([largest // 3, largest]) + 1, rng.integers(*number))
    treated = {
        "full match": np.where(rng.random(len(size)) < 0.5, 1, size - 1),
        "one treated": np.ones_like(size),
    }.get(layout, rng.integers(1, size))
    hits = rng.binomial(treated, rng.uniform(0.2, 0.9))
    others = rng.binomial(size - treated, rng.uniform(0.05, 0.7))
    return Kinds.of_sets(size, treated, hits + others, hits)


def comparisons(studies):
    """Random hypotheses on both sides, with most of the large p-values passed over."""
    rng = np.random.default_rng(0)
    for _ in range(studies):
        layout, design = rng.choice(list(LAYOUTS)), rng.choice(["cohort", "cases"])
        patterns = Patterns(random_kinds(rng, layout), removes=design == "cases")
        if not patterns.search.is_exact_feasible:
            continue
        gamma = rng.choice([1, 1.3, 2, 3, 6])
        for side in (1, -1):
            for value in rng.permutation(patterns.treated_events)[:10].tolist():
                if not patterns.searched(value, side):
                    continue
                null = PatternNull(patterns, value, gamma, side)
                exact, method = null.exact_tail()
                if method == "exact" and (exact <= 0.2 or rng.random() < 0.2):
                    yield Comparison(layout, design, exact, null.saddlepoint_tail().pvalue / exact)


if __name__ == "__main__":
    for offsets in (saddlepoint._MEAN_OFFSETS, saddlepoint._MEAN_OFFSETS[:1]):
        saddlepoint._MEAN_OFFSETS = offsets
        found = pd.DataFrame(comparisons(1500))
        groups = found["ratio"].groupby(
            [found["design"], found["exact"].le(0.2).rename("p <= 0.2")]
        )
        print(f"Tilts: {len(offsets)}")
        print(groups.agg(tests="size", short=lambda ratio: (ratio < 1 - 1e-9).sum(), least="min"))
