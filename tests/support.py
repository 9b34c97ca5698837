"""Studies for the tests to work on."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import MatchedSets, attributable_effect

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"


def shared_csv(name):
    path = SHARED / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project")
    return pd.read_csv(path)


def from_kinds(kinds):
    columns = ["size", "treated", "events", "treated_events", "count"]
    return MatchedSets.from_counts(pd.DataFrame(kinds, columns=columns))


def effect_of(sets, **options):
    """The effect on sets given one by one as (size, treated, events, treated_events)."""
    return attributable_effect(from_kinds([(*each, 1) for each in sets]), **options)


def design_frame(shapes):
    """Columns `set` and `z` for sets given as (size, treated)."""
    return pd.DataFrame(
        [(number, int(place < m)) for number, (n, m) in enumerate(shapes) for place in range(n)],
        columns=["set", "z"],
    )


def random_shapes(rng, design, sets):
    def shape():
        size = int(rng.integers(2, 6))
        return {
            "pairs": (2, 1),
            "controls": (size, 1),
            "full": (size, int(rng.choice([1, size - 1]))),
            "strata": (size + 1, int(rng.integers(1, size + 1))),
        }[design]

    if design == "unmatched":
        return [(2 * sets + 1, int(rng.integers(2, 2 * sets)))]
    return [shape() for _ in range(sets)]


def random_frame(rng, design, sets, *, effect=1.0, decimals=None):
    """Columns `set`, `z` and a continuous `y`, which `decimals` makes tied."""
    frame = design_frame(random_shapes(rng, design, sets))
    y = rng.normal(size=len(frame)) + effect * frame["z"]
    return frame.assign(y=y if decimals is None else np.round(y, decimals))
