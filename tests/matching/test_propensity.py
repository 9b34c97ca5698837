"""The fitted score, against statsmodels and against the conditions for a maximum."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.special import expit, logit
from statsmodels.formula import api

from pandas_attrib import DataError, DataWarning
from pandas_attrib.matching.propensity import fit_propensity


def propensity_logit(covariates, is_treated):
    return fit_propensity(covariates, is_treated).logit


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.normal(50, 10, 900), "site": rng.integers(30, size=900)})
    return frame.assign(z=(rng.random(900) < expit((frame.age - 50) / 10)).astype(int))


@pytest.mark.parametrize(
    "formula", ["z ~ age + I(age**2)", "z ~ age + C(site)"], ids=["dense", "sparse"]
)
def test_scores_agree_with_statsmodels(frame, formula):
    frame.index = frame.index[::-1]
    expected = api.logit(formula, frame).fit(disp=False).predict(frame).rename("propensity")
    pd.testing.assert_series_equal(frame.attrib.propensity(formula), expected, rtol=1e-8)


def test_rows_without_a_treatment_or_without_overlap_are_counted(frame):
    frame["z"] = frame.z.mask(frame.site == 0, 0).mask(frame.site == 1)
    with pytest.warns(DataWarning) as caught:
        scores = frame.attrib.propensity("z ~ age + C(site)")
    assert scores.isna().equals(frame.site == 1)
    assert (scores == 0).equals(frame.site == 0)
    assert f"No score for {scores.isna().sum()} " in str(caught[0].message)
    assert f"0 or 1 in {(scores == 0).sum()} " in str(caught[1].message)


@pytest.mark.parametrize("formula", ["z ~ 1", "z ~ age | site"])
def test_refusals(frame, formula):
    with pytest.raises(DataError, match="needs covariates and no sets"):
        frame.attrib.propensity(formula)


def test_logits_of_a_saturated_model_are_those_of_the_observed_shares():
    group = np.repeat(np.arange(4), [10, 20, 5, 1])
    z = np.r_[np.arange(10) < 3, np.arange(20) < 15, np.zeros(5, bool), True]
    expected = logit(np.array([0.3, 0.75, 0, 1]))[group]
    np.testing.assert_allclose(propensity_logit(np.eye(4)[group], z), expected, atol=1e-8)


def test_an_extreme_score_is_not_taken_for_separation(frame):
    scores = propensity_logit(np.r_[frame.age, -1e6][:, None], np.r_[frame.z == 1, False])
    assert -np.inf < scores[-1] < -1e4


def test_awkward_covariates_get_the_maximum_and_the_right_people_are_separated():
    rng = np.random.default_rng(1)
    for _ in range(100):
        x = np.column_stack(
            [
                rng.lognormal(0, 2.5, 60),
                rng.standard_cauchy(60),
                np.eye(9)[rng.integers(9, size=60)],
            ]
        )
        z = rng.logistic(size=60) + x[:, 0] / x[:, 0].std() + 3 * x[:, 2] > 1
        signed = x / np.abs(x).max(axis=0, initial=1) * np.where(z, 1, -1)[:, None]
        gains = linprog(
            np.r_[np.zeros(11), -np.ones(60)],
            np.c_[-signed, np.eye(60)],
            np.zeros(60),
            bounds=[(None, None)] * 11 + [(0, 1)] * 60,
        ).x[11:]
        scores = propensity_logit(x, z)
        assert (np.isinf(scores) == (gains > 0.5)).all()
        np.testing.assert_allclose(np.abs(z - expit(scores)) @ signed, 0, atol=1e-7)


def test_the_fit_leaves_the_warning_filters_alone(frame, monkeypatch):
    x, z = np.eye(30)[frame.site], ((frame.z == 1) & (frame.site > 0)).to_numpy()
    touched = []
    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.setattr(warnings, name, lambda *_, name=name, **__: touched.append(name))
        assert np.isinf(propensity_logit(x, z)).any()
    assert not touched
