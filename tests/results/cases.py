"""Random analyses with their findings and summaries, made once for the tests that share them."""

import math
import re
import warnings
from decimal import ROUND_DOWN, Context, Decimal
from functools import cache

from pandas_attrib import DataWarning
from pandas_attrib.results.findings import findings_of
from tests.results.random_analyses import random_analysis

NUMBER = r"(?<![\w.])(-?inf(?:inity)?\b|<1e-300|-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[+-]\d+)?)"
# The number of studies of each kind, and the rarer findings that they must bring out.
KINDS = {
    "effect": (40, {"empty", "guessed"}),
    "cases": (30, {"guessed", "wide_estimate"}),
    "average bias": (30, {"implied_gamma", "refused"}),
    "unbounded": (20, set()),
    "net": (25, {"net"}),
    "displacement": (20, {"threshold", "ties"}),
    "rank_effect": (20, {"unseen_ties", "tied_comparisons"}),
    "additive": (30, {"empty", "misfit"}),
    "versions": (20, set()),
    "odds_ratio": (25, {"empty_cell"}),
    "hazard_ratio": (20, {"tied_times"}),
    "average_effect": (20, {"events", "student"}),
    "adjusted odds": (10, set()),
    "adjusted hazards": (10, set()),
    "competing, late entry": (10, {"competing", "several_statuses"}),
    "marginal hazards": (20, {"marginal", "subdistribution", "marginal_ties"}),
    "rate_ratio": (10, set()),
    "risk by a time": (10, set()),
    "risk_ratio": (10, set()),
    "restricted_mean": (10, set()),
    "effect_ratio": (10, set()),
}


class Case:
    def __init__(self, kind, seed):
        self.analysis = analysis = random_analysis(kind, seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.result = result = analysis.run()
        self.warned = [str(each.message) for each in caught if each.category is DataWarning]
        self.seed, self.name, self.options = seed, analysis.name, analysis.options
        self.found = findings_of(result._inference)
        self.own, self.wording = self.found.by_gamma[result.gamma], result._estimand.wording
        self.summary = result.summary()
        self.is_ratio = self.name in ("odds_ratio", "hazard_ratio", "risk_ratio", "rate_ratio")
        self.is_count = self.name in ("effect", "displacement", "rank_effect")
        self.is_net = self.options.get("monotone") is False
        self.is_one_signed = self.is_count and not self.is_net
        self.is_refused = "calibration" in self.options and result.design == "cohort"
        self.none, self.is_cohort = int(self.is_ratio), result.design == "cohort"
        self.frame = frame = analysis.frame
        if self.name not in ("effect", "odds_ratio", "displacement"):
            self.frame = frame[frame.groupby("set")["z"].transform("nunique") == 2]

    def rejects(self, value, gamma=None, result=None):
        result = result or self.result
        return result.test(value, gamma).pvalue <= result.alpha * (1 + 1e-9)


@cache
def cases_of(kind):
    return [Case(kind, seed) for seed in range(KINDS[kind][0])]


def check_each(kind, check):
    """What `check` returns for each case. A failure shows the seed and the summary."""
    returned = []
    for case in cases_of(kind):
        try:
            returned.append(check(case))
        except AssertionError as error:
            error.add_note(f"Seed {case.seed}, {case.options}:\n{case.summary}")
            raise
    return returned


def numbers_in(text):
    return re.findall(NUMBER, text)


def agrees(text, value):
    """Whether `text` is `value`, rounded at its last digit."""
    if "inf" in text or text == "<1e-300":
        return value < 1e-300 if text[0] == "<" else float(text) == value
    shown = Decimal(text.replace(",", ""))
    if abs(shown) >= 1000 and math.isfinite(value) and value % 1 and "." not in text:
        # A large effect that is no count is padded with zeros, after at least three digits.
        return abs(float(shown) - value) <= 0.5 * 10 ** min(
            shown.normalize().as_tuple().exponent, shown.adjusted() - 2
        )
    return abs(float(shown) - value) <= 0.5000001 * 10.0 ** shown.as_tuple().exponent


def rounded_down(value):
    """A sensitivity value as it must be shown: at three digits, or enough to tell it from 1."""
    if value == 1 or math.isinf(value):
        return value
    digits = [4, 5, 6, 7] if value < 1.1 else [3]
    cut = [Context(prec=each, rounding=ROUND_DOWN).create_decimal(repr(value)) for each in digits]
    return float(next((each for each in cut if each != 1), 1))


def all_agree(text, values):
    """A range that is written as one number must be that number at both ends."""
    numbers = numbers_in(text)
    numbers *= len(values) if len(numbers) == 1 else 1
    return len(numbers) == len(values) and all(map(agrees, numbers, values))
