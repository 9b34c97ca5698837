"""How often `compare` takes subgroups to overlap, when they do and when they do not.

Run ``python -m tests.benchmarks.subgroup_overlap``.
"""

import numpy as np

from pandas_attrib.results.family.overlap import overlapping
from pandas_attrib.study.records import Source, Study

STUDIES = 300
OUTCOMES = {
    "binary": lambda y: (y > 0.5).astype(float),
    "rare": lambda y: (y > 1.7).astype(float),
    "whole numbers": lambda y: np.round(10 * y),
    "continuous": lambda y: y,
}


def layouts(rng, pairs):
    """For each way to define subgroups, which pairs are in each."""
    everyone = np.ones(pairs, dtype=bool)
    female, old = rng.random((2, pairs)) < [[0.5], [0.3]]
    is_known = rng.random((2, pairs)) < 0.95
    factors = [female, ~female, old, ~old]
    centre = rng.integers(10, size=pairs)
    return {
        "disjoint: halves": [np.arange(pairs) % 2 == x for x in range(2)],
        "disjoint: quartiles": [np.arange(pairs) % 4 == x for x in range(4)],
        "disjoint: 10 centres": [centre == x for x in np.unique(centre)],
        "overall, sex, age": [everyone, *factors],
        "sex, age": factors,
        "overall, sex, age; 5% missing": [everyone, *(factors & is_known.repeat(2, axis=0))],
        "women, older": [female, old],
    }


def study_of(outcomes):
    sets, place = np.divmod(np.arange(outcomes.size), 2)
    return Study(outcomes.ravel(), place == 0, sets, len(outcomes), Source("y", "z"))


def main():
    rng = np.random.default_rng(2026)
    for pairs in (100, 1000):
        print(f"\n| {pairs:,} pairs | " + " | ".join(OUTCOMES) + " |")
        found = {}
        for _ in range(STUDIES):
            latent = rng.normal([0.3, 0], size=(pairs, 2))
            for name, groups in layouts(rng, pairs).items():
                outcomes = (outcome(latent) for outcome in OUTCOMES.values())
                row = [bool(overlapping([study_of(y[x]) for x in groups])) for y in outcomes]
                found.setdefault(name, []).append(row)
        for name, rows in found.items():
            print(f"| {name} | " + " | ".join(f"{x:.1%}" for x in np.mean(rows, axis=0)) + " |")


if __name__ == "__main__":
    main()
