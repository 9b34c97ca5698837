"""Marginal and subdistribution hazard ratios, against statsmodels and tables of people by times."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq
from statsmodels.duration.hazard_regression import PHReg

from pandas_attrib import DataError, DataWarning, compare, datasets
from pandas_attrib.errors import UnavailableError
from tests.benchmarks.validity import marginal as simulation
from tests.support import design_frame, random_frame

SURV = "Surv(t, status) ~ z | set"
LATE = "Surv(entry, t, status) ~ z | set"
MARGINAL = {"marginal": True, "event": 1, "competing": 2}


def cohort(design="full", sets=60, seed=0, steps=None):
    """The treated are lost sooner. `steps` is the number of distinct times in each unit."""
    rng = np.random.default_rng(seed)
    df = random_frame(rng, design, sets)
    t = rng.exponential(size=len(df)) / (1 + df.z) * rng.gamma(3, 1 / 3, sets)[df.set]
    loss = rng.exponential(2, len(df)) / (1 + df.z)
    status = np.where(loss < t, 0, rng.choice([1, 1, 2], len(df)))
    t = np.minimum(t, loss)
    if steps:
        t = np.ceil(steps * t) / steps
    return df.assign(t=t, status=status, entry=t * rng.random(len(df)) / 2)


def text(result):
    return " ".join(str(result.summary()).split())


def weights_of(df, target="treated"):
    in_target = {"treated": df.z, "controls": 1 - df.z, "all": df.z * 0 + 1}[target]
    return in_target.groupby(df.set).transform("sum") / df.groupby(["set", "z"]).z.transform("size")


def set_scores(df, ratio, *, late=False, stays=False, target="treated", trend=False):
    """Each set's weighted score residuals, from the table of who is at risk when."""
    w, z, t, status = np.array([weights_of(df, target), df.z, df.t, df.status])
    times = np.unique(t[status == 1])
    at_risk = 1.0 * (t[:, None] >= times) * (late * df.entry.to_numpy()[:, None] < times)

    def uncensored(group, time):
        own = z == group
        losses = np.unique(t[own & (status == 0) & (t < time)])
        lost = np.array([w @ (own & (t == s) & (status == 0)) for s in losses])
        later = np.array([w @ (own & (t > s)) for s in losses])
        return np.prod(later / (later + lost))

    if stays:
        g = [np.array([uncensored(group, s) for s in times]) for group in (0, 1)]
        for i in np.flatnonzero(status == 2):
            at_risk[i] = np.where(times > t[i], g[int(z[i])] / uncensored(z[i], t[i]), 1)
    events = (t[:, None] == times) & (status == 1)[:, None]
    hazards = at_risk * ratio ** z[:, None]
    expected = (w * z) @ hazards / (w @ hazards)
    martingales = events - hazards * (w @ events) / (w @ hazards)
    factors = np.ones(len(times))
    if trend:
        factors = np.array([(t < s).sum() + (t == s).sum() / 2 for s in times])
        factors -= np.average(factors, weights=expected * (1 - expected) * (w @ events))
    return np.bincount(df.set, w * ((z[:, None] - expected) * martingales @ factors))


@pytest.mark.parametrize("steps", [None, 8])
@pytest.mark.parametrize("formula", [SURV, LATE])
def test_the_estimate_is_that_of_statsmodels_on_rows_repeated_by_weight(formula, steps):
    df = cohort(steps=steps)
    rows = df.loc[df.index.repeat((12 * weights_of(df)).round().astype(int))]
    entry = rows.entry.to_numpy() if formula == LATE else None
    fit = PHReg(rows.t.to_numpy(), rows[["z"]].to_numpy(), (rows.status == 1).to_numpy(), entry)
    result = df.attrib.hazard_ratio(formula, **MARGINAL)
    assert result.estimate == pytest.approx(np.exp(fit.fit().params[0]), rel=1e-6)
    assert "marginal cause-specific hazard ratio" in text(result)


@pytest.mark.parametrize("target, steps", [("treated", None), ("controls", 8), ("all", 8)])
@pytest.mark.parametrize("late, stays", [(False, False), (True, False), (False, True)])
def test_the_normal_method_is_the_robust_score_test(late, stays, target, steps):
    df = cohort(steps=steps)
    options = MARGINAL | {"subdistribution": stays, "target": target, "method": "normal"}
    with pytest.warns(DataWarning, match="large-sample"):
        result = df.attrib.hazard_ratio(LATE if late else SURV, **options)
    kind = {"late": late, "stays": stays, "target": target}
    estimate = brentq(lambda x: set_scores(df, x, **kind).sum(), 0.1, 10)
    assert result.estimate == pytest.approx(estimate, rel=1e-8)
    for ratio in (1, 3):
        pvalue = stats.ttest_1samp(set_scores(df, ratio, **kind), 0).pvalue
        assert result.test(ratio).pvalue == pytest.approx(pvalue, rel=1e-8)


def test_proportional_hazards_takes_the_larger_of_two_variances():
    """In pairs, the variance for independent people is that of the unmatched test."""
    larger = set()
    for seed in range(6):
        df = cohort("pairs", seed=seed)
        result = df.attrib.hazard_ratio(SURV, **MARGINAL)
        unmatched = df.attrib.hazard_ratio("Surv(t, status) ~ z", event=1, competing=2)
        scores = set_scores(df, result.estimate, trend=True)
        robust = scores.sum() ** 2 / (scores @ scores)
        independent = unmatched.test_proportional_hazards().statistic
        found = result.test_proportional_hazards().statistic
        assert found == pytest.approx(min(robust, independent), rel=1e-6)
        larger.add(robust < independent)
    assert len(larger) == 2


def test_without_censoring_fine_and_gray_is_cox_with_the_competing_never_failing():
    df = cohort("pairs").assign(status=lambda d: d.status.replace(0, 2))
    result = df.attrib.hazard_ratio(SURV, subdistribution=True, **MARGINAL)
    fit = PHReg(df.t.where(df.status == 1, 99), df[["z"]], df.status == 1).fit()
    assert result.estimate == pytest.approx(np.exp(fit.params[0]), rel=1e-6)
    assert "Gray's test" in text(result) and "just by causing competing events" in text(result)


@pytest.mark.parametrize("gamma", [1, 2])
def test_events_at_one_time_in_different_pairs_give_about_mcnemars_test(gamma):
    df = design_frame([(2, 1)] * 5000).assign(t=1.0)
    df["status"] = 1 * np.where(df.z, df.set < 14, df.set.between(14, 17))
    result = df.attrib.hazard_ratio(SURV, marginal=True, gamma=gamma, alternative="greater")
    exact = stats.binom.sf(13, 18, gamma / (1 + gamma))
    assert result.pvalue == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("subdistribution", [False, True])
def test_start_stop_rows_give_the_answers_of_whole_rows(subdistribution):
    df = cohort().rename_axis("id").reset_index()
    pieces = pd.concat([df.assign(t=df.entry, entry=0.0, status=0), df])
    options = MARGINAL | {"subdistribution": subdistribution, "gamma": 1.2}
    whole = df.attrib.hazard_ratio(SURV, **options)
    cut = pieces.attrib.hazard_ratio(LATE, unit="id", **options)
    assert (cut.lower, cut.upper, cut.nobs) == pytest.approx((whole.lower, whole.upper, len(df)))


def test_a_person_with_a_gap_keeps_one_weight():
    df = cohort().rename_axis("id").reset_index()
    pieces = pd.concat([df.assign(t=df.entry / 2, entry=0.0, status=0)[::2], df])
    weights = weights_of(df)[pieces.id].to_numpy()
    rows = pieces.iloc[np.repeat(np.arange(len(pieces)), np.rint(12 * weights).astype(int))]
    fit = PHReg(*(np.array(x) for x in (rows.t, rows[["z"]], rows.status == 1, rows.entry))).fit()
    result = pieces.attrib.hazard_ratio(LATE, unit="id", **MARGINAL)
    assert result.estimate == pytest.approx(np.exp(fit.params[0]), rel=1e-6)


@pytest.mark.parametrize("formula", [SURV, LATE])
def test_swapping_the_groups_inverts_the_interval(formula):
    df = cohort()
    result = df.attrib.hazard_ratio(formula, gamma=1.5, **MARGINAL)
    swapped = df.attrib.hazard_ratio(formula, gamma=1.5, treated=0, target="controls", **MARGINAL)
    assert (1 / swapped.upper, 1 / swapped.lower) == pytest.approx((result.lower, result.upper))


@pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
@pytest.mark.parametrize("formula", [SURV, LATE])
def test_groups_without_events(formula):
    df = cohort()

    def analysed(has_events):
        frame = df.assign(status=1 * ((df.status == 1) & has_events))
        with pytest.raises(DataError, match="a group has no events"):
            frame.attrib.hazard_ratio(formula, marginal=True, method="normal")
        result = frame.attrib.hazard_ratio(formula, marginal=True)
        assert "cannot be tested" in text(result)
        return result

    harm, benefit, nothing = map(analysed, [df.z == 1, df.z == 0, False])
    assert 1 < harm.lower < harm.estimate == harm.upper == np.inf
    assert 0 == benefit.lower == benefit.estimate < benefit.upper < 1
    assert (nothing.lower, nothing.upper, nothing.pvalue) == (0, np.inf, 1)
    assert "No event came" in text(nothing)


def test_coarse_times_get_efrons_estimate_in_a_note():
    df = cohort("pairs", 200, steps=2)
    efron = PHReg(df.t, df[["z"]], df.status == 1, ties="efron").fit().params[0]
    assert f"gives {np.exp(efron):#.3g} without" in text(df.attrib.hazard_ratio(SURV, **MARGINAL))
    assert "Tied event" not in text(cohort("pairs").attrib.hazard_ratio(SURV, **MARGINAL))


def test_each_summary_says_which_ratio_it_is():
    df = datasets.load("leukemia")
    formula = "Surv(weeks, relapsed) ~ drug | pair"
    assert "Kind of ratio: conditional" in text(df.attrib.hazard_ratio(formula))
    result = pickle.loads(pickle.dumps(df.attrib.hazard_ratio(formula, marginal=True)))
    assert "Kind of ratio: marginal" in text(result)
    pd.testing.assert_frame_equal(result.risks(8), df.attrib.hazard_ratio(formula).risks(8))


def test_equal_effects_are_tested_only_for_one_kind_of_ratio():
    one = cohort("pairs", 200, seed=1).attrib.hazard_ratio(SURV, **MARGINAL)
    other = cohort("pairs", 200, seed=2)

    two = other.attrib.hazard_ratio(SURV, **MARGINAL)
    errors = [np.log(each.upper / each.lower) / 3.92 for each in (one, two)]
    wald = np.log(one.estimate / two.estimate) ** 2 / np.dot(errors, errors)
    assert compare({"a": one, "b": two}).test_equal_effects().statistic == pytest.approx(wald, 0.1)
    for options in ({"marginal": False}, {"subdistribution": True}, {"target": "all"}):
        family = compare({"a": one, "b": other.attrib.hazard_ratio(SURV, **MARGINAL | options)})
        with pytest.raises(UnavailableError, match="one estimand"):
            family.test_equal_effects()


@pytest.mark.parametrize(
    "formula, options, message",
    [
        (SURV, {"covariates": "y"}, "no longer marginal"),
        (SURV, {"ties": "efron"}, "Breslow's rule"),
        (SURV, {"method": "wald"}, "robust score test"),
        (SURV, {"method": "exact"}, "robust score test"),
        (SURV, {"marginal": "yes"}, "True or False"),
        (SURV, {"marginal": False, "subdistribution": True}, "Pass marginal=True"),
        (SURV, {"marginal": False, "target": "all"}, "Pass marginal=True"),
        (SURV, {"competing": None, "subdistribution": True}, "Name its status"),
        (LATE, {"subdistribution": True}, "from time 0"),
        ("Surv(t, status) ~ z", {}, "statsmodels"),
        ("Surv(t, status) ~ z | stratum", {}, "statsmodels"),
        ("Surv(t, status) ~ z + cluster(set)", {"marginal": False}, "marginal=True"),
    ],
)
@pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")
def test_refusals(formula, options, message):
    df = cohort().assign(stratum=lambda d: d.set % 3)
    with pytest.raises(ValueError, match=message):
        df.attrib.hazard_ratio(formula, **MARGINAL | options)


def test_sets_sampled_around_cases_are_refused():
    df = design_frame([(4, 1)] * 100).rename(columns={"z": "status"})
    df = df.assign(t=df.set + 1, z=np.random.default_rng(0).integers(0, 2, len(df)))
    with pytest.raises(DataError, match="case-control"):
        df.attrib.hazard_ratio(SURV, marginal=True)


@pytest.mark.parametrize("scenario", ["late entry", "Fine-Gray"])
def test_the_bound_holds_under_a_bias_that_fools_the_usual_test(scenario):
    rng = np.random.default_rng(0)
    match = simulation.Match("pairs", rng)
    drawn = [match.estimand(simulation.SCENARIOS[scenario], 1, 2, 1, rng) for _ in range(200)]
    assert np.mean([simulation.rejects(each, 1, 1, 1) for each in drawn]) > 0.5
    assert np.mean([simulation.rejects(each, 1, 2, 1) for each in drawn]) < 0.05


@pytest.mark.parametrize("controls_have_it", [0, 1])
@pytest.mark.parametrize("gamma", [1, 2, 6])
def test_a_clean_sweep_is_no_rarer_than_its_assignment(gamma, controls_have_it):
    early = np.arange(1, 21)
    df = pd.DataFrame({"set": np.tile(early, 2), "z": np.repeat([1, 0], 20)})
    df["t"] = np.append(early, early + 20)
    df["status"] = df.z | controls_have_it
    result = df.attrib.hazard_ratio(SURV, marginal=True, gamma=gamma, alternative="greater")
    assert result.pvalue >= (gamma / (1 + gamma)) ** 20
