"""The speed of families and of power: ``python -m tests.benchmarks.families``."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

from pandas_attrib import DataWarning, compare
from pandas_attrib.inference.closed_testing import RULES

FORMULA, GAMMAS = "y ~ z | set", [1.5, 2, 2.5]
ANALYSES = {
    "`effect`": ("effect", True, {}),
    "`odds_ratio`": ("odds_ratio", True, {}),
    "`average_effect`": ("average_effect", False, {}),
    "signed rank": ("additive", False, {"statistic": "signed-rank"}),
    "Huber": ("additive", False, {}),
}


def pairs(n_pairs, effect, rng, *, is_binary):
    z = np.tile([1, 0], n_pairs)
    y = rng.normal(size=len(z)) + effect * z
    return pd.DataFrame({"set": np.arange(len(z)) // 2, "z": z, "y": y > 0.5 if is_binary else y})


def analysed(name, sizes, effects):
    (analysis, is_binary, options), rng = ANALYSES[name], np.random.default_rng(0)
    frames = [pairs(*each, rng, is_binary=is_binary) for each in zip(sizes, effects, strict=True)]
    return [getattr(frame.attrib, analysis)(FORMULA, **options) for frame in frames]


def seconds(function, *arguments):
    started = time.process_time()
    function(*arguments)
    return time.process_time() - started


def print_families():
    """Every member has an effect, so every one needs a sensitivity value. No result is reused."""
    print("| 100 subgroups of 51 to 150 pairs | separately, s | " + " | ".join(RULES) + " |")
    print("| --- " * (len(RULES) + 2) + "|")
    for name in ANALYSES:
        fresh = partial(analysed, name, range(150, 50, -1), np.linspace(0.7, 1.5, 100))
        alone = seconds(lambda results: [each.to_frame() for each in results], fresh())
        together = [
            seconds(lambda x, rule: compare(x, combine=rule).table, dict(enumerate(fresh())), rule)
            for rule in RULES
        ]
        ratios = " | ".join(f"{each / alone:.1f}" for each in together)
        print(f"| {name} | {alone:.2f} | {ratios} |", flush=True)


def print_power():
    """The gammas lie where power is neither 0 nor 1, so few draws are clear cases."""
    print("\n| 1,000 draws of 500 pairs | seconds | power |\n| --- | --- | --- |")
    for name in ANALYSES:
        (pilot,) = analysed(name, [5000], [0.58])
        started = time.process_time()
        power = pilot.power(500, GAMMAS, rng=0).iloc[0].round(2).tolist()
        print(f"| {name} | {time.process_time() - started:.1f} | {power} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    print_families()
    print_power()
