"""Average bias, unbounded pairs and net effects."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from pandas_attrib import MatchedSets, amplify, attributable_effect, average_gamma, datasets
from tests import brute_force
from tests.support import effect_of, random_shapes

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


def pairs(first, second, *, both=5, design="case-referent", **options):
    sets = MatchedSets.from_pairs(both=both, first=first, second=second, neither=7, design=design)
    return attributable_effect(sets, **options)


def test_amplify_and_average_gamma_give_the_published_readings():
    assert (amplify(1.25, 2), amplify(1.5, 2), amplify(2, 3)) == (2, 4, 5)
    assert amplify(2, [3, 5]).tolist() == [5, 3]
    assert average_gamma([1, 0.5], [0.35, 0.65]) == pytest.approx(0.675 / 0.325)
    assert average_gamma([1, 1]) == math.inf


@pytest.mark.parametrize(
    "call",
    [
        lambda: amplify(2, 2),
        lambda: amplify(0.5, 2),
        lambda: average_gamma([1.2]),
        lambda: average_gamma([]),
        lambda: average_gamma([0.5], [1, 2]),
        lambda: average_gamma([0.5, 0.6], [1, -1]),
    ],
)
def test_calibration_helpers_refuse_bad_input(call):
    with pytest.raises(ValueError, match="must"):
        call()


@pytest.mark.parametrize("least", [0, 0.3, 0.6])
def test_average_bias_is_the_binomial_tail_at_equation_10(least):
    result = pairs(60, 12, calibration="average", gamma=1.5, min_probability=least)
    for value in range(66):
        trials = 72 - value
        chance = (72 * 0.6 - value * least) / trials
        is_valid = 60 - value >= trials * chance + 1 - 1e-9
        expected = stats.binom.sf(59 - value, trials, chance) if is_valid else 1
        assert result.test(value).pvalue == pytest.approx(expected, rel=1e-10)
    chance = (72 * 0.6 - result.lower * least) / (72 - result.lower)
    assert result.implied_gamma == pytest.approx(chance / (1 - chance))
    text = " ".join(str(result.summary()).split())
    assert "average hidden bias is at most gamma = 1.5" in text
    assert f"average bias of {result.implied_gamma:.3g}, the implied gamma" in text


@pytest.mark.parametrize("caused", [0, 15])
def test_average_bias_covers_when_pairs_are_biased_very_unequally(caused):
    rng = np.random.default_rng(caused)
    for chances in (np.repeat([1, 0.5], [28, 52]), rng.beta(0.4, 0.2, 80), np.full(80, 0.7)):
        # An affected pair is in the study only because its case was exposed.
        every_pair = np.concatenate([chances, np.full(caused, 0.01)])
        gamma = max(average_gamma(every_pair), 1)
        pmf = np.ones(1)
        for chance in chances:
            pmf = np.convolve(pmf, [1 - chance, chance])
        lowers = [
            pairs(hits + caused, 80 - hits, calibration="average", gamma=gamma).lower
            for hits in range(81)
        ]
        assert pmf[np.array(lowers) <= caused].sum() >= 0.95


def test_average_bias_for_cohort_pairs_gives_only_the_test_of_no_effect():
    average = pairs(60, 12, design="cohort", calibration="average")
    worst = pairs(60, 12, design="cohort")
    assert average.pvalue == worst.pvalue
    assert average.sensitivity_value() == pytest.approx(worst.sensitivity_value())
    for answer in (lambda: average.lower, lambda: average.test(1), lambda: average.estimate):
        with pytest.raises(ValueError, match='calibration="worst"'):
            answer()
    with pytest.warns(UserWarning, match='calibration="worst"'):
        assert average.sensitivity([1, 2])["lower"].isna().all()
    assert "largest p-value for no effect is" in str(average.summary())


@pytest.mark.parametrize(("share", "dropped"), [(0.1, 7), (0.11, 8), (0.3, 21), (1, 58)])
def test_unbounded_pairs_are_dropped_from_those_that_favour_the_effect(share, dropped):
    result, plain = pairs(58, 12, unbounded=share, gamma=1.2), pairs(58 - dropped, 12, gamma=1.2)
    assert (result.pvalue, result.lower, result.upper) == (plain.pvalue, plain.lower, 63)


@pytest.mark.parametrize("side", [1, -1])
def test_unbounded_pairs_in_a_cohort_equal_the_worst_choice_of_pairs(side):
    alternative = "greater" if side > 0 else "less"
    result = pairs(
        14, 1, both=6, design="cohort", unbounded=0.2, gamma=1.3, alternative=alternative
    )
    for value in range(21):
        worst = 0
        for to_both in range(max(0, value - 14), min(value, 6) + 1):
            hits, misses = (14 - value + to_both, 1 + to_both)[::side]
            for lost, spared in itertools.product(
                range(min(hits, 3) + 1), range(min(misses, 3) + 1)
            ):
                if lost + spared <= 3:
                    trials = hits + misses - lost - spared
                    worst = max(worst, stats.binom.sf(hits - lost - 1, trials, 1.3 / 2.3))
        assert result.test(value).pvalue == pytest.approx(worst)


@pytest.mark.parametrize("design", ["cohort", "case-referent"])
@pytest.mark.parametrize("unbounded", [1, 2, 3])
def test_the_smallest_pvalue_gives_the_unbounded_pairs_no_chance(unbounded, design):
    options = {"unbounded": unbounded / 8, "gamma": 2, "design": design}
    least = stats.binom.sf(5, 8 - unbounded, 1 / 3)
    for result in pairs(6, 2, **options), pairs(2, 6, alternative="less", **options):
        found = result.sensitivity([2])["pvalue_min"].item()
        assert found == pytest.approx(least, abs=1e-200)


def random_cohort(rng, layout):
    sets = []
    for size, treated in random_shapes(rng, layout, 8):
        hits = int(rng.binomial(treated, 0.7))
        sets.append((size, treated, hits + int(rng.binomial(size - treated, 0.3)), hits))
    return sets


def net_tails(sets, gamma, side, target):
    if target == "controls":
        sets = [(n, n - m, n - r, n - m - (r - t)) for n, m, r, t in sets]
    return brute_force.worst_tails(sets, gamma, side, net=True)


@pytest.mark.parametrize(
    ("layout", "target"),
    [("controls", "treated"), *itertools.product(["pairs", "unmatched"], ["treated", "controls"])],
)
def test_net_effects_equal_enumeration(layout, target):
    rng = np.random.default_rng(5)
    for _ in range(12):
        sets, gamma = random_cohort(rng, layout), rng.choice([1, 1.4, 3])
        for alternative, side in [("greater", 1), ("less", -1)]:
            expected = net_tails(sets, gamma, side, target)
            result = effect_of(
                sets, monotone=False, target=target, gamma=gamma, alternative=alternative, alpha=0.2
            )
            assert {a: result.test(a).pvalue for a in expected} == pytest.approx(
                expected, rel=1e-11
            )
            assert (result.lower if side > 0 else result.upper) == brute_force.limit(
                expected, 0.2, side
            )
            smallest = net_tails(sets, 1 / gamma, side, target)[0]
            assert result.sensitivity([gamma])["pvalue_min"].item() == pytest.approx(smallest)


@pytest.mark.parametrize("layout", ["pairs", "unmatched"])
def test_effect_on_all_adds_the_two_intervals_and_its_test_agrees(layout):
    rng = np.random.default_rng(6)
    for _ in range(6):
        sets = random_cohort(rng, layout)
        options = {"monotone": False, "alternative": "two-sided", "gamma": rng.choice([1, 1.4])}
        total = effect_of(sets, target="all", alpha=0.4, **options)
        parts = [
            effect_of(sets, target=each, alpha=0.2, **options) for each in ("treated", "controls")
        ]
        assert total.lower == sum(part.lower for part in parts)
        assert total.upper == sum(part.upper for part in parts)
        plausible = [a for a in range(-20, 21) if total.test(a).pvalue > 0.4 * (1 + 1e-12)]
        assert plausible == list(range(total.lower, total.upper + 1))
        assert total.conf_int().loc["fraction", "upper"] == total.upper / total.nobs


def test_case_case_net_effect_may_be_negative():
    frame = datasets.load("salmonella")
    result = frame.attrib.effect("enteritidis ~ eggs", design="case-case", monotone=False, gamma=4)
    assert result.lower < 0

    def tail(a):
        return stats.nchypergeom_fisher.sf(266 - a, 417 - a, 352 - a, 293 - a, 4)

    assert tail(result.lower - 1) <= 0.05 < tail(result.lower)
    assert result.test(-30).pvalue == pytest.approx(tail(-30), rel=1e-7)


def test_case_case_net_effect_has_no_lower_limit_without_unexposed_comparison_cases():
    sets = MatchedSets.from_table([[9, 4], [3, 0]])
    result = attributable_effect(sets, design="case-case", monotone=False)
    assert result.lower == -math.inf
    assert "nan" not in str(result.summary())


TRIPLES, STRATA = [(3, 1, 1, 1), (3, 1, 2, 1)], [(5, 2, 2, 2), (6, 3, 2, 1)]
COHORT, CASES = [(2, 1, 2, 1), (2, 1, 1, 1)], [(2, 2, 1, 1), (2, 1, 1, 1)]


@pytest.mark.parametrize(
    ("sets", "options", "advice"),
    [
        (TRIPLES, {"calibration": "average"}, 'calibration="worst"'),
        (TRIPLES, {"unbounded": 0.1}, "unbounded=0"),
        (CASES, {"calibration": "average", "alternative": "two-sided"}, 'alternative="greater"'),
        (CASES, {"calibration": "average", "unbounded": 0.1}, "average_gamma"),
        (CASES, {"calibration": "average", "min_probability": 0.6}, "raise gamma"),
        (CASES, {"min_probability": 0.2}, 'calibration="average"'),
        (CASES, {"monotone": False}, "monotone=True"),
        (CASES, {"monotone": False, "design": "case-case"}, "monotone=True"),
        (COHORT, {"monotone": False, "calibration": "average"}, "monotone=True"),
        (COHORT, {"monotone": False, "unbounded": 0.1}, "monotone=True"),
        (COHORT, {"target": "all"}, "monotone=False"),
        (STRATA, {"monotone": False}, "monotone=True"),
        ([*TRIPLES, (3, 2, 2, 2)], {"monotone": False}, "average_effect"),
        (TRIPLES, {"monotone": False, "target": "all"}, 'target="treated"'),
        (
            STRATA[:1],
            {"monotone": False, "target": "all", "design": "case-case"},
            'target="treated"',
        ),
    ],
)
def test_what_the_theory_does_not_cover_is_refused(sets, options, advice):
    with pytest.raises(ValueError, match=advice):
        effect_of(sets, **options)


def test_no_limit_at_a_gamma_below_the_floor_on_probabilities():
    result = pairs(90, 8, calibration="average", gamma=3, min_probability=0.7)
    with pytest.raises(ValueError, match="raise gamma"):
        result.conf_int(gamma=2)
    with pytest.warns(UserWarning, match="raise gamma"):
        assert result.sensitivity([2, 3])["lower"].isna().tolist() == [True, False]
    assert f"at least {result.lower} of" in str(result.summary())


def test_average_bias_of_a_preventive_treatment_is_about_those_without_the_event():
    result = pairs(5, 40, design="cohort", calibration="average", direction="prevent")
    assert "the one without the event is the treated" in " ".join(str(result.summary()).split())


def test_a_worst_case_analysis_at_the_implied_gamma_has_a_lower_limit():
    pairs = MatchedSets.from_pairs(both=0, first=60, second=0, neither=100, design="case-referent")
    average = attributable_effect(pairs, calibration="average", gamma=2)
    assert (average.lower, attributable_effect(pairs, gamma=average.implied_gamma).lower) == (18, 0)
