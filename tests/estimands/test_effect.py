"""Attributable effects against enumeration of every pattern."""

import re
import warnings

import numpy as np
import pytest
from scipy.optimize import linprog

from pandas_attrib import DataWarning, MatchedSets, attributable_effect, datasets
from tests import brute_force
from tests.benchmarks.validity.assignments import Design, chances
from tests.support import effect_of, from_kinds, random_shapes, shared_csv

SIDES = [("greater", 1), ("less", -1)]
pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")


def random_sets(rng, layout):
    if layout == "one case":
        sizes = rng.integers(2, 6, size=9)
        exposed = [int(rng.integers(0, size + 1)) for size in sizes]
        sets = [
            (int(size), m, 1, int(m == size or (m > 0 and rng.random() < 0.8)))
            for size, m in zip(sizes, exposed, strict=True)
        ]
        return [*sets, (2, 1, 1, 1)]
    number = {"pairs": 10, "controls": 10, "full": 6, "strata": 4, "unmatched": 12}[layout]
    sets = []
    for size, treated in random_shapes(rng, layout, number):
        hits = int(rng.binomial(treated, 0.7))
        sets.append((size, treated, hits + int(rng.binomial(size - treated, 0.35)), hits))
    if rng.random() < 0.3:
        sets += [(2, 2, 2, 2), (2, 0, 1, 0)]
    return sets


@pytest.mark.parametrize("design", ["cohort", "case-case", "case-referent"])
@pytest.mark.parametrize("layout", ["pairs", "controls", "one case", "full", "strata", "unmatched"])
def test_exact_pvalues_and_limits_equal_enumeration(layout, design):
    rng = np.random.default_rng([len(layout), len(design)])
    for _ in range(12):
        sets, gamma = random_sets(rng, layout), rng.choice([1, 1, 1.3, 2, 7])
        alpha = rng.choice([0.05, 0.2, 0.5])
        for alternative, side in SIDES:
            expected = brute_force.worst_tails(sets, gamma, side, removes=design != "cohort")
            result = effect_of(
                sets, design=design, gamma=gamma, alternative=alternative, alpha=alpha
            )
            assert result.method == "exact"
            found = {value: result.test(value).pvalue for value in expected}
            assert found == pytest.approx(expected, rel=1e-11), sets
            limit = result.lower if side > 0 else result.upper
            assert limit == brute_force.limit(expected, alpha, side)


@pytest.mark.parametrize("gamma", [1, 1.2, 3])
def test_search_equals_enumeration_when_kinds_have_many_sets(gamma):
    kinds = np.array(
        [[3, 1, 1, 1, 14], [3, 1, 2, 1, 11], [3, 1, 3, 1, 6], [4, 1, 2, 1, 9], [3, 1, 1, 0, 25]]
    )
    sets = [tuple(kind[:4].tolist()) for kind in kinds for _ in range(kind[4])]
    for alternative, side in SIDES:
        result = attributable_effect(from_kinds(kinds), gamma=gamma, alternative=alternative)
        for value in range(0, 41, 5):
            worst = 0
            for taken in np.ndindex(*kinds[:3, 4] + 1):
                taken = (*taken, value - sum(taken), 0)
                if 0 <= taken[3] <= 9:
                    pattern = [
                        i < n for n, c in zip(taken, kinds[:, 4], strict=True) for i in range(c)
                    ]
                    pmf = brute_force.pattern_distribution(sets, pattern, gamma**side, False)
                    worst = max(worst, brute_force.tail(pmf, 40 - value, side))
            assert result.test(value).pvalue == pytest.approx(worst, rel=1e-11)


def test_a_search_past_its_budget_errs_upward_and_says_so():
    kinds = [[6, 1, events, 1, 20_000] for events in range(1, 7)] + [[6, 1, 2, 0, 80_000]]
    result = attributable_effect(from_kinds(kinds))
    tests = [result.test(value) for value in range(result.estimate - 6, result.estimate + 7)]
    bounded = [test for test in tests if test.method == "bound"]
    assert bounded
    assert tests[0].method == tests[-1].method == "exact"
    for test in bounded:
        assert tests[0].pvalue < test.pvalue < tests[-1].pvalue + 0.01
        earlier = [other.pvalue for other in tests if other.value < test.value]
        assert test.pvalue >= max(earlier)


def test_normal_method_for_strata_finds_the_smallest_deviate_over_mixtures_of_patterns():
    rng = np.random.default_rng(3)
    for gamma in (1, 1.5, 1, 1.5):
        treated = rng.integers(8, 15, 3).tolist()
        sets = [(24, m, m - 3 + int(rng.integers(1, 5)), m - 3) for m in treated]
        result = effect_of(sets, gamma=gamma, method="normal")
        levels = [(i, a) for i, each in enumerate(sets) for a in range(each[3] + 1)]
        pmfs = [brute_force.pattern_distribution([sets[i]], [a], gamma, False) for i, a in levels]
        mean, square = (np.array([pmf @ np.arange(len(pmf)) ** k for pmf in pmfs]) for k in (1, 2))
        rows = [[i == each for i, _ in levels] for each in range(3)] + [[a for _, a in levels]]
        for value, deviate in brute_force.smallest_deviates(sets, gamma, 1).items():
            test = result.test(value)
            if test.deviate > 0:
                assert test.deviate <= deviate + 1e-9
                # At its own multiplier no mixture does better, so none has a smaller deviate.
                multiplier = test.deviate / (2 * np.sqrt(test.variance))
                objective = mean + multiplier * (square - mean**2)
                best = -linprog(-objective, A_eq=rows, b_eq=[1, 1, 1, value]).fun
                assert test.expectation + multiplier * test.variance == pytest.approx(
                    best, rel=1e-9
                )


@pytest.mark.parametrize(("alternative", "side"), SIDES)
def test_normal_method_for_strata_of_cases_finds_a_real_pattern(alternative, side):
    rng = np.random.default_rng(3)
    for gamma in (1, 1.5, 1, 3):
        sets = [(24, m, m - 3 + int(rng.integers(1, 5)), m - 3) for m in rng.integers(6, 12, 2)]
        sets += [(6, 3, 3, 2)] * 3
        result = effect_of(
            sets, design="case-case", gamma=gamma, method="normal", alternative=alternative
        )
        smallest = brute_force.smallest_deviates(sets, gamma, side, removes=True)
        for value in (value for value, deviate in smallest.items() if deviate > 0.01):
            assert 0.99 < side * result.test(value).deviate / smallest[value] < 1 + 1e-9


@pytest.mark.parametrize("method", ["auto", "normal"])
@pytest.mark.parametrize("table", [[[267, 85], [26, 39]], [[11190, 2836], [10683, 2876]]])
def test_a_tiny_extra_stratum_hardly_moves_a_study_of_cases(table, method):
    alone, both = (
        attributable_effect(MatchedSets.from_table(tables), design="case-case", method=method)
        for tables in (table, [table, [[1, 1], [1, 1]]])
    )
    assert abs(both.estimate - alone.estimate) <= 2
    assert abs(both.lower - alone.lower) <= 3


def test_normal_method_on_huge_strata_is_near_that_of_their_scaled_copies():
    tables = np.array([[[300, 700], [200, 800]], [[90, 410], [150, 1350]], [[50, 50], [30, 70]]])
    limits = [
        attributable_effect(
            MatchedSets.from_table(tables * scale), gamma=1.2, method="normal"
        ).lower
        / scale
        for scale in (10**4, 10**6)
    ]
    assert limits[0] < limits[1] < limits[0] + 0.5


def test_estimates_match_the_extreme_expectations():
    rng = np.random.default_rng(4)
    for layout in ["pairs", "controls", "one case", "unmatched"] * 8:
        sets, gamma = random_sets(rng, layout), rng.choice([1, 1.5])
        ends = []
        for side in (1, -1):
            deviates = brute_force.smallest_deviates(sets, gamma, side)
            ends.append(brute_force.limit({a: d < 1e-4 for a, d in deviates.items()}, 0.5, side))
        assert effect_of(sets, gamma=gamma, design="cohort").estimate_range == tuple(sorted(ends))


def test_two_sided_doubles_the_smaller_pvalue_and_halves_alpha():
    frame, formula = datasets.load("home_birth"), "induced ~ hospital | pair"
    both = frame.attrib.effect(formula, alternative="two-sided", alpha=0.1)
    assert both.pvalue == 2 * frame.attrib.effect(formula).pvalue
    assert both.lower == frame.attrib.effect(formula).lower
    assert both.upper == frame.attrib.effect(formula, alternative="less").upper


def test_a_pvalue_equal_to_alpha_rejects():
    assert effect_of([(20, 1, 1, 1)], design="cohort").lower == 1
    assert effect_of([(4, 1, 1, 1), (5, 1, 1, 1)]).lower == 1


def test_prevent_is_cause_with_the_outcome_flipped():
    frame = datasets.load("home_birth").assign(home=lambda d: 1 - d["hospital"])
    prevented = frame.attrib.effect("induced ~ home | pair", direction="prevent")
    flipped = frame.attrib.effect("I(1 - induced) ~ home | pair")
    assert prevented.conf_int().equals(flipped.conf_int())
    assert "spared" in str(prevented.summary())
    with pytest.raises(ValueError, match="needs a cohort"):
        datasets.load("pylori").attrib.effect("mi ~ seropositive | pair", direction="prevent")


@pytest.mark.parametrize(
    ("sets", "design"),
    [
        ([(2, 1, 1, 1), (2, 2, 1, 1)], "case-referent"),
        ([(2, 1, 1, 1), (3, 1, 0, 0)], "cohort"),
        ([(2, 1, 1, 1), (1, 0, 1, 0)], "cohort"),
        ([(9, 4, 3, 3)], "cohort"),
    ],
)
def test_auto_design(sets, design):
    assert effect_of(sets).design == design


def test_strata_past_the_budget_keep_the_exact_test_of_no_effect():
    sets = from_kinds([[40 + size, 20, 22, 15, 1] for size in range(30)])
    default = attributable_effect(sets, gamma=5)
    exact = attributable_effect(sets, method="exact", gamma=5)
    assert (default.method, default.pvalue) == ("saddlepoint", exact.pvalue)
    assert (default.test(0).method, default.test(3).method) == ("exact", "saddlepoint")
    text = " ".join(str(default.summary()).split())
    assert "The test of no effect and the sensitivity value are exact. Where" in text
    tables = sets.table[["size", "treated", "events", "treated_events"]].to_numpy().tolist()
    pmf = brute_force.pattern_distribution(tables, [0] * 30, 5, False)
    assert exact.pvalue == pytest.approx(pmf[450:].sum(), rel=1e-11)
    assert exact.test(0, gamma=exact.sensitivity_value()).pvalue == pytest.approx(0.05)
    with pytest.raises(ValueError, match='method="normal"'):
        _ = exact.lower
    with pytest.raises(ValueError, match='method="normal"'):
        exact.test(3)
    assert "Not shown" in str(exact.summary())


@pytest.mark.parametrize("method", ["exact", "normal"])
def test_no_informative_set_gives_p_one_and_a_warning(method):
    with pytest.warns(DataWarning, match="No set is informative") as caught:
        result = effect_of([(2, 1, 0, 0), (2, 1, 2, 1)], method=method, alternative="two-sided")
    assert caught[0].filename.endswith("support.py")
    assert (result.pvalue, result.lower, result.sensitivity_value()) == (1, 0, 1)
    assert "nan" not in str(result.summary())


def test_case_case_summary_states_both_assumptions():
    result = datasets.load("salmonella").attrib.effect("enteritidis ~ eggs", design="case-case")
    text = " ".join(str(result.summary()).split())
    assert "does not cause cases of the comparison type" in text
    assert "does not change a case from one type to the other" in text


def test_every_case_control_count_states_the_rare_outcome_assumption():
    for table in ((9, 4, 3, 3), (9, 4, 1, 1), (2, 1, 1, 1)):
        assert "rare" in effect_of([table], design="case-control").summary().extra_txt
    assert "rare" not in effect_of([(9, 4, 3, 3)], design="case-case").summary().extra_txt


@pytest.mark.parametrize(
    ("kinds", "design", "is_said"),
    [
        # A rare outcome, and one treated person lost to a missing value.
        ([(3, 1, 1, 1, 40), (3, 1, 1, 0, 30), (3, 1, 0, 0, 429), (2, 0, 0, 0, 1)], "cohort", True),
        ([(3, 1, 1, 1, 40), (3, 1, 1, 0, 30), (3, 1, 0, 0, 429)], "cohort", False),
        ([(20, 8, 1, 1, 9), (20, 9, 0, 0, 30)], "cohort", True),
        ([(3, 2, 1, 1, 40), (3, 0, 1, 0, 30)], "case-referent", False),
        # One case lost.
        ([(3, 2, 1, 1, 40), (3, 0, 1, 0, 30), (2, 1, 0, 0, 1)], "case-referent", True),
        # Discordant pairs alone could be either.
        ([(2, 1, 1, 1, 40), (2, 1, 1, 0, 30)], "cohort", True),
        ([(90, 40, 30, 20, 1)], "cohort", True),
    ],
)
def test_a_guessed_design_is_robust_and_reported(kinds, design, is_said):
    result = attributable_effect(from_kinds(kinds))
    assert result.design == design
    assert ("guessed" in result.summary().extra_txt) == is_said
    assert "guessed" not in str(attributable_effect(from_kinds(kinds), design=design).summary())


def case_control_sets(cases, size, coding=1):
    """120 sets, with the numbers of cases given in turn, in which 40% of people are exposed."""
    rng, cases = np.random.default_rng(0), np.resize(cases, 120)
    exposed_cases, exposed_controls = rng.binomial([cases, size - cases], 0.4)
    events = (cases, exposed_cases) if coding else (size - cases, exposed_controls)
    return np.column_stack([np.full(120, size), exposed_cases + exposed_controls, *events])


@pytest.mark.parametrize("options", [{}, {"direction": "prevent"}, {"monotone": False}])
@pytest.mark.parametrize(
    "sets",
    [
        case_control_sets([1], 2),
        case_control_sets([1], 4),
        case_control_sets([2], 6),
        case_control_sets([1] * 119 + [2], 2),
        case_control_sets([1] * 119 + [2], 4),
        case_control_sets([1], 4, coding=0),
    ],
    ids=["pairs", "1:3", "2:4", "one pair of cases", "one set with two cases", "controls as 1"],
)
def test_a_case_control_study_is_never_taken_for_a_cohort_in_silence(sets, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = effect_of(sets, **options)
        except ValueError as error:
            assert options and re.search("needs a cohort|some of these sets", str(error))
            return
    is_said = any("look like those of a case-control" in str(each.message) for each in caught)
    assert is_said == (result.design == "cohort") == ("look like" in result.summary().extra_txt)
    assert is_said or not options
    assert "look like" not in effect_of(sets, design="cohort", **options).summary().extra_txt


@pytest.mark.parametrize(
    ("name", "formula", "design", "method"),
    [
        ("infertility.csv", "case ~ I(spontaneous > 0) | set", "case-referent", "exact"),
        ("smoking_triples.csv", "I(homocysteine > 12) ~ smoker | set", "cohort", "exact"),
        ("smoking_strata.csv", "I(homocysteine > 12) ~ smoker | stratum", "cohort", "saddlepoint"),
    ],
)
def test_real_studies_give_a_summary(name, formula, design, method):
    result = shared_csv(name).attrib.effect(formula)
    assert (result.design, result.method) == (design, method)
    assert 0 < result.lower < result.estimate < result.upper
    assert f"at least {result.lower} of the {result.upper}" in str(result.summary())


def test_simple_sets_past_their_budget_get_the_exact_answers_by_the_saddlepoint(monkeypatch):
    rng = np.random.default_rng(7)
    sets = [(n, 1, int(rng.integers(1, n // 2 + 2)), 1) for n in rng.integers(2, 9, 90).tolist()]
    sets += [(4, 1, 1, 0)] * 30

    def answers(**options):
        result = effect_of(sets, gamma=1.3, alternative="two-sided", **options)
        return result.method, result.lower, result.upper, pytest.approx(result.pvalue, rel=1e-6)

    expected = [answers(monotone=monotone) for monotone in (True, False)]
    monkeypatch.setattr("pandas_attrib.nulls.patterns.trials.MOST_KINDS", 3)
    for monotone, (method, *exact) in zip((True, False), expected, strict=True):
        result = effect_of(sets, gamma=1.3, alternative="two-sided", monotone=monotone)
        assert (method, result.method) == ("exact", "saddlepoint")
        assert [result.lower, result.upper, result.pvalue] == exact
        # A net effect of 0 has many patterns too.
        assert (
            "sensitivity value are exact" in " ".join(str(result.summary()).split())
        ) == monotone


@pytest.mark.parametrize("design", ["cohort", "case-case"])
def test_limits_tests_and_sensitivity_values_agree_past_the_budget(design):
    rng = np.random.default_rng(8)
    sets = [each for _ in range(15) for each in random_sets(rng, "strata")]
    result = effect_of(sets, design=design, alternative="two-sided")
    table = result.sensitivity([1, 1.2, 1.5, 2, 6])
    assert set(table["method"]) == {"saddlepoint"}
    assert table["lower"].is_monotonic_decreasing and table["upper"].is_monotonic_increasing
    plausible = [a for a in range(result.upper + 5) if result.test(a).pvalue > 0.05]
    assert plausible == list(range(result.lower, result.upper + 1))
    gamma = result.sensitivity_value(5)
    assert result.sensitivity([gamma * 0.999, gamma * 1.001])["lower"].tolist() == [6, 5]


@pytest.mark.parametrize("method", ["auto", "normal", "saddlepoint"])
@pytest.mark.parametrize("design", ["cohort", "case-case"])
@pytest.mark.parametrize("layout", ["pairs", "controls", "one case", "full", "strata", "unmatched"])
def test_the_worst_pattern_gives_the_tests_answer_by_hand(layout, design, method):
    rng, removes = np.random.default_rng(9), design != "cohort"
    copies = 8 if method == "saddlepoint" else 1
    for (alternative, side), gamma in zip(SIDES, (2, 1.2), strict=True):
        sets = [each for _ in range(copies) for each in random_sets(rng, layout)]
        result = effect_of(sets, design=design, method=method, alternative=alternative)
        total = sum(each[3] for each in sets)
        for value in {0, total, *rng.integers(total + 1, size=4).tolist()}:
            frame, test = result.worst_pattern(value, gamma), result.test(value, gamma)
            rows = frame.to_numpy().repeat(frame["count"], axis=0)
            assert sorted(map(tuple, rows[:, :4].tolist())) == sorted(sets)
            assert rows[:, 4].sum() == value and (rows[:, 4] <= rows[:, 3]).all()
            pmf = brute_force.pattern_distribution(
                rows[:, :4].tolist(), rows[:, 4].tolist(), gamma**side, removes
            )
            if method != "normal":
                assert brute_force.tail(pmf, total - value, side) == pytest.approx(test.pvalue)
            else:
                # Strata may get a mixture of two patterns.
                slack = 0.15 if layout in ("full", "strata") else 1e-9
                assert pmf @ np.arange(len(pmf)) == pytest.approx(test.expectation, abs=slack)


@pytest.mark.parametrize(
    ("name", "formula", "value", "attributed"),
    [
        # All four come from the 91 discordant pairs, and none from the 173 concordant ones.
        ("pylori", "mi ~ seropositive | pair", 4, [[2, 1, 1, 1, 1, 4]]),
        # The one concordant pair goes first, and then one of the 34 discordant ones.
        ("home_birth", "induced ~ hospital | pair", 2, [[2, 1, 1, 1, 1, 1], [2, 1, 2, 1, 1, 1]]),
    ],
)
def test_the_worst_patterns_of_tables_2_and_5_in_rosenbaum_2002(name, formula, value, attributed):
    pattern = datasets.load(name).attrib.effect(formula, method="normal").worst_pattern(value)
    assert pattern.query("attributed > 0").to_numpy().tolist() == attributed


def test_the_worst_pattern_of_prevented_events_keeps_the_outcome_as_given():
    result = effect_of([(2, 1, 1, 0)] * 6 + [(2, 1, 1, 1)], direction="prevent")
    expected = [[2, 1, 1, 0, 0, 4], [2, 1, 1, 0, 1, 2], [2, 1, 1, 1, 0, 1]]
    assert result.worst_pattern(2).to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("options", "value", "message"),
    [
        ({"monotone": False}, 1, "default assumptions"),
        ({"unbounded": 0.1}, 1, "default assumptions"),
        ({"calibration": "average"}, 0, "default assumptions"),
        ({}, 7, "only 6"),
        ({}, -1, "at least 0"),
        ({}, 1.5, "whole number"),
    ],
)
def test_worst_pattern_refuses(options, value, message):
    with pytest.raises(ValueError, match=message):
        effect_of([(2, 1, 1, 1)] * 6, **options).worst_pattern(value)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.parametrize(
    "shapes", [[(2, 1)] * 4, [(3, 1), (4, 1)], [(4, 3), (3, 1)], [(4, 2), (4, 2)], [(7, 3)]]
)
def test_pvalue_min_is_the_least_over_every_bias(shapes, alternative):
    rng, design = np.random.default_rng(10), Design(tuple(shapes))
    every = design.every_assignment()
    corners = np.array(list(np.ndindex((2,) * design.nobs)))
    pmfs = chances(every, np.log(3) * np.vstack([corners, rng.random((200, design.nobs))]))
    for z in rng.permutation(every)[:4]:
        y = rng.permutation(design.nobs)
        frame, events = design.frame(z, y), 1 * (y >= 3)
        excess = every @ events - z @ events
        upper, lower = pmfs @ (excess >= 0), pmfs @ (excess <= 0)
        tails = {"greater": upper, "less": lower, "two-sided": 2 * np.minimum(upper, lower)}
        for result in (
            frame.attrib.effect("I(y >= 3) ~ z | set", alternative=alternative),
            frame.attrib.displacement("y ~ z | set", k=3, alternative=alternative),
        ):
            found = result.sensitivity([3])["pvalue_min"].item()
            assert found == pytest.approx(min(1, tails[alternative].min()))
