"""Small random studies, with random options for each analysis."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tests.support import random_frame

# The analysis of each kind of study that is not named after one.
NAMES = dict.fromkeys(["cases", "average bias", "unbounded", "net"], "effect") | {
    "adjusted odds": "odds_ratio",
    "adjusted hazards": "hazard_ratio",
    "competing, late entry": "hazard_ratio",
    "marginal hazards": "hazard_ratio",
    "risk by a time": "average_effect",
}
AVERAGES = ("average_effect", "risk_ratio", "restricted_mean", "effect_ratio", "rate_ratio")


@dataclass(frozen=True)
class Analysis:
    name: str
    frame: pd.DataFrame
    options: dict

    def run(self):
        outcome = "y"
        if self.name in ("hazard_ratio", "rate_ratio") or "at" in self.options:
            outcome = "Surv(entry, time, y)" if "entry" in self.frame else "Surv(time, y)"
        return getattr(self.frame.attrib, self.name)(f"{outcome} ~ z | set", **self.options)

    def but(self, **options):
        return replace(self, options=self.options | options)

    def as_other(self, name, **options):
        return Analysis(name, self.frame, options)


def random_analysis(kind, seed):
    rng = np.random.default_rng([seed, *kind.encode()])

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    name = NAMES.get(kind, kind)
    design = {
        "average bias": "pairs",
        "unbounded": "pairs",
        "net": any_of("pairs", "controls", "unmatched"),
        "average_effect": any_of("pairs", "controls", "full"),
        "versions": any_of("pairs", "controls"),
    }.get(kind, any_of("pairs", "pairs", "controls", "full", "strata", "unmatched"))
    sets = any_of(4, 15, 30, 60) // (2 if design in ("full", "strata") else 1)
    if kind == "adjusted odds" or kind == "adjusted hazards":
        sets = max(sets, 15)
    if (name in AVERAGES and kind != "average_effect") or kind == "marginal hazards":
        design, sets = any_of("pairs", "controls", "full"), max(sets, 15)
    effect = any_of(-2, -0.8, 0, 0.8, 2, 2)
    frame = random_frame(rng, design, max(sets, 12 * (kind == "versions")), effect=effect)
    options = {
        "gamma": any_of(1, 1, 1.3, 2.5),
        "alpha": any_of(0.05, 0.05, 0.01, 0.2),
        "alternative": any_of("greater", "greater", "two-sided", "two-sided", "less"),
        "method": any_of("auto", "auto", "normal"),
    }
    is_censored = kind in ("risk by a time", "restricted_mean") or (
        kind == "risk_ratio" and any_of(0, 1)
    )
    if is_censored:
        time = np.exp(-frame["y"] / 2).round(any_of(1, 6)) + 0.1
        status = rng.choice(3, len(frame), p=any_of([0.3, 0.7, 0], [0.2, 0.6, 0.2]))
        frame = frame.assign(time=time, y=status)
        options["at"] = 0.7 * frame.groupby("z")["time"].max().min()
        options |= {"competing": 2, "event": 1} if status.max() == 2 else {}
    elif name in ("effect", "odds_ratio", "risk_ratio"):
        frame["y"] = (frame["y"] > any_of(0, 1, 2)).astype(int)
        is_either = kind in ("average bias", "odds_ratio", "adjusted odds")
        if kind == "cases" or (is_either and any_of(0, 1, 1)):
            frame.loc[:1, "y"] = [1, 0]
            frame = frame.rename(columns={"y": "z", "z": "y"})
    elif name in ("hazard_ratio", "rate_ratio"):
        time = np.exp(-frame["y"]).round(any_of(1, 6)) + 0.1
        frame = frame.assign(time=time, y=(rng.random(len(frame)) < 0.7).astype(int))
    else:
        y, scale = frame["y"], any_of(1, 1, 1e-3, 1e4)
        frame["y"] = any_of(y * scale, y * scale, y.round(), (y > 1) * 1.0, y * (y > 1.3))

    if kind == "effect":
        options |= any_of({}, {"design": "cohort"}, {"design": "cohort", "direction": "prevent"})
    elif kind == "cases":
        options["design"] = any_of("auto", "case-referent", "case-case")
    elif kind == "average bias":
        options |= {"calibration": "average", "alternative": "greater"}
        options["min_probability"] = any_of(0, 0.3)
    elif kind == "unbounded":
        options |= {"unbounded": any_of(0.05, 0.3), "direction": any_of("cause", "prevent")}
    elif kind == "net":
        target = "treated" if design == "controls" else any_of("treated", "controls", "all")
        options |= {"monotone": False, "target": target, "design": "cohort"}
        options["direction"] = any_of("cause", "prevent")
        if design == "unmatched" and any_of(0, 1):
            options |= {"design": "case-case", "target": "treated", "direction": "cause"}
    elif kind in ("displacement", "rank_effect"):
        options["direction"] = any_of("increase", "increase", "decrease")
        options |= {"quantile": any_of(0.5, 0.7)} if kind == "displacement" else {}
    elif kind in ("additive", "versions"):
        ranks = "signed-rank" if design == "pairs" else any_of("rank-sum", "aligned-rank", "quade")
        options["statistic"] = any_of("huber", "mean", ranks, ranks)
        options["method"] = any_of("auto", *["normal"] * 5) if sets < 30 else "normal"
        if kind == "versions":
            labels = np.array(["a", "b"])[np.arange(len(frame)) // 2 % 2]
            frame["version"], options["version"] = np.where(frame["z"], None, labels), "version"
            shift = any_of(0, 0, 3) * float(f"{frame['y'].std():.1g}")
            frame["y"] += shift * (frame["version"] == "a")
    elif name in AVERAGES:
        options |= {"target": any_of("treated", "controls", "all"), "design": "cohort"}
        if kind == "effect_ratio":
            frame["dose"] = any_of(2, 1, 0.1, -1) * frame["z"] + rng.normal(size=len(frame)) / 2
            options["dose"] = "dose"
    elif kind.startswith("adjusted"):
        frame["x"] = rng.normal(size=len(frame)) + frame["z"] / 2
        options |= {"covariates": "x", "method": any_of("auto", "auto", "normal", "wald")}
    elif kind == "marginal hazards":
        options |= {"marginal": True, "target": any_of("treated", "controls", "all")}
        if any_of(0, 1):
            frame["y"] = frame["y"].where(np.arange(len(frame)) % 5 > 0, 2)
            options |= {"event": 1, "competing": 2, "subdistribution": any_of(False, True, True)}
        elif any_of(0, 1):
            frame["entry"] = frame["time"] * rng.random(len(frame)) / 4
    elif kind == "competing, late entry":
        frame["y"] = frame["y"].where(rng.random(len(frame)) < 0.8, 2)
        options |= any_of({"event": 1}, {"event": 1, "competing": 2})
        if any_of(0, 1):
            frame["entry"] = frame["time"] * rng.random(len(frame)) / 4
    return Analysis(name, frame, options)
