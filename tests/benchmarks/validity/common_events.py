"""Level of the marginal hazard ratio and the rate ratio when most people have the event.

python -m tests.benchmarks.validity.common_events [--draws N] [--seed N]

The treatment has no effect, and those who have the event early have gamma times the odds of it. The
times are independent, or one frail person in each set comes first and the others are censored or
have it later. Cells are percentages, of one-sided tests at the 2.5% level.
"""

import argparse
import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from pandas_attrib.estimands import ESTIMANDS
from pandas_attrib.nulls.methods import GREATER
from pandas_attrib.study.survival.follow_up import FollowUp
from pandas_attrib.study.survival.person_time import summed_by_person
from tests.benchmarks.validity.coverage import seeded
from tests.benchmarks.validity.marginal import SETTINGS, rejects
from tests.benchmarks.validity.rates import Sets

DESIGNS = ("pairs", "1:4")


def levels(draws, seed):
    kinds = ("independent", "frail, censored", "frail, later")
    for design, kind, n_sets, gamma in itertools.product(DESIGNS, kinds, (15, 60), (1, 2, 6)):
        rng = seeded(seed, design, kind, n_sets, gamma)
        sets = Sets(design, n_sets, rng)
        is_frail = np.diff(sets.ids, prepend=-1) > 0
        found = []
        for _ in range(draws):
            times = rng.random(len(sets.ids))
            if kind != "independent":
                times += ~is_frail
            study = sets.study(times, sets.assign(rng, gamma, -times))
            study = replace(study, source=replace(study.source, status="d"))
            record = FollowUp(study, is_frail | (kind != "frail, censored"))
            estimands = (
                ESTIMANDS["hazard_ratio"](
                    record, SETTINGS, marginal=True, subdistribution=False, target="treated"
                ),
                ESTIMANDS["rate_ratio"](summed_by_person(record), SETTINGS, target="treated"),
            )
            found.append([rejects(each, 1, gamma, GREATER) for each in estimands])
        yield design, kind, n_sets, gamma, *(100 * np.mean(found, axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    columns = ["design", "times", "sets", "gamma", "hazard ratio", "rate ratio"]
    print(pd.DataFrame(levels(given.draws, given.seed), columns=columns).round(1).to_string())
