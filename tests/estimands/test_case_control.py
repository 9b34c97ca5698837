"""Case-control studies are recognised, and cohorts are not mistaken for them."""

import pickle

import numpy as np
import pytest

from pandas_attrib import DataWarning, datasets
from pandas_attrib.estimands.case_control import case_control_caution
from pandas_attrib.study.records import Source, Study
from tests.support import design_frame, random_shapes, shared_csv


def is_flagged(sets, treated, events):
    sets = np.asarray(sets)
    study = Study(
        1.0 * events, np.asarray(treated) > 0, sets, sets.max() + 1, Source("y", "z", "s")
    )
    return case_control_caution(study) is not None


@pytest.mark.parametrize(
    "shapes",
    [
        [(2, 1)] * 20,
        [(5, 1), (3, 1)] * 10,
        [(4, 2)] * 30,
        [(6, 2)] * 30,
        [(5, 1), (6, 2), (5, 4), (2, 1)] * 20,
        [(30, 10), (60, 20), (45, 15)] * 4,
    ],
)
def test_sets_formed_around_cases_are_recognised(shapes):
    rng, frame = np.random.default_rng(0), design_frame(shapes)
    is_case = frame["z"].to_numpy() == 1
    for _ in range(20):
        exposed = rng.random(len(frame)) < np.where(is_case, 0.45, 0.3)
        assert is_flagged(frame["set"], exposed, is_case)


@pytest.mark.parametrize("design", ["pairs", "controls", "full", "strata"])
def test_cohorts_are_not(design):
    rng, flagged = np.random.default_rng(0), 0
    for _ in range(100):
        frame = design_frame(random_shapes(rng, design, rng.choice([30, 100])))
        frame = frame[(rng.random(len(frame)) > rng.choice([0, 0.1]))]
        risks = rng.choice([0.02, 0.2, 0.5, 0.9], 2)[frame["z"]]
        flagged += is_flagged(frame["set"], frame["z"], rng.random(len(frame)) < risks)
    assert flagged <= 1


@pytest.mark.parametrize("analysis", ["additive", "displacement", "rank_effect"])
def test_analyses_of_cohorts_warn_even_when_stored(analysis):
    frame = datasets.load("pylori")
    with pytest.warns(DataWarning) as caught:
        result = getattr(frame.attrib, analysis)("mi ~ seropositive | pair", method="normal")
    assert any("case-control study" in str(each.message) for each in caught)
    summary = " ".join(str(pickle.loads(pickle.dumps(result)).summary()).split())
    assert summary.count("look like those of a case-control study") == 1


@pytest.mark.parametrize(
    ("name", "columns", "expected"),
    [
        ("endometrial", ["set", "oestrogen", "case"], True),
        ("nafld", ["set", "nafld", "died"], False),
        ("retinopathy", ["patient", "laser", "blind"], False),
        ("rat_litters", ["litter", "drug", "tumour"], False),
    ],
)
def test_real_studies(name, columns, expected):
    frame = shared_csv(f"{name}.csv")[columns].dropna()
    sets, treated, events = (np.unique(frame[each], return_inverse=True)[1] for each in columns)
    assert is_flagged(sets, treated, events) is expected
