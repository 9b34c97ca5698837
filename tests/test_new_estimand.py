"""A new estimand needs only its record, its null distributions, its search and its words."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import norm

from pandas_attrib import Result, compare
from pandas_attrib.estimands import ESTIMANDS
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.real_numbers import RealNumbers
from pandas_attrib.inference.roots import RootSearch
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import Null
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.study.records import People, Source, Study


@dataclass(frozen=True, eq=False)
class Doses(People, stored_as="doses of a test"):
    study: Study
    dose: np.ndarray


@dataclass(frozen=True, eq=False)
class NamelessDoses(Doses):
    pass


@dataclass(frozen=True)
class SignFlips(Null):
    differences: np.ndarray
    gamma: float
    side: int

    def moments(self):
        tilt, size = (self.gamma - 1) / (self.gamma + 1), np.abs(self.differences)
        variance = (1 - tilt**2) * size @ size
        return Moments(self.differences.sum(), self.side * tilt * size.sum(), variance)


class PerDose(Estimand):
    """The effect per unit of dose, in pairs whose rows are in order, the treated person first."""

    extremes = -math.inf, math.inf
    search = RealNumbers(RootSearch(0.0, 1.0, 1e-10, 1e8))
    wording = Wording("Effect per dose", "Effect", "the effect is {amount}", ("Some.",))
    states_its_direction = True

    def __init__(self, doses, settings):
        self.data, self.n_informative = doses.study, doses.study.n_sets
        self.outcome, self.dose = (x[::2] - x[1::2] for x in (doses.study.outcome, doses.dose))

    def null(self, value, gamma, side):
        rises = self.states_its_direction and self.dose.sum() < 0
        return SignFlips(self.outcome - value * self.dose, gamma, -side if rises else side)


def analysed(sign, record=Doses):
    rng, treated = np.random.default_rng(0), np.arange(200) % 2 == 0
    dose = sign * (treated + 0.2 * rng.normal(size=200))
    outcome = 2 * dose + rng.normal(size=200)
    study = Study(outcome, treated, np.arange(200) // 2, 100, Source("y", "z"))
    return Result._of("per dose", record(study, dose), Settings(1.0, 0.05, "auto", "two-sided"))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(ESTIMANDS, "per dose", PerDose)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_is_found_whichever_way_the_statistic_runs(sign):
    result = analysed(sign)
    outcome, dose = result._estimand.outcome, result._estimand.dose
    assert result.estimate == pytest.approx(outcome.sum() / dose.sum())
    assert 1 < result.lower < 2 < result.upper < 3
    for limit in result.lower, result.upper:
        residuals = outcome - limit * dose
        assert abs(residuals.sum()) / np.linalg.norm(residuals) == pytest.approx(norm.isf(0.025))


def test_a_direction_left_unstated_is_an_error_and_not_an_unbounded_interval(monkeypatch):
    monkeypatch.setattr(PerDose, "states_its_direction", False)
    with pytest.raises(RuntimeError, match="rises with the hypothesised effect"):
        analysed(-1).conf_int()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_whole_protocol_follows(sign):
    result = analysed(sign)
    outcome = sign * result._estimand.outcome
    expected = outcome[outcome > 0].sum() / -outcome[outcome < 0].sum()
    assert result.design_sensitivity() == pytest.approx(expected, rel=1e-6)
    assert result.power(200, [1, 1000], draws=20, rng=0).to_numpy().tolist() == [[1, 0]]
    assert "Effect per dose" in result.summary().as_text()
    assert compare({"only": result}).table.loc["only", "lower"] == result.lower
    stored = pickle.dumps(result)
    assert b"Doses" not in stored
    assert pickle.loads(stored).upper == result.upper


def test_a_record_with_no_stored_name_is_refused():
    with pytest.raises(TypeError, match="stored_as="):
        pickle.dumps(analysed(1, NamelessDoses))
