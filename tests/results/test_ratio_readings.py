"""What is read off a ratio: the attributable cases and the E-value."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import pandas_attrib as pa
from pandas_attrib import DataError, DataWarning, datasets
from tests.support import from_kinds

MI = "mi ~ seropositive | pair"


def pairs(case_only, control_only, both=5, **options):
    kinds = [(2, 1, 1, 1, case_only), (2, 1, 1, 0, control_only), (2, 2, 1, 1, both)]
    kinds.append((2, 0, 1, 0, 5))
    return pa.odds_ratio(from_kinds([kind for kind in kinds if kind[-1]]), **options)


def test_attributable_cases_are_miettinens():
    """264 of the 510 cases were exposed, and the odds ratio is 91 / 67."""
    table = datasets.load("pylori").attrib.odds_ratio(MI).attributable_cases()
    assert list(table.loc["cases"]) == pytest.approx([69.626, -5.428, 124.382], abs=0.001)
    assert np.allclose(table.loc["fraction_of_exposed"], table.loc["cases"] / 264)
    assert table.estimate["fraction_of_all"] == pytest.approx(69.626 / 510, rel=1e-4)


@pytest.mark.parametrize(
    ("counts", "ends"), [((60, 20), [0, 1]), ((20, 60), [1, 0]), ((20, 20), [1, 1])]
)
def test_the_population_fraction_allows_for_chance_in_the_share_exposed(counts, ends):
    table = pairs(*counts).attributable_cases()[["lower", "upper"]]
    shares = np.array(binomtest(counts[0] + 5, sum(counts) + 10).proportion_ci())
    assert np.allclose(table.iloc[2], table.iloc[1] * shares[ends])
    one_sided = pairs(*counts, alternative="greater", alpha=0.025).attributable_cases()
    assert list(one_sided.iloc[2, 1:]) == pytest.approx([table.lower.iloc[2], 1])


def test_bias_widens_the_limits_and_moves_the_estimate_to_none():
    result = pairs(60, 20)
    expected = [65 * (1 - 1 / ratio) for ratio in (3 / 2, result.lower / 2, result.upper * 2)]
    assert list(result.attributable_cases(2).loc["cases"]) == pytest.approx(expected)
    assert pairs(60, 20, gamma=2).attributable_cases().equals(result.attributable_cases(2))
    assert result.attributable_cases(4).estimate["cases"] == 0
    with pytest.raises(ValueError, match="gamma"):
        result.attributable_cases(0.5)


@pytest.mark.filterwarnings("ignore:No set has both")
def test_unbounded_and_protective_ratios():
    def cases(result):
        return result.attributable_cases().loc["cases"]

    assert list(cases(pairs(10, 0))[["estimate", "upper"]]) == [15, 15]
    assert list(cases(pairs(0, 10))[["estimate", "lower"]]) == [-math.inf, -math.inf]
    assert cases(pairs(10, 20)).estimate == pytest.approx(-15)
    assert cases(pairs(20, 10, alternative="greater")).upper == 25
    assert cases(pairs(20, 10, alternative="less")).lower == -math.inf
    assert list(cases(pairs(0, 0))) == [0, -math.inf, 5]
    with pytest.raises(DataError, match="No case was exposed"):
        cases(pairs(0, 10, both=0, design="case-control"))


def test_an_adjusted_unmatched_study_recovers_the_cases_that_were_caused():
    rng = np.random.default_rng(0)
    old = rng.random(1_000_000) < 0.5
    exposed = rng.random(len(old)) < 0.1 + 0.4 * old
    luck = rng.random(len(old)) / np.where(old, 0.008, 0.002)
    df = pd.DataFrame({"old": old, "exposed": exposed, "case": luck < np.where(exposed, 3, 1)})
    caused = (df.case & (luck >= 1)).sum()
    sample = df[df.case | (rng.random(len(df)) < 0.03)]
    result = sample.attrib.odds_ratio("case ~ exposed", covariates="old", design="case-control")
    assert result.attributable_cases().estimate["cases"] == pytest.approx(caused, rel=0.03)
    with pytest.raises(DataError, match='design="case-control"'):
        sample.attrib.odds_ratio("case ~ exposed").attributable_cases()


@pytest.mark.parametrize("analysis", ["odds_ratio", "risk_ratio"])
def test_a_cohort_is_sent_to_effect(analysis):
    result = getattr(datasets.load("home_birth").attrib, analysis)("induced ~ hospital | pair")
    with pytest.raises(DataError, match="Use effect"):
        result.attributable_cases()


@pytest.mark.parametrize("column", ["pair", "seropositive"])
def test_only_a_lost_case_is_warned_of(column):
    df = datasets.load("pylori").astype({column: float})

    def without_first(mi):
        lacking = df.assign(**{column: df[column].mask(df.index == df.index[df.mi == mi][0])})
        return lacking.attrib.odds_ratio(MI)

    without_first(mi=0).attributable_cases()
    with pytest.warns(DataWarning, match="Only the 509 cases"):
        without_first(mi=1).attributable_cases()


def test_a_wide_estimate_in_a_study_of_cases_points_to_one_number():
    summary = datasets.load("pylori").attrib.effect(MI).summary()
    assert "attributable_cases()" in summary.extra_txt


@pytest.mark.parametrize(("counts", "common"), [((39, 10), False), ((100, 1521), True)])
def test_the_e_value_of_a_risk_ratio_of_3_9(counts, common):
    """3.9 + sqrt(3.9 * 2.9), from a rare odds ratio, or a common one of 1 / 3.9 squared."""
    assert pairs(*counts).e_value(common)["estimate"] == pytest.approx(7.26, abs=0.005)


def test_a_confounder_of_the_e_value_just_explains_the_limit():
    births = datasets.load("home_birth")
    result = births.attrib.risk_ratio("induced ~ hospital | pair")
    strength = result.e_value()["limit"]
    assert strength**2 / (2 * strength - 1) == pytest.approx(result.lower)
    assert result.e_value(common=True).equals(result.e_value())


def test_a_common_outcome_shrinks_a_hazard_ratio():
    result = datasets.load("leukemia").attrib.hazard_ratio("Surv(weeks, relapsed) ~ drug | pair")
    # The ratio is 1/6. These are the risks if a hazard midway between the two gives one half.
    ratio = (1 - 0.5 ** math.sqrt(6)) / (1 - 0.5 ** math.sqrt(1 / 6))
    strength = result.e_value(common=True)["estimate"]
    assert strength**2 / (2 * strength - 1) == pytest.approx(ratio)
    with pytest.raises(ValueError, match="common=True"):
        result.e_value()
    with pytest.raises(ValueError, match="True or False"):
        result.e_value("no")


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.filterwarnings("ignore:No set has both")
def test_e_values_at_the_edges(common):
    assert pairs(12, 10).e_value(common)["limit"] == 1
    assert pairs(10, 60, alternative="greater").e_value(common)["limit"] == 1
    assert list(pairs(0, 0).e_value(common)) == [1, 1]
    assert pairs(0, 10).e_value(common)["estimate"] == math.inf
    assert np.allclose(pairs(10, 60).e_value(common), pairs(60, 10, gamma=2).e_value(common))
