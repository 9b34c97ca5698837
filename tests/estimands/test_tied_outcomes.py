"""Where no constant effect fits, a result warns and its summary says so; elsewhere it is quiet."""

import warnings

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import DataWarning
from tests.support import design_frame

OUTCOMES = {
    "binary": lambda rng, z: rng.random(len(z)) < 0.05 + 0.2 * z,
    "count": lambda rng, z: rng.poisson(0.03 + 0.12 * z),
    "mostly zero": lambda rng, z: rng.lognormal(6, 1, len(z)) * (rng.random(len(z)) < 0.03 + z / 6),
}


def study(outcome, shapes):
    frame = design_frame(shapes)
    return frame.assign(y=1.0 * outcome(np.random.default_rng(0), frame["z"].to_numpy()))


def analyse(frame, **options):
    """The result, and whether making it warned that no constant effect fits."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        result = frame.attrib.additive("y ~ z | set", method="normal", **options)
    return result, any("No constant effect fits" in str(each.message) for each in caught)


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize(
    ("statistic", "shapes", "advice"),
    [
        ("huber", [(2, 1)] * 300, "Use average_effect"),
        ("signed-rank", [(2, 1)] * 300, "Use average_effect"),
        ("quade", [(3, 1)] * 6000, "Use average_effect"),
        ("rank-sum", [(12_000, 5000)], "Use rank_effect"),
    ],
)
def test_an_empty_confidence_set_is_warned_of(outcome, statistic, shapes, advice):
    result, warned = analyse(study(OUTCOMES[outcome], shapes), statistic=statistic)
    finding = result.summary().extra_txt.partition("\n")[0]
    assert warned and finding.startswith("No constant effect fits") and advice in finding
    values = [0, *np.geomspace(1e-6, 1e3, 10), *-np.geomspace(1e-6, 1e3, 4)]
    assert max(result.test(value).pvalue for value in values) <= 0.05


def test_a_large_study_finds_a_jump_away_from_zero():
    frame = study(lambda rng, z: rng.poisson(3 + 1.1 * z), [(2, 1)] * 20_000)
    result, warned = analyse(frame, statistic="signed-rank")
    assert warned and result.lower == result.upper == 1 and result.test(1).pvalue < 0.05


def test_a_one_sided_limit_that_is_itself_rejected_says_so():
    frame = study(OUTCOMES["binary"], [(2, 1)] * 300)
    result, warned = analyse(frame, statistic="signed-rank", alternative="greater")
    assert warned and "The limit of 0 is itself rejected" in result.summary().extra_txt


@pytest.mark.parametrize("statistic", ["huber", "mean", "signed-rank"])
@pytest.mark.parametrize(
    "outcome",
    [
        lambda rng, z: rng.normal(size=len(z)) + z,
        lambda rng, z: rng.normal(120 + 5 * z, 15).round(),
        lambda rng, z: rng.random(len(z)) < 0.1,
        lambda rng, z: rng.poisson(0.3, len(z)) + 2 * z,
        # The effect is constant, though no search can land on it to the last digit.
        lambda rng, z: (rng.poisson(0.3, len(z)) + z) / 7,
    ],
)
def test_outcomes_that_a_constant_effect_fits_are_quiet(outcome, statistic):
    result, warned = analyse(study(outcome, [(2, 1)] * 300), statistic=statistic)
    text = result.summary().extra_txt
    assert not warned and "No constant effect" not in text and "between 0 and 0" not in text
    assert ("The interval is one point" in text) == (result.upper - result.lower < 1e-8)


def test_a_warning_that_spares_a_version_names_the_comparison():
    """The rare version has too few sets to reject every value, so the hull is not empty."""
    outcomes = np.repeat([[1, 0], [0, 0], [0, 1], [1, 0], [0, 0]], [60, 200, 10, 3, 3], axis=0)
    frame = pd.DataFrame({"y": outcomes.ravel(), "z": [1, 0] * 276, "set": np.arange(552) // 2})
    frame["kind"] = np.where(frame["z"], None, np.where(frame["set"] < 270, "common", "rare"))
    with pytest.warns(DataWarning) as caught:
        result = frame.attrib.versions("y ~ z | set", version="kind", statistic="signed-rank")
    assert result.upper > result.lower
    subjects = [str(each.message).partition(": No constant effect fits")[0] for each in caught]
    assert subjects == ["Main comparison", "Version 'common'"]
