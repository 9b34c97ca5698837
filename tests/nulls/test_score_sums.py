"""The bound and the saddlepoint, against every assignment and bias, and against convolution."""

import itertools

import numpy as np
import pytest
from scipy.fft import irfft, next_fast_len
from scipy.stats import binom, hypergeom, lognorm, norm, rankdata
from scipy.stats import t as student

from pandas_attrib.nulls.score_sums import assignments, induction
from pandas_attrib.nulls.score_sums.lattice import lattice_span
from tests.benchmarks import outliers
from tests.support import design_frame, random_frame

FORMULA = "y ~ z | set"


def extreme_tails(frame, gamma, scores=lambda y: y):
    """The least and the largest upper tail, over all biases that favour some people by gamma."""
    total, observed, chances = np.zeros(()), 0.0, []
    for _, group in frame.groupby("set"):
        q, size = scores(group["y"].to_numpy()), len(group)
        observed += q @ group["z"]
        picks = np.array(list(itertools.combinations(range(size), group["z"].sum())))
        total = np.add.outer(total, np.sort(q)[picks].sum(axis=1))
        biases = itertools.product([0, 1], repeat=size) if size <= 3 else np.tri(size)
        biases = np.array([each for u in biases for each in (u, 1 - np.array(u))])
        weights = float(gamma) ** biases[:, picks].sum(axis=2)
        chances.append(np.unique(weights / weights.sum(axis=1, keepdims=True), axis=0))
    tails = (total >= observed - 1e-9).astype(float)
    for chance in chances:
        tails = np.tensordot(tails, chance, axes=(0, 1))
    return tails.min(), tails.max()


def convolved_tail(y, gamma, tilts=(1e-6,)):
    """For whole numbers and one treated, first in each row: the largest tail under some biases.

    For each tilt, every set takes the bias with the largest moment generating function there.
    """
    totals = [np.ones(1) for _ in tilts]
    for row in y:
        falling = np.sort(row)[::-1]
        weights = np.where(np.tri(len(row)), gamma, 1.0)
        weights /= weights.sum(axis=1, keepdims=True)
        for number, tilt in enumerate(tilts):
            chances = weights[(weights @ np.exp(tilt * (falling - falling[0]))).argmax()]
            totals[number] = np.convolve(totals[number], np.bincount(falling, chances))
    return max(total[y[:, 0].sum() :].sum() for total in totals)


def greater(frame, **options):
    return frame.attrib.additive(
        FORMULA, **{"statistic": "mean", "alternative": "greater"} | options
    )


def from_rows(y):
    return design_frame([(y.shape[1], 1)] * len(y)).assign(y=y.ravel())


@pytest.fixture(params=["every assignment", "a grid", "person by person"])
def way(request, monkeypatch):
    """Small studies take the ways that only larger ones need."""
    if request.param != "every assignment":
        monkeypatch.setattr(induction, "MOST_KEPT", 0)
    if request.param == "person by person":
        monkeypatch.setattr(assignments, "_MOST_ENUMERATED", 4)
    return request.param


@pytest.mark.parametrize("design", ["pairs", "controls", "full", "strata", "unmatched"])
@pytest.mark.parametrize("decimals", [None, 0])
def test_the_bound_holds_and_is_tight(way, design, decimals):
    rng = np.random.default_rng(0)
    for gamma in (1, 2, 6):
        frame = random_frame(rng, design, 4 if design == "strata" else 5, decimals=decimals)
        least, largest = extreme_tails(frame, gamma)
        result = greater(frame, gamma=gamma, method="exact")
        test = result.test(0)
        assert largest * (1 - 1e-9) <= test.pvalue <= 1.25 * largest
        assert test.method == "bound" or test.pvalue == pytest.approx(largest, rel=1e-9)
        assert least / 1.25 <= result.sensitivity([gamma])["pvalue_min"].item() <= 1.25 * least
        mirrored = greater(frame.assign(y=-frame["y"]), gamma=gamma, alternative="less")
        assert mirrored.pvalue == pytest.approx(result.pvalue, rel=0.02)


@pytest.mark.parametrize("design", ["controls", "strata", "unmatched"])
@pytest.mark.parametrize("gamma", [1.5, 6])
def test_mann_whitney_under_bias(way, design, gamma):
    frame = random_frame(np.random.default_rng(1), design, 4)
    _, largest = extreme_tails(frame, gamma, rankdata)
    result = frame.attrib.rank_effect(FORMULA, statistic="mann-whitney", gamma=gamma)
    assert result.method == "bound"
    assert largest * (1 - 1e-9) <= result.pvalue <= 1.25 * largest


@pytest.mark.parametrize(
    ("sets", "size", "gamma"), [(60, 2, 1), (60, 2, 6), (40, 4, 1), (300, 2, 3)]
)
def test_rounding_adds_little_to_a_long_bound(sets, size, gamma):
    y = np.random.default_rng(2).integers(3000 if sets < 100 else 1000, size=(sets, size))
    y[:, 0] += int(y.std() * (2.5 / np.sqrt(sets) + np.log(gamma)))
    truth = convolved_tail(y, gamma)
    # A slight blur takes the scores off their lattice.
    frame = from_rows(y + 1e-4 * np.random.default_rng(3).random(y.shape))
    assert 0.999 * truth <= greater(frame, gamma=gamma, method="exact").pvalue <= 1.06 * truth


@pytest.mark.parametrize("gamma", [1, 2, 6])
@pytest.mark.parametrize("outcome", ["even", "skewed", "outlier", "mostly zero", "binary"])
@pytest.mark.parametrize(("sets", "size"), [(200, 2), (120, 5), (150, 21)])
def test_the_saddlepoint_is_near_the_convolution(sets, size, outcome, gamma):
    rng = np.random.default_rng(4)
    y = {
        "skewed": rng.lognormal(2, 1, (sets, size)),
        "mostly zero": rng.integers(1, 30, (sets, size)) * (rng.random((sets, size)) < 0.4 / size),
        "binary": rng.random((sets, size)) < 0.2,
    }.get(outcome, rng.integers(30, size=(sets, size))).astype(int)
    y[0, -1] += 400 * (outcome == "outlier")
    # Give the treated their sets' highest outcomes until the finding is a clear one.
    for row in y:
        if rng.random() < 0.15 and convolved_tail(y, gamma) < 0.02:
            break
        row[:] = np.sort(row)[::-1]
    truth = convolved_tail(
        y, gamma, np.array([0.1, 0.2, 0.4, 0.8]) / np.ptp(y[1:], axis=1).mean() * 2
    )
    result = greater(from_rows(y), gamma=gamma)
    assert result.method == "saddlepoint"
    assert 0.95 * truth <= result.pvalue <= 1.15 * truth


@pytest.mark.parametrize(
    ("size", "treated", "events", "hits"), [(300, 40, 12, 6), (2000, 900, 400, 205)]
)
def test_two_groups_with_a_binary_outcome_have_fishers_tail(size, treated, events, hits):
    y = np.repeat(
        [1, 0, 1, 0], [hits, treated - hits, events - hits, size - treated - events + hits]
    )
    found = greater(design_frame([(size, treated)]).assign(y=y)).pvalue
    assert found == pytest.approx(hypergeom.sf(hits - 1, size, events, treated), rel=0.01)


@pytest.mark.parametrize("shapes", [[(60, 25)], [(24, 9)] * 3, [(7, 3)] * 60])
@pytest.mark.parametrize("gamma", [1, 2.5])
def test_the_saddlepoint_for_strata_is_near_the_bound(shapes, gamma):
    frame = design_frame(shapes)
    noise = np.random.default_rng(5).normal(size=len(frame))
    frame["y"] = noise + frame["z"] * (5 / np.sqrt(len(frame)) + 0.5 * np.log(gamma))
    exact, found = (
        greater(frame, statistic="rank-sum", gamma=gamma, method=method).pvalue
        for method in ("exact", "saddlepoint")
    )
    assert exact / 1.1 <= found <= 1.03 * exact


@pytest.mark.parametrize("wins", [520, 600, 900, 1000])
def test_a_sign_test_far_into_its_tail(wins):
    y = np.where(np.arange(1000)[:, None] < wins, [1, 0], [0, 1])
    assert greater(from_rows(y)).pvalue == pytest.approx(binom.sf(wins - 1, 1000, 0.5), rel=0.01)


def test_the_saddlepoint_crosses_the_mean_smoothly():
    result = greater(random_frame(np.random.default_rng(6), "controls", 150), gamma=1.5)
    taus = result.estimate + np.linspace(-0.1, 0.1, 81)
    steps = np.diff([result.test(tau).pvalue for tau in taus])
    assert steps.min() > 0
    assert np.abs(np.diff(steps)).max() < 0.1 * steps.max()


def test_the_default_is_normal_only_where_that_is_within_a_fiftieth():
    noise = np.random.default_rng(7).normal(size=(12_000, 2))
    even, lopsided = from_rows(noise), from_rows(np.exp(noise).reshape(-1, 20))
    assert (greater(even).method, greater(lopsided).method) == ("normal", "saddlepoint")
    assert greater(even, gamma=6).method == "saddlepoint"
    limit = greater(even, alpha=0.001).lower
    assert greater(even, method="saddlepoint").test(limit).pvalue == pytest.approx(0.001, rel=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_an_interval_with_covariates_holds_all_that_is_not_rejected(seed):
    rng = np.random.default_rng(seed)
    frame = design_frame([(2, 1)] * 14)
    frame["x"] = rng.normal(size=28) + 2 * frame["z"]
    frame["y"] = frame["x"] + frame["z"] + rng.standard_t(3, 28)
    statistic = ["signed-rank", "huber", "mean"][seed % 3]
    result = frame.attrib.additive(FORMULA, statistic=statistic, covariates="x", gamma=1.5)
    far = np.geomspace(1e-3, 1e5, 60)
    outside = [tau for tau in (*(result.lower - far), *(result.upper + far)) if np.isfinite(tau)]
    assert all(result.test(tau).pvalue <= 0.05 for tau in outside)


def test_an_outlier_does_not_blur_the_other_sets():
    test = greater(from_rows(np.array([[1e12, 0], [1, 0], [2, 0]]))).test(0)
    assert (test.pvalue, test.method) == (0.125, "exact")
    frame = design_frame([(8, 4)]).assign(y=[1e12, 5, 6, 7, 1, 2, 3, 4])
    assert greater(frame).pvalue == pytest.approx(1 / 70)


def test_sums_that_tie_in_decimals_tie_in_float32():
    y = 1000 + np.random.default_rng(8).integers(9, size=(8, 3)) / 10 + [0.3, 0, 0]
    wide, narrow = (greater(from_rows(y.astype(kind))).pvalue for kind in (float, "float32"))
    assert narrow == pytest.approx(wide, rel=1e-9)


def test_complete_separation_is_no_rarer_than_one_assignment():
    frame = design_frame([(3000, 2)])
    frame["y"] = np.random.default_rng(9).normal(size=3000) + 9 * frame["z"]
    assert 1 <= greater(frame, statistic="huber").pvalue * 3000 * 2999 / 2 * (1 + 1e-9) < 2


@pytest.mark.parametrize(("size", "treated"), [(150, 2), (45, 3), (26, 5)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_worst_cut_of_a_skewed_stratum_is_found(size, treated, sign):
    y = np.sort(sign * np.random.default_rng(1).lognormal(0, 1.5, size))[::-1]
    picks = np.array(list(itertools.combinations(range(size), treated)))
    picks = picks[np.argsort(-y[picks].sum(axis=1))]
    weights = [6.0 ** (picks < cut).sum(axis=1) for cut in range(1, size)]
    truth = np.max([each.cumsum() / each.sum() for each in weights], axis=0)
    for place in truth.searchsorted([0.05, 0.01]):
        frame = design_frame([(size, treated)]).assign(y=y, z=np.isin(range(size), picks[place]))
        assert 0.92 <= greater(frame, gamma=6).pvalue / truth[place] <= 1.25


def test_a_few_large_sets_get_the_true_worst_case():
    frame = design_frame([(21, 1)] * 3)
    frame["y"] = np.random.default_rng(10).lognormal(size=63) + 3 * frame["z"]
    test = greater(frame, gamma=6).test(0)
    assert (test.pvalue, test.method) == (pytest.approx(extreme_tails(frame, 6)[1]), "exact")


def test_two_mostly_zero_groups_are_near_a_simulation():
    rng = np.random.default_rng(11)
    y = rng.lognormal(size=150) * (rng.random(150) < np.repeat([0.5, 0.25], [30, 120]))
    drawn = y[np.argsort(rng.random((100_000, 150)), axis=1)[:, :30]].sum(axis=1)
    found = greater(design_frame([(150, 30)]).assign(y=y)).pvalue
    assert found == pytest.approx(np.mean(drawn >= y[:30].sum()), rel=0.1)


def test_the_search_for_a_lattice_ends_beside_a_huge_gap():
    gaps = np.array([2.0**-23, 3 * 2.0**-23, *(1e9 + np.random.default_rng(12).random(50))])
    assert lattice_span(gaps * 1.1, 4e-8, 1e-9) <= 1.1 * 2.0**-23 * (1 + 1e-6)


NORMAL = np.rint(5 * norm.isf((np.arange(150) + 0.5) / 150)).astype(int) + 14
SKEWED = np.rint(lognorm.isf((np.arange(150) + 0.5) / 150, 1.3, scale=3)).astype(int)
WITH_OUTLIERS = {
    "one high": np.append(NORMAL[0] + 300, NORMAL[1:]),
    "eight high": NORMAL + 90 * (np.arange(150) < 8),
    "both signs": NORMAL + np.repeat([200, 110, 50, 0], [1, 1, 147, 1]),
    "long right tail": SKEWED,
    "long left tail": SKEWED[0] - SKEWED[::-1],
}


@pytest.mark.parametrize("outcome", WITH_OUTLIERS)
@pytest.mark.parametrize("treated", [[28], [12, 20], [3, 4]])
def test_large_strata_with_outliers_are_near_the_exact_worst_case(outcome, treated):
    y, rng = WITH_OUTLIERS[outcome], np.random.default_rng(13)
    length = next_fast_len(sum(y[:m].sum() for m in treated) + 1, real=True)
    exact = [outliers.null_transforms(y, m, length) for m in treated]
    noise, frame = rng.gumbel(size=(len(treated), 150)), design_frame([(150, m) for m in treated])
    # The highest is always treated, and the other treated lean more and more toward high outcomes.
    noise[:, 0] = 99
    keys = np.multiply.outer(np.geomspace(0.002, 5, 20), np.arange(150))[:, None] - noise
    tried = rankdata(keys, axis=2) <= np.array(treated)[:, None]
    for place, gamma in enumerate(outliers.GAMMAS):
        rows = [each[place] for each in exact]
        tails = np.array([outliers.worst_tail(rows, (z @ y).sum(), length) for z in tried])
        nearest = np.abs(np.log(np.maximum(tails, 1e-12) / 0.03)).argmin()
        z, truth = tried[nearest], tails[nearest]
        found = greater(frame.assign(y=np.tile(y, len(z)), z=z.ravel()), gamma=gamma).pvalue
        assert 0.93 * truth <= found <= 1.25 * truth


@pytest.mark.parametrize("outlier", [1e3, 1e7, 1e12])
@pytest.mark.parametrize(("size", "treated", "sets"), [(30, 4, 1), (400, 20, 1), (21, 1, 12)])
def test_a_huge_outlier_among_the_controls_leaves_the_others_their_weight(
    outlier, size, treated, sets
):
    """The tail is the chance that the outlier is treated, plus the tail of the others if not."""
    rng = np.random.default_rng(14)
    y = rng.lognormal(size=(sets, size))
    y[:, :treated] += 2.5 / np.sqrt(sets * treated)
    drawn = sum(
        rng.permuted(np.tile(row, (20_000, 1)), axis=1)[:, :treated].sum(axis=1)
        for row in (y[0, :-1], *y[1:])
    )
    share = treated / size
    truth = share + (1 - share) * np.mean(drawn >= y[:, :treated].sum())
    y[0, -1] = outlier
    frame = design_frame([(size, treated)] * sets).assign(y=y.ravel())
    assert greater(frame, method="saddlepoint").pvalue == pytest.approx(truth, rel=0.06)


def test_with_outliers_the_smallest_pvalue_and_the_other_side_are_right():
    y = WITH_OUTLIERS["both signs"]
    frame = design_frame([(150, 40)]).assign(y=y, z=np.isin(range(150), range(1, 121, 3)))
    length = next_fast_len(y[:40].sum() + 1, real=True)
    tails = irfft(outliers.null_transforms(y, 40, length)[1], length)[:, y @ frame["z"] :].sum(1)
    mirrored = greater(frame.assign(y=-y), gamma=2, alternative="less")
    assert mirrored.pvalue == pytest.approx(tails.max(), rel=0.03)
    # A bias against the high outcomes is one toward the low ones.
    low = y[0] - y[::-1]
    length = next_fast_len(low[:40].sum() + 1, real=True)
    chances = irfft(outliers.null_transforms(low, 40, length)[1], length)
    least = chances[:, : (y[0] - y) @ frame["z"] + 1].sum(axis=1).min()
    assert mirrored.sensitivity([2])["pvalue_min"].item() == pytest.approx(least, rel=0.03)


def test_a_bias_that_leaves_no_variance_explains_anything():
    y = np.random.default_rng(2).random(3000) < 0.02
    frame = design_frame([(3000, 2998)]).assign(y=lambda frame: y + 5.0 * frame["z"])
    assert [greater(frame, gamma=gamma).pvalue for gamma in (1e8, 1e17)] == pytest.approx(
        [1, 1], abs=0.1
    )


@pytest.mark.parametrize("others", [range(40, 400, 40), range(10, 100, 10), range(3, 30, 3)])
def test_two_rare_outliers_leave_the_far_tail_right(others):
    y = np.rint(30 * student.isf((np.arange(1000) + 0.5) / 1000, 3)).astype(int)
    y[:2] = 1200, 650
    y -= y.min()
    z = np.isin(range(1000), [0, *others])
    length = next_fast_len(y[:10].sum() + 1, real=True)
    truth = irfft(outliers.sample_sums(y, 10, {1000}, length)[1000][10], length)[y @ z :].sum()
    found = greater(design_frame([(1000, 10)]).assign(y=y, z=z)).pvalue
    assert 0.9 * truth <= found <= 1.25 * truth
