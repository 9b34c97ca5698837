"""A subgroup that splits matched sets is warned of, and nothing else that lacks a group is."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import DataWarning, compare, datasets
from tests.support import shared_csv

pytestmark = pytest.mark.filterwarnings(
    "error::pandas_attrib.DataWarning", "ignore:.*is missing in"
)

STUDIES = [
    ("teeth_pairs.csv", "I(lower > 0) ~ smoker | pair"),
    ("smoking_triples.csv", "I(homocysteine > 12) ~ smoker | set"),
    ("football.csv", "I(score > 5) ~ football | set_no_sport"),
    ("nafld.csv", "died ~ nafld | set"),
    ("endometrial.csv", "case ~ oestrogen | set"),
    ("infertility.csv", "case ~ I(induced > 0) | set"),
]


def subgroup(frame, share=0.6):
    return frame[np.random.default_rng(0).random(len(frame)) < share]


def is_warned(frame, formula):
    return "exact=" in frame.attrib.sets(formula).summary().as_text()


def cohort(size=2, sets=200):
    rng, person = np.random.default_rng(1), np.arange(size * sets)
    frame = pd.DataFrame({"s": person // size, "z": person % size == 0})
    x, t = rng.normal(size=len(frame)), rng.exponential(size=len(frame))
    return frame.assign(x=x, t=t, y=rng.random(len(frame)) < 0.4)


@pytest.mark.parametrize(
    ("method", "formula"),
    [
        ("effect", "y ~ z | s"),
        ("odds_ratio", "y ~ z | s"),
        ("average_effect", "y ~ z | s"),
        ("additive", "x ~ z | s"),
        ("rank_effect", "x ~ z | s"),
        ("hazard_ratio", "Surv(t, y) ~ z | s"),
        ("risk_ratio", "y ~ z | s"),
        ("ratio_table", "y ~ x + z | s"),
        ("ratio_table", "Surv(t, y) ~ x + z | s"),
    ],
)
def test_every_analysis_warns_with_the_number_of_sets_lost(method, formula):
    whole, split = cohort(), subgroup(cohort())
    getattr(whole.attrib, method)(formula)
    sizes = split.groupby("s").size()
    with pytest.warns(DataWarning, match=f"In {(sizes == 1).sum()} of the {len(sizes)} .*exact="):
        result = getattr(split.attrib, method)(formula)
    assert "exact=" in pickle.loads(pickle.dumps(result)).summary().as_text()


def test_the_warning_reaches_a_comparison():
    with pytest.warns(DataWarning, match="exact="):
        results = {k: x.attrib.odds_ratio("y ~ z | s") for k, x in cohort().groupby(cohort().x > 0)}
        assert "exact=" in compare(results).summary().as_text()


@pytest.mark.parametrize(("name", "formula"), STUDIES)
def test_real_studies_whole_and_split(name, formula):
    frame, sets = shared_csv(name), formula.split("| ")[1]
    assert not is_warned(frame, formula)
    assert not is_warned(frame[frame[sets] % 2 == 0], formula)
    assert is_warned(subgroup(frame), formula)


@pytest.mark.parametrize("size", [2, 3, 11])
@pytest.mark.parametrize("formula", ["y ~ z | s", "z ~ y | s", "x ~ I(~z) | s"])
def test_missing_values_are_not_a_split(size, formula):
    frame = cohort(size)
    assert is_warned(subgroup(frame), formula)
    gaps = np.random.default_rng(2).random((len(frame), 3)) < 0.3
    columns = frame[["x", "y", "z"]].astype({"y": "boolean", "z": "boolean"}).mask(gaps)
    assert not is_warned(frame.assign(**columns), formula)


def test_missing_covariates_neither_cause_nor_hide_the_warning():
    frame = cohort().assign(age=subgroup(cohort(), 0.7).t)
    frame.attrib.additive("x ~ z | s", covariates="age")
    with pytest.warns(DataWarning, match="exact="):
        frame[frame.x > 0].attrib.additive("x ~ z | s", covariates="age")


def test_concordant_sets_and_twins_are_not_a_split():
    assert not is_warned(datasets.load("pylori"), "mi ~ seropositive | pair")
    assert not is_warned(cohort(), "x ~ y | s")


@pytest.mark.parametrize("strata", [30, 300, 3000])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_strata_are_not_a_split(strata, share):
    frame, rng = cohort(sets=1000), np.random.default_rng(3)
    frame = frame.assign(s=rng.integers(strata, size=2000), z=rng.random(2000) < share)
    assert not is_warned(frame, "y ~ z | s")
    assert not is_warned(subgroup(frame), "I(x > 2.5) ~ z | s")
