"""Level and power of the averaged effects by the whole route: a match, and then its analysis.

python -m tests.benchmarks.validity.average_routes {power,censoring,covariates} [--draws N]

Rates are percentages, of one-sided tests at the 2.5% level. Each case has one match, on which new
outcomes are drawn. Warnings are ignored, and counted where a column says so.
"""

import argparse
import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from pandas_attrib import DataError
from pandas_attrib.estimands import ESTIMANDS
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import GREATER, LESS, Method
from tests.benchmarks.validity.coverage import seeded
from tests.support import SHARED

CATHETER = SHARED / "data" / "catheter.csv"
MATCHES = {
    "caliper": {"caliper": 0.2},
    "pairs": {},
    "1:2": {"controls": 2},
    "1:4": {"controls": 4},
    "1:10": {"controls": 10},
    "full": {"kind": "full"},
}


def matched(design, rows, rng):
    """Two covariates and poor overlap. For 1:4 and 1:10 sets the treatment is rarer."""
    if design == "catheter":
        frame = pd.read_csv(CATHETER).drop(columns="survived").rename(columns={"rhc": "z"})
        formula = "z ~ " + " + ".join(frame.columns.drop("z"))
        frame["x"] = (frame.aps1 - frame.aps1.mean()) / frame.aps1.std()
    else:
        frame = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "w"])
        rarity = {"1:4": 2.8, "1:10": 3.6}.get(design, 1.2)
        frame["z"] = 1 * (rng.random(rows) < expit(frame.x + 0.4 * frame.w - rarity))
        formula = "z ~ x + w"
    options = MATCHES.get(design, MATCHES["full"])
    frame["s"] = frame.attrib.match(formula, distance="propensity", **options)
    return frame.dropna(subset="s").filter(["x", "w", "z", "s"]).reset_index(drop=True)


def in_target(frame, target):
    return {"treated": frame.z == 1, "controls": frame.z == 0, "all": frame.z >= 0}[target]


def covers(frame, analysis, formula, value, **options):
    try:
        result = getattr(frame.attrib, analysis)(formula, design="cohort", **options)
    except DataError:
        return True
    return result.test(value).pvalue > 0.05


def rejects(record, analysis, values, methods=(Method.SADDLEPOINT,), **options):
    """Whether each value is rejected as too low and as too high. The frame is not read again."""
    estimand = ESTIMANDS[analysis](record, Settings(1.0, 0.05, "auto", "two-sided"), **options)
    return [
        [estimand.null(value, 1.0, side).tail(method).pvalue <= 0.025 for side in (GREATER, LESS)]
        for value, method in zip(values, methods, strict=True)
    ]


def true_effect(analysis, with_, without):
    return with_.mean() / without.mean() if analysis == "risk_ratio" else (with_ - without).mean()


def power(draws, seed):
    """A risk that differs between sets, and is doubled or halved. The level is at that truth."""
    designs = ["1:4", "1:10", "full", *(["catheter"] if CATHETER.exists() else [])]
    for design in designs:
        rng = seeded(seed, design)
        frame = matched(design, 3000, rng)
        frailty = np.exp(0.4 * frame.x.groupby(frame.s).transform("mean")).to_numpy()
        study = frame.attrib.average_effect("x ~ z | s")._inputs["data"]
        targets = ("treated",) if design.startswith("1:") else ("treated", "controls", "all")
        for target, (base, ratio) in itertools.product(targets, [(0.02, 2), (0.06, 0.5)]):
            risk = base * frailty / frailty[frame.z == 1].mean()
            who = in_target(frame, target)
            found = []
            for _ in range(draws):
                null, real = (
                    replace(study, outcome=1.0 * (rng.random(len(frame)) < chance))
                    for chance in (risk, risk * ratio**study.treated)
                )
                truth = (ratio - 1) * risk[who].mean()
                both = Method.SADDLEPOINT, Method.NORMAL
                found.append(
                    rejects(null, "average_effect", [0, 0], both, target=target)
                    + rejects(
                        real, "average_effect", [0, 0, truth], [*both, both[0]], target=target
                    )
                    + rejects(real, "risk_ratio", [ratio], target=target, at=None)
                )
            # Rows are the tests, and columns the two sides.
            rates = 100 * np.mean(found, axis=0)
            side = 0 if ratio > 1 else 1
            yield {
                "match": design,
                "target": target,
                "risks": f"{base:.0%} to {base * ratio:.0%}",
                "level": rates[0, side],
                "level of t": rates[1, side],
                "power": rates[2, side],
                "power of t": rates[3, side],
                "worst miss": rates[[0, 4, 5]].max(),
            }


def censoring(draws, seed):
    """No effect, and one group followed briefly: 4% or 25% of it would be left at time 5."""
    cases = itertools.product(("pairs", "1:4", "full"), (1.5, 3.6), ("early", "late"), (1, 0))
    for design, mean_stay, timing, brief in cases:
        rng = seeded(seed, design, mean_stay, timing, brief)
        frame = matched(design, 2500, rng)
        frailty = np.exp(0.4 * frame.x.groupby(frame.s).transform("mean")).to_numpy()
        start = frame.assign(t=6.0, d=frame.x > 0)
        read = start.attrib.average_effect("Surv(t, d) ~ z | s", at=5)._inputs["data"]
        is_brief = read.study.treated == brief
        risk, shape = (0.15, 1) if timing == "early" else (0.02, 2)
        found = []
        for _ in range(draws):
            event = 5 * (rng.exponential(size=len(frame)) / (risk * frailty)) ** (1 / shape)
            loss = rng.exponential(np.where(is_brief, mean_stay, 30))
            times = np.minimum(event, loss)
            if times[is_brief].max() < 5:
                continue  # Refused: nobody in one group is followed that long.
            record = replace(read, study=replace(read.study, outcome=times), events=event < loss)
            options = {"target": "treated", "at": 5}
            found.append(
                rejects(record, "average_effect", [0], **options)
                + rejects(record, "restricted_mean", [0], **options)
            )
        risks, means = 100 * np.mean(found, axis=0).max(axis=1)
        yield {
            "match": design,
            "brief": "treated" if brief else "controls",
            "stay": mean_stay,
            "events": timing,
            "risk": risks,
            "restricted mean": means,
        }


def covariates(draws, seed):
    """Coverage of the 95% interval when the effect varies with x. Each draw has its own match."""
    for design, rows in [*itertools.product(("caliper", "pairs", "1:2", "full"), (400, 3000))]:
        rng = seeded(seed, design, rows)
        covered = {}
        for _ in range(draws):
            frame = matched(design, rows, rng)
            target = rng.choice(["treated", "controls", "all"])
            for name, is_covered in coverage(frame, target, rng):
                covered.setdefault(name, []).append(is_covered)
        yield {"match": design, "people": rows} | {
            name: 100 * np.mean(each) for name, each in covered.items()
        }


def coverage(frame, target, rng):
    x, w, z = frame.x, frame.w, frame.z
    who = in_target(frame, target)
    noise = rng.normal(size=len(frame))
    options = {"target": target, "covariates": "x + w"}

    def has(analysis, truth, formula="y ~ z | s", more=(), **columns):
        return covers(frame.assign(**columns), analysis, formula, truth, **options, **dict(more))

    effect = 1 + x
    yield "mean", has("average_effect", effect[who].mean(), y=x + w / 2 + z * effect + noise)
    curved = x + x**2 / 2 + z * effect + noise
    is_covered = has("average_effect", effect[who].mean(), y=curved)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame.assign(y=curved).attrib.average_effect("y ~ z | s", **options)
    is_warned = any("leaves the groups apart" in str(each.message) for each in caught)
    yield "curved", is_covered
    yield "curved, or warned", is_covered or is_warned
    yield "warned", is_warned

    without, with_ = expit(x / 2 + w / 4 - 1.5), expit(x + w / 4 - 1)
    y = rng.random(len(frame)) < np.where(z, with_, without)
    for name, analysis in ("risk difference", "average_effect"), ("risk ratio", "risk_ratio"):
        yield name, has(analysis, true_effect(analysis, with_[who], without[who]), y=y)

    hazards = [np.exp(x / 2 - 1), np.exp(x / 6 - 1)]
    means = [(1 - np.exp(-hazard[who])) / hazard[who] for hazard in hazards]
    event = rng.exponential(1 / np.where(z, *hazards))
    loss = rng.exponential(3, len(frame))
    times = {"t": np.minimum(event, loss), "d": event < loss}
    truth = true_effect("restricted_mean", *means)
    yield "restricted mean", has("restricted_mean", truth, "Surv(t, d) ~ z | s", {"at": 1}, **times)

    # If compliance depends on x, the instrument's effect is curved in it.
    for name, chance in ("effect ratio", 0.7), ("effect ratio, curved", expit(1 + x / 2)):
        complies = rng.random(len(frame)) < chance
        dose = 1.0 * z * complies
        y = x + w / 2 + complies + dose * effect + noise
        truth = effect[who & complies].mean()
        yield name, has("effect_ratio", truth, more={"dose": "dose"}, y=y, dose=dose)


def main():
    parts = {part.__name__: part for part in (power, censoring, covariates)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other cases")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for number, row in enumerate(parts[arguments.part](arguments.draws, arguments.seed)):
        if not number:
            print("| " + " | ".join(row) + " |\n" + "| --- " * len(row) + "|")
        cells = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row.values())
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
