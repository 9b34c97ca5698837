"""The datasets give the figures that were published with them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pandas_attrib import datasets

SHAPES = {
    "pylori": (1020, ["pair", "mi", "seropositive"]),
    "alcohol_injury": (680, ["patient", "injured", "drinking"]),
    "home_birth": (414, ["pair", "hospital", "induced"]),
    "cadmium": (46, ["pair", "exposed", "microglobulin"]),
    "underground": (53, ["no_pit", "died"]),
    "salmonella": (417, ["eggs", "enteritidis"]),
    "running_lights": (27585, ["no_lights", "daylight"]),
    "cellphone": (4850, ["window", "driver", "crash", "on_phone"]),
    "leukemia": (42, ["pair", "drug", "weeks", "relapsed"]),
}


def differences(frame):
    pair, first, value = frame.columns[-3:]
    wide = frame.pivot(index=pair, columns=first, values=value)
    return wide[1] - wide[0]


def test_names_shapes_and_sources():
    assert datasets.names() == list(SHAPES)
    for name, shape in SHAPES.items():
        frame = datasets.load(name)
        assert (len(frame), list(frame)) == shape
        assert "(19" in frame.attrs["source"] or "(20" in frame.attrs["source"]
    with pytest.raises(ValueError, match="'pylori', 'alcohol_injury'"):
        datasets.load("pilori")


def test_each_load_is_a_new_frame():
    frame = datasets.load("cadmium")
    frame.iloc[:] = 0
    assert datasets.load("cadmium").microglobulin.max() == 107143


@pytest.mark.parametrize(
    ("name", "deviate", "treated_events"),
    [("pylori", 1.91, 264), ("alcohol_injury", 2.83, 17), ("home_birth", 28 / 40**0.5, 35)],
)
def test_mcnemar_deviates(name, deviate, treated_events):
    frame = datasets.load(name)
    signs = differences(frame)
    assert signs.sum() / np.sqrt(signs.abs().sum()) == pytest.approx(deviate, abs=0.005)
    assert frame.iloc[:, 1] @ frame.iloc[:, 2] == treated_events


@pytest.mark.parametrize(
    ("name", "attributed", "removed", "pvalue", "tolerance"),
    [
        ("underground", 0, False, 0.0193, 5e-5),
        ("underground", 2, False, 0.0875, 5e-5),
        ("salmonella", 171, True, 0.048, 5e-4),
        ("running_lights", 127, True, 0.05138862, 1e-7),
    ],
)
def test_fisher_tails(name, attributed, removed, pvalue, tolerance):
    frame = datasets.load(name)
    table = pd.crosstab(frame.iloc[:, 0], frame.iloc[:, 1]).to_numpy(copy=True)
    table[1] += [0 if removed else attributed, -attributed]
    assert stats.fisher_exact(table, "greater").pvalue == pytest.approx(pvalue, abs=tolerance)


@pytest.mark.parametrize(
    ("window", "gamma"),
    [
        ("previous_weekday", 4.707754468187063),
        ("one_week_prior", 5.276036705584333),
        ("previous_driving_day", 3.946218499233924),
        ("most_active_day", 2.3312421595383053),
    ],
)
def test_cellphone_sensitivity_values(window, gamma):
    frame = datasets.load("cellphone")
    signs = differences(frame[frame.window == window])
    tail = stats.binom.sf((signs > 0).sum() - 1, signs.abs().sum(), gamma / (1 + gamma))
    assert tail == pytest.approx(0.05, abs=1e-6)


def test_cadmium_order_statistics():
    frame = datasets.load("cadmium")
    assert np.sort(frame.microglobulin)[[26, 27, 34, 35, 36]].tolist() == [311, 328, 700, 892, 941]
    signs = differences(frame.assign(microglobulin=(frame.microglobulin > 311).astype(int)))
    assert signs.value_counts().to_dict() == {1: 16, 0: 6, -1: 1}


def test_leukemia_totals():
    frame = datasets.load("leukemia")
    totals = frame.groupby("drug")[["weeks", "relapsed"]].sum()
    assert totals.to_numpy().tolist() == [[182, 21], [359, 9]]
    assert (differences(frame.drop(columns="relapsed")) > 0).sum() == 18
