"""A summary says how many of the treated, or of the cases, were matched."""

import pickle

import numpy as np
import pytest

from pandas_attrib import compare
from tests.support import random_frame

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")

ANALYSES = {
    "effect": ("event", {}),
    "displacement": ("y", {}),
    "rank_effect": ("y", {}),
    "additive": ("y", {"method": "normal"}),
    "versions": ("y", {"version": "kind", "method": "normal"}),
    "odds_ratio": ("event", {}),
    "hazard_ratio": ("Surv(t, event)", {}),
    "average_effect": ("y", {}),
    "risk_ratio": ("event", {}),
    "restricted_mean": ("Surv(t, event)", {"at": 1}),
    "effect_ratio": ("y", {"dose": "dose"}),
}


@pytest.fixture(scope="module")
def frame():
    """40 pairs, of which 7 have lost their id."""
    pairs = random_frame(np.random.default_rng(0), "pairs", 40)
    return pairs.assign(
        event=pairs["y"] > 0.5,
        t=np.exp(np.sin(pairs.index)),
        dose=pairs["z"] + np.cos(pairs.index) / 9,
        kind=np.where(pairs["z"], None, np.where(pairs["set"] % 2, "p", "q")),
        set=pairs["set"].where(pairs["set"] >= 7),
    )


def text_of(result):
    return " ".join(str(pickle.loads(pickle.dumps(result)).summary()).split())


@pytest.mark.parametrize("name", ANALYSES)
def test_every_analysis_counts_the_treated(frame, name):
    outcome, options = ANALYSES[name]
    result = getattr(frame.attrib, name)(f"{outcome} ~ z | set", **options)
    assert "Treated matched: 33 of 40" in text_of(result)


@pytest.mark.parametrize("covariates", [None, "t"])
def test_a_study_of_cases_counts_the_cases(frame, covariates):
    text = text_of(frame.attrib.odds_ratio("z ~ event | set", covariates=covariates))
    assert "Cases matched: 33 of 40" in text and "Treated matched" not in text


def test_a_missing_outcome_does_not_unmatch_and_a_frequency_counts_people(frame):
    gaps = frame.assign(y=frame["y"].where(frame["set"] != 20))
    assert "matched: 33 of 40" in text_of(gaps.attrib.average_effect("y ~ z | set"))
    counted = frame.assign(n=np.where(frame["set"].isna(), 3, 1)).attrib
    assert "matched: 33 of 54" in text_of(counted.effect("event ~ z | set", freq="n"))


def test_unmatched_controls_are_not_remarked_on(frame):
    kept = frame[frame["set"].notna() | (frame["z"] == 0)]
    assert "matched:" not in text_of(kept.attrib.average_effect("y ~ z | set"))


def test_a_family_counts_them_for_each_result(frame):
    results = {name: frame.attrib.average_effect(f"{name} ~ z | set") for name in ("y", "t")}
    assert "Treated matched: 33 of 40" in text_of(compare(results))
