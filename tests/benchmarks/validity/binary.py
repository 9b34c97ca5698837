"""Populations with a binary outcome, for `effect` under each of its sets of assumptions."""

import itertools
import warnings
from collections import Counter
from functools import lru_cache, partial

import numpy as np

from pandas_attrib import DataWarning, MatchedSets, attributable_effect
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.records import Source, Tally
from tests.benchmarks.validity.assignments import CERTAIN, Design
from tests.benchmarks.validity.coverage import (
    ALTERNATIVES,
    APPROXIMATION,
    Case,
    seeded,
    with_warning,
)

# The share of people whose outcome the treatment changes.
EFFECTS = {"absent": 0.0, "rare": 0.15, "common": 0.6}
GAMMAS = (1, 2, 6)
DRAWS = 1000
SMALL = {
    "pairs": ((2, 1),) * 12,
    "controls": ((2, 1),) + ((3, 1),) * 3 + ((4, 1),) * 2,
    "full": ((3, 1),) * 3 + ((3, 2),) * 3,
    "strata": ((8, 4), (7, 3)),
    "unmatched": ((14, 6),),
}
# Too many patterns of effects for the exact search.
LARGE = {
    "full": ((3, 1), (3, 2), (2, 1), (21, 1), (6, 5)) * 30,
    "strata": ((30, 15), (40, 10)) * 5,
}


def cases():
    for draws, designs in (None, SMALL), (DRAWS, LARGE):
        for name, effect in itertools.product(designs, EFFECTS):
            if draws and effect == "absent":
                continue
            design = Design(designs[name])
            # Small pairs and tables have few distinct data sets, so more populations cost little.
            is_cheap = not draws and name in ("pairs", "unmatched")
            for copy in range(2 if is_cheap else 1):
                rng = seeded("binary", name, effect, draws, copy)
                fields = {"label": f"{name}, {effect}, population {copy + 1}", "draws": draws}
                makers = [_one_signed]
                if name in ("pairs", "controls", "unmatched"):
                    makers.append(_net)
                if name == "pairs":
                    makers.append(_unbounded)
                for make in makers:
                    for case in make(name, design, effect, fields, rng):
                        # Elsewhere each limit gets one of the gammas, at random.
                        turn = seeded(case.family, case.label, case.side).integers(len(GAMMAS))
                        if is_cheap or case.gamma == GAMMAS[turn]:
                            yield case
                if name == "pairs" and copy == 0:
                    yield from _average(design, effect, fields)


def _limits(effect):
    """The gammas and sides to try. No upper limit can miss a count of 0."""
    return itertools.product(GAMMAS, (1,) if effect == "absent" else (1, -1))


def _one_signed(name, design, effect, fields, rng):
    untreated = rng.random(design.nobs) < rng.uniform(0.25, 0.6)
    responds = rng.random(design.nobs) < EFFECTS[effect]
    treated = untreated | responds
    is_case = np.diff(design.sets, prepend=-1) > 0
    for gamma, side in _limits(effect):
        setting = design, gamma, side, fields
        yield _case("effect: cohort", untreated, treated, *setting)
        if name in ("pairs", "unmatched"):
            yield _case("effect: prevent", ~untreated, ~treated, *setting, direction="prevent")
        if name in ("pairs", "strata", "unmatched"):
            yield _case("effect: case-case", untreated, treated, *setting, sampling="case-case")
        if name in ("pairs", "controls", "full"):
            outcomes = is_case & ~responds, is_case
            yield _case("effect: case-referent", *outcomes, *setting, sampling="case-referent")


def _net(name, design, effect, fields, rng):
    untreated = rng.random(design.nobs) < rng.uniform(0.25, 0.6)
    treated = untreated ^ (rng.random(design.nobs) < EFFECTS[effect])
    targets = ("treated",) if name == "controls" else ("treated", "controls", "all")
    for gamma, side in itertools.product(GAMMAS, (1, -1)):
        for target in targets:
            setting = design, gamma, side, fields | {"label": f"{fields['label']}, {target}"}
            yield _case("effect: net", untreated, treated, *setting, monotone=False, target=target)
        if name == "unmatched":
            setting = untreated, treated, design, gamma, side, fields
            yield _case("effect: net, case-case", *setting, sampling="case-case", monotone=False)


def _unbounded(name, design, effect, fields, rng):
    """One discordant pair in twelve is certain to come out against the limit."""
    is_first = np.arange(design.nobs) % 2 == 0
    is_certain = design.sets % 12 == 0
    is_caused = (rng.random(design.nobs) < EFFECTS[effect]) & ~is_certain
    populations = {
        "cohort": (is_first, is_first | is_caused),
        "case-referent": (is_first & ~is_caused, is_first),
    }
    for sampling, (gamma, side) in itertools.product(populations, _limits(effect)):
        own = fields | {
            "label": f"{fields['label']}, {sampling}",
            "fixed_log_odds": side * CERTAIN * (is_certain & is_first),
        }
        setting = *populations[sampling], design, gamma, side, own
        yield _case(
            "effect: unbounded bias", *setting, sampling=sampling, certain=is_certain.sum() // 2
        )


def _average(design, effect, shared):
    """The caused cases count in the average at the least chance allowed, which is the worst."""
    pairs = len(design.shapes)
    is_first = np.arange(design.nobs) % 2 == 0
    is_caused = np.arange(pairs) >= pairs * (1 - EFFECTS[effect] / 2)
    spreads = {
        "equal": (np.full(pairs, 0.6), 0.0),
        "a third certain": (np.resize([1, 0.5, 0.5], pairs), 0.5),
        "both extremes": (np.resize([1, 0.02, 0.9, 0.3, 0.6], pairs), 0.0),
        "one certain": (np.where(np.arange(pairs) == 0, 1, 0.5), 0.5),
    }
    for spread, (chance, least) in spreads.items():
        mean = np.where(is_caused, least, chance).mean()
        log_odds = np.log(chance / np.maximum(1 - chance, np.exp(-CERTAIN)))
        fields = shared | {
            "label": f"{spread}, {effect}",
            "fixed_log_odds": np.where(is_caused, CERTAIN, log_odds)[design.sets] * is_first,
            "is_bounded": False,
        }
        outcomes = is_first & ~is_caused[design.sets], is_first
        setting = "effect: average bias", *outcomes, design, max(mean / (1 - mean), 1), 1
        options = {"calibration": "average", "min_probability": least}
        yield _case(*setting, fields, sampling="case-referent", **options)
        if effect == "absent":
            fields |= {"label": f"{spread}, cohort", "checks_limit": False}
            yield _case(*setting, fields, **options)


def effect_of(kinds, **options):
    """The result for sorted kinds of set. Checking them again would take most of the time."""
    result, is_warned = _stored_effect(kinds, **options)
    if is_warned:
        warnings.warn(APPROXIMATION, DataWarning, stacklevel=1)
    return result


@lru_cache(maxsize=20_000)
def _stored_effect(kinds, **options):
    sets = MatchedSets(tally=Tally(Kinds.of_rows(np.array(kinds)), Source("y", "z")), binary=True)
    return with_warning(partial(attributable_effect, sets, **options))


def _case(
    family, untreated, treated, design, gamma, side, fields, sampling="cohort", certain=0, **options
):
    target = options.get("target", "treated")
    sign = -1 if options.get("direction") == "prevent" else 1
    change = sign * (1 * treated - untreated)

    def tables(z):
        """Each set's size, treated, events and treated events."""
        event = np.where(z, treated, untreated)
        # A study of cases never sees those whom their exposure, or its lack, kept from being one.
        seen = np.ones_like(z) if sampling == "cohort" else event | (change == 0)
        return np.stack([design.totals(x) for x in (seen, z & seen, event, z & event)], axis=-1)

    settings = {"design": sampling, "gamma": gamma, "alternative": ALTERNATIVES[side], **options}

    def analyse(z):
        kinds = Counter(map(tuple, tables(z).tolist()))
        discordant = kinds[2, 1, 1, 1] + kinds[2, 1, 1, 0]
        share = certain / discordant if certain else 0
        rows = tuple(sorted((*kind, count) for kind, count in kinds.items() if kind[0]))
        return effect_of(rows, unbounded=share, **settings)

    def truths(z):
        return {"treated": z, "controls": ~z, "all": z | ~z}[target] @ change

    def sufficient(z):
        return np.sort(tables(z) @ (design.nobs + 1) ** np.arange(4), axis=1)

    scores = {"treated": untreated, "controls": treated, "all": 1 * untreated + treated}[target]
    return Case(
        family=family,
        design=design,
        gamma=gamma,
        side=side,
        scores=sign * 1.0 * scores,
        analyse=analyse,
        truths=truths,
        sufficient=sufficient,
        **fields,
    )
