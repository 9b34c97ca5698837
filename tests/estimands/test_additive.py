"""Additive effects against the definitions, scipy and enumerated assignments."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from pandas_attrib import DataError, DataWarning
from pandas_attrib.scores.differences import differences_within
from pandas_attrib.scores.sorted_sets import SortedSets
from pandas_attrib.segments import Segments
from tests import brute_force
from tests.support import design_frame, random_frame

FORMULA = "y ~ z | set"
STATISTICS = ["huber", "mean", "rank-sum", "aligned-rank", "quade", "u(5,3,5)"]
pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


def plain_scores(groups, statistic, inner=0, trim=3, scale_quantile=0.5):
    if statistic == "mean":
        return [y - y.mean() for y in groups]
    if statistic == "huber":
        gaps = [np.subtract.outer(y, y) for y in groups]
        sizes = np.concatenate([np.abs(d[~np.eye(len(d), dtype=bool)]) for d in gaps])
        scale = np.quantile(sizes, scale_quantile) or np.quantile(sizes[sizes > 0], scale_quantile)
        ramps = [
            np.sign(d) * np.clip((np.abs(d) / scale - inner) / (trim - inner), 0, 1) for d in gaps
        ]
        return [ramp.mean(axis=1) for ramp in ramps]
    if statistic == "aligned-rank":
        ranks = stats.rankdata(np.round(np.concatenate([y - y.mean() for y in groups]), 9))
        return np.split(ranks, np.cumsum([len(y) for y in groups])[:-1])
    p = stats.rankdata(np.round([np.ptp(y) for y in groups], 9)) / len(groups)
    weights = {
        "rank-sum": np.ones_like(p),
        "quade": p,
        "u(5,3,5)": sum(k * math.comb(5, k) * p ** (k - 1) * (1 - p) ** (5 - k) for k in (3, 4, 5)),
    }[statistic]
    return [stats.rankdata(y) * weight for y, weight in zip(groups, weights, strict=True)]


def scored(frame, tau, statistic, **options):
    groups = [group for _, group in frame.groupby("set")]
    adjusted = [np.round((g["y"] - tau * g["z"]).to_numpy(), 12) for g in groups]
    return plain_scores(adjusted, statistic, **options), [g["z"].to_numpy() for g in groups]


@pytest.mark.parametrize("decimals", [None, 1, 0])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_separable_bound_equals_enumeration_over_hidden_covariates(statistic, decimals):
    frame = random_frame(np.random.default_rng(1), "full", 12, decimals=decimals)
    for (alternative, side), gamma in itertools.product([("greater", 1), ("less", -1)], [1, 2]):
        scores, z = scored(frame, 0.3, statistic)
        best = [
            max(
                brute_force.score_choices(side * q, treated.sum(), gamma),
                key=lambda choice: choice[0] + 1e-7 * choice[1],
            )
            for q, treated in zip(scores, z, strict=True)
        ]
        mean, variance = np.sum(best, axis=0)
        test = frame.attrib.additive(FORMULA, statistic=statistic, alternative=alternative).test(
            0.3, gamma
        )
        expected = np.concatenate(scores) @ np.concatenate(z), side * mean, variance
        assert (test.statistic, test.expectation, test.variance) == pytest.approx(
            expected, abs=1e-9
        )


@pytest.mark.parametrize("shapes", [[(8, 3)], [(5, 2), (6, 3)], [(4, 2), (4, 2), (5, 3)]])
def test_strata_get_the_smallest_deviate_or_a_little_less(shapes):
    rng = np.random.default_rng(2)
    for _ in range(8):
        frame = design_frame(shapes)
        frame["y"] = rng.exponential(size=len(frame)) + 2 * frame["z"]
        scores, z = scored(frame, 0, "mean")
        mean = variance = np.zeros(1)
        for q, treated in zip(scores, z, strict=True):
            choices = np.array(brute_force.score_choices(q, treated.sum(), 2))
            mean, variance = (
                np.add.outer(a, b).ravel() for a, b in zip((mean, variance), choices.T, strict=True)
            )
        smallest = ((np.concatenate(scores) @ np.concatenate(z) - mean) / np.sqrt(variance)).min()
        found = frame.attrib.additive(
            FORMULA, statistic="mean", gamma=2, alternative="greater"
        ).test(0)
        assert smallest <= 0 or smallest - 0.002 < found.deviate <= smallest + 1e-9


@pytest.mark.parametrize("decimals", [None, 1, 0, -1])
@pytest.mark.parametrize(
    "shapes", [[(900, 300)], [(500, 200), (400, 30), (400, 9), *[(3, 1)] * 40]]
)
@pytest.mark.parametrize("options", [{}, {"inner": 0.5, "trim": 2, "scale_quantile": 0.83}])
def test_huber_scores_of_large_sets_equal_the_definition(shapes, decimals, options):
    frame = design_frame(shapes)
    y = np.random.default_rng(3).standard_t(2, len(frame)) + frame["z"]
    y[0] = -1e12
    frame["y"] = y if decimals is None else y.round(decimals)
    for tau in (0, 0.5):
        scores, z = scored(frame, tau, "huber", **options)
        variance = sum(
            q.var(ddof=1) * t.sum() * (1 - t.mean()) for q, t in zip(scores, z, strict=True)
        )
        test = frame.attrib.additive(FORMULA, **options).test(tau)
        expected = np.concatenate(scores) @ np.concatenate(z), variance
        assert (test.statistic, test.variance) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("decimals", [None, 1, 0])
@pytest.mark.parametrize("gamma", [1, 2.5])
def test_exact_signed_rank_equals_enumeration(decimals, gamma):
    frame = random_frame(np.random.default_rng(4), "pairs", 12, decimals=decimals)
    signs = np.array(list(itertools.product([0, 1], repeat=12)))
    for tau, (alternative, side) in itertools.product([0, 0.7, 1], [("greater", 1), ("less", -1)]):
        d = np.round(frame["y"].to_numpy()[::2] - frame["y"].to_numpy()[1::2] - tau, 9)
        ranks = stats.rankdata(np.abs(d)) * (d != 0)
        chance = (float(gamma) ** side) ** signs.sum(axis=1)
        is_extreme = side * (signs @ ranks) >= side * ranks[d > 0].sum()
        result = frame.attrib.additive(FORMULA, statistic="signed-rank", alternative=alternative)
        test = result.test(tau, gamma)
        assert (test.method, test.statistic) == ("exact", ranks[d > 0].sum())
        assert test.pvalue == pytest.approx(chance[is_extreme].sum() / chance.sum(), rel=1e-12)


def test_signed_rank_limits_and_estimate_are_walsh_averages():
    frame = random_frame(np.random.default_rng(5), "pairs", 20)
    d = frame["y"].to_numpy()[::2] - frame["y"].to_numpy()[1::2]
    walsh = np.sort([(a + b) / 2 for a, b in itertools.combinations_with_replacement(d, 2)])
    result = frame.attrib.additive(FORMULA, statistic="signed-rank")
    # For 20 pairs the two-sided 5% critical value of the signed-rank statistic is 52.
    expected = walsh[52], walsh[-53], np.median(walsh)
    assert (result.lower, result.upper, result.estimate) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("treated", [4, 9])
@pytest.mark.parametrize("decimals", [9, 0])
def test_exact_rank_sum_equals_enumeration(treated, decimals):
    frame = design_frame([(13, treated)])
    frame["y"] = (np.random.default_rng(6).normal(size=13) + frame["z"]).round(decimals)
    ranks = stats.rankdata(frame["y"])
    sums = brute_force.assignments(13, treated) @ ranks
    for alternative, side in [("greater", 1), ("less", -1)]:
        result = frame.attrib.additive(
            "y ~ z", statistic="rank-sum", method="exact", alternative=alternative
        )
        assert result.pvalue == pytest.approx(np.mean(side * sums >= side * ranks @ frame["z"]))
    assert result.sensitivity([1, 2])["method"].tolist() == ["exact", "bound"]


@pytest.mark.parametrize("design", ["pairs", "full", "strata", "unmatched"])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_limits_are_where_the_test_starts_to_reject(design, statistic):
    frame = random_frame(np.random.default_rng(7), design, 30)
    result = frame.attrib.additive(FORMULA, statistic=statistic, gamma=1.3)
    for limit, outward in (result.lower, -1e-7), (result.upper, 1e-7):
        assert result.test(limit + outward).pvalue <= 0.05 < result.test(limit - outward).pvalue
    low, high = result.estimate_range
    assert result.lower < low <= high < result.upper


@pytest.mark.parametrize("statistic", [*STATISTICS, "signed-rank"])
@pytest.mark.parametrize(("unit", "offset"), [(0.1, 1000.3), (1e-12, 0), (1e9, -7e9)])
def test_units_and_offset_change_nothing(statistic, unit, offset):
    design = "pairs" if statistic == "signed-rank" else "full"
    frame = random_frame(np.random.default_rng(8), design, 40, decimals=0)
    plain, moved = (
        frame.assign(y=y).attrib.additive(FORMULA, statistic=statistic, gamma=1.5)
        for y in (frame["y"], frame["y"] * unit + offset)
    )
    assert moved.pvalue == pytest.approx(plain.pvalue, rel=1e-8)
    found = np.array([moved.lower, moved.upper, *moved.estimate_range]) / unit
    assert found == pytest.approx([plain.lower, plain.upper, *plain.estimate_range], abs=1e-8)


@pytest.mark.parametrize("statistic", ["huber", "aligned-rank"])
def test_covariates_score_the_residuals(statistic):
    rng = np.random.default_rng(9)
    frame = random_frame(rng, "controls", 40)
    frame = frame.assign(
        age=rng.normal(50, 9, len(frame)), site=rng.choice(list("abc"), len(frame))
    )
    frame["y"] += 0.3 * frame["age"]
    result = frame.attrib.additive(
        FORMULA, statistic=statistic, covariates="age + C(site)", gamma=1.2
    )
    residual = smf.ols("I(y - 0.4 * z) ~ age + C(site)", frame).fit().resid
    plain = frame.assign(y=residual).attrib.additive(FORMULA, statistic=statistic, gamma=1.2)
    assert result.test(0.4).pvalue == pytest.approx(plain.pvalue, rel=1e-9)
    assert "age + C(site)" in str(result.summary())
    with pytest.raises(DataError, match="determine the treatment"):
        frame.assign(copy=frame["z"]).attrib.additive(FORMULA, covariates="copy")


@pytest.mark.parametrize("statistic", [*STATISTICS, "signed-rank"])
def test_degenerate_studies(statistic):
    frame = design_frame([(2, 1)] * 20)
    with pytest.warns(DataWarning, match="No set is informative"):
        constant = frame.assign(y=7.1).attrib.additive(FORMULA, statistic=statistic)
    assert (constant.pvalue, constant.lower, constant.estimate, constant.upper) == (1, 0, 0, 0)
    shifted = frame.assign(y=frame["set"] + 2.5 * frame["z"]).attrib.additive(
        FORMULA, statistic=statistic
    )
    assert (shifted.lower, shifted.estimate, shifted.upper) == (2.5, 2.5, 2.5)
    tiny = random_frame(np.random.default_rng(10), "pairs", 3).attrib.additive(
        FORMULA, statistic=statistic
    )
    assert (tiny.lower, tiny.upper) == (-np.inf, np.inf)
    assert "cannot bound" in " ".join(str(tiny.summary()).split())


def test_zero_scale_warns():
    frame = design_frame([(2, 1)] * 30).assign(y=[1, 0] * 8 + [0, 2] + [0, 0] * 21)
    with pytest.warns(DataWarning, match="scale is 0"):
        assert frame.attrib.additive(FORMULA).pvalue < 1


def test_sets_without_both_groups_are_left_out_and_counted():
    frame = random_frame(np.random.default_rng(11), "pairs", 20)
    padded = pd.concat([frame, pd.DataFrame({"set": 99, "z": 0, "y": [1.0, 50.0, 9.0]})])
    result = padded.attrib.additive(FORMULA)
    assert (result.nobs, result.pvalue) == (
        40,
        pytest.approx(frame.attrib.additive(FORMULA).pvalue),
    )
    assert "3 (set lacks treated or controls)" in str(result.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "median"}, "'huber', 'mean'"),
        ({"statistic": "u(3,2,5)"}, "lo <= hi <= m"),
        ({"statistic": "signed-rank"}, "needs pairs"),
        ({"statistic": "mean", "trim": 2}, "belong to"),
        ({"inner": 3}, "trim must exceed inner"),
        ({"scale_quantile": 1}, "between 0 and 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        random_frame(np.random.default_rng(12), "strata", 5).attrib.additive(FORMULA, **options)


def test_exact_is_refused_past_its_budget_and_never_approximates():
    frame = random_frame(np.random.default_rng(12), "unmatched", 50)
    with pytest.raises(ValueError, match='method="normal"'):
        frame.attrib.additive(FORMULA, method="exact")
    result = frame.attrib.additive(FORMULA, method="exact", statistic="rank-sum")
    assert result.sensitivity([1, 2])["method"].tolist() == ["exact", "saddlepoint"]
    with pytest.raises(ValueError, match="no exact null distribution"):
        result.test(0, gamma=2)


def test_summary_shows_enough_digits_to_tell_the_limits_apart():
    frame = random_frame(np.random.default_rng(13), "pairs", 50, effect=123_456)
    result = frame.attrib.additive(FORMULA)
    expected = f"between {result.lower:,.3f} and {result.upper:,.3f}"
    assert expected in " ".join(str(result.summary()).split())


@pytest.mark.parametrize("decimals", [12, 0])
@pytest.mark.parametrize("quantile", [0.001, 0.5, 0.999])
def test_hubers_scale_is_exact_among_many_listed_differences(decimals, quantile):
    y = np.random.default_rng(0).normal(size=(12_000, 4)).round(decimals)
    outcomes = SortedSets(Segments(np.full(len(y), 4)), y.ravel(), np.zeros(y.size, dtype=bool))
    first, second = np.triu_indices(4, 1)
    expected = np.sort(np.abs(y[:, first] - y[:, second]), axis=None)
    rank = int(quantile * len(expected))
    assert differences_within(outcomes).smallest_two_from(rank) == tuple(expected[rank : rank + 2])
