"""The version method, and propositions 1 and 2 of its paper."""

import numpy as np
import pandas as pd
import pytest

from pandas_attrib import DataError, DataWarning
from tests.support import design_frame, shared_csv

FORMULA = "y ~ z | set"
pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


def triples(rng, effects, sets=40):
    frame = design_frame([(3, 1)] * sets).assign(kind=["treated", "a", "b"] * sets)
    return frame.assign(y=rng.normal(size=3 * sets) - np.tile([0, *effects], sets))


def test_labels_equal_separate_matches_and_the_hull_of_plain_analyses():
    frame = triples(np.random.default_rng(1), (0.5, 1.5))
    own = {name: frame["set"].where(frame["kind"].isin(["treated", name])) for name in "ab"}
    labelled = frame.attrib.versions(FORMULA, version="kind", gamma=1.2)
    separate = frame.assign(**own).attrib.versions(FORMULA, version_sets=["a", "b"], gamma=1.2)
    pd.testing.assert_frame_equal(labelled.conf_int(), separate.conf_int())
    plain = [
        part.attrib.additive(FORMULA, gamma=1.2)
        for part in (frame, *(frame[own[n].notna()] for n in "ab"))
    ]
    assert labelled.conf_int().to_numpy().tolist() == [
        [plain[0].lower, plain[0].upper],
        [min(each.lower for each in plain), max(each.upper for each in plain)],
    ]
    assert labelled.by_version["b"].upper == plain[2].upper
    assert labelled.sensitivity([1.2])["constant_lower"].item() == plain[0].lower
    assert "not simultaneous" in str(labelled.summary())


def test_versions_of_treatment_mirror_versions_of_control():
    frame = triples(np.random.default_rng(2), (0.5, 1.5))
    of_control = frame.attrib.versions(FORMULA, version="kind")
    of_treatment = frame.assign(z=1 - frame["z"]).attrib.versions(FORMULA, version="kind")
    assert of_treatment.lower == pytest.approx(-of_control.upper, abs=1e-7)


def test_three_steps():
    result = triples(np.random.default_rng(3), (1, 3), 200).attrib.versions(FORMULA, version="kind")
    decisions = {
        tau: (test.reject_constant, test.reject_min, test.reject_max)
        for tau in (0, 1.3, result.constant.estimate, 4)
        for test in [result.test(tau)]
    }
    assert list(decisions.values()) == [
        (True, True, False),
        (True, False, False),
        (False, False, False),
        (True, False, True),
    ]


@pytest.mark.parametrize("effects", [(1, 1), (0, 2)])
def test_propositions_one_and_two_by_simulation(effects):
    rng, runs, alpha = np.random.default_rng(4), 200, 0.2
    false_rejections = misses = 0
    for _ in range(runs):
        result = triples(rng, effects).attrib.versions(
            FORMULA, version="kind", statistic="mean", alpha=alpha, method="normal"
        )
        test = result.test(effects[0])
        is_covered = result.lower <= effects[0] and effects[1] <= result.upper
        if effects[0] == effects[1]:
            false_rejections += test.reject_constant or test.reject_min or test.reject_max
            is_covered &= result.constant.lower <= effects[0] <= result.constant.upper
        else:
            false_rejections += test.reject_min
        misses += not is_covered

    def ceiling(rate):
        return runs * rate + 2.5 * np.sqrt(runs * rate * (1 - rate))

    assert false_rejections <= ceiling(alpha if effects[0] == effects[1] else alpha / 2)
    assert misses <= ceiling(alpha)


def test_three_kinds_of_control_in_a_real_match():
    result = shared_csv("alcohol_blocks.csv").attrib.versions("hdl ~ daily | set", version="group")
    assert len(result.by_version) == 3
    assert 0 < result.lower <= result.constant.lower < result.constant.upper <= result.upper


def test_unlabelled_people_are_counted():
    frame = triples(np.random.default_rng(5), (1, 1))
    frame.loc[[1, 2, 4], "kind"] = None
    with pytest.warns(DataWarning, match="3 rows have no version label"):
        assert frame.attrib.versions(FORMULA, version="kind").nobs == 120


def test_bad_versions():
    frame = triples(np.random.default_rng(6), (1, 1))
    with pytest.raises(ValueError, match="exactly one"):
        frame.attrib.versions(FORMULA)
    with pytest.raises(ValueError, match="two or more"):
        frame.attrib.versions(FORMULA, version_sets=["set"])
    for column in ("z", "set"):
        with pytest.raises(DataError, match="Exactly one group"):
            frame.attrib.versions(FORMULA, version=column)
    apart = frame.assign(set=frame["set"].where(frame["kind"] != "b", 99))
    with pytest.raises(DataError, match="In version 'b', no set"):
        apart.attrib.versions(FORMULA, version="kind")
