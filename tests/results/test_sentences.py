"""The words for each finding. These tests quote prose, and are the ones to change with it."""

import math
import re

import pytest

from pandas_attrib import MatchedSets, attributable_effect, compare, datasets, odds_ratio
from pandas_attrib.nulls.methods import GREATER, LESS, Method
from pandas_attrib.results import sentences
from pandas_attrib.results.findings import Findings, Interval, OtherWay, Sensitivity
from tests.results.cases import KINDS, check_each
from tests.results.random_analyses import AVERAGES

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")

PAIRS = MatchedSets.from_pairs(both=1, first=34, second=6, neither=166)
EVENTS = "of the 35 events among the treated"


def count(**options):
    return attributable_effect(PAIRS, **options)._inference


def ratio(**options):
    return odds_ratio(PAIRS, **options)._inference


def interval(stated, estimates, shape="interval"):
    return Interval(shape, (math.nan, math.nan), stated, estimates, 0.0123, Method.EXACT)


@pytest.mark.parametrize(
    ("inference", "found", "said"),
    [
        (
            count(),
            interval({GREATER: 20}, (28, 28)),
            f"With 95% confidence, at least 20 {EVENTS} were caused by the treatment, if there is "
            "no hidden bias; the estimate is 28.",
        ),
        (
            count(gamma=2, alpha=0.1),
            interval({GREATER: 1}, (21, 31)),
            f"With 90% confidence, at least 1 {EVENTS} was caused by the treatment, if hidden bias "
            "is at most gamma = 2; the estimate ranges from 21 to 31.",
        ),
        (count(), interval({GREATER: 0}, (3, 3)), f"it cannot be ruled out that none {EVENTS}"),
        (count(), interval({GREATER: 0, LESS: 9}, (3, 3)), f"between 0 and 9 {EVENTS}"),
        (count(), interval({LESS: 9}, (3, 3)), f"at most 9 {EVENTS}"),
        (count(), interval({GREATER: 3, LESS: 3}, (3, 3), "point"), f"exactly 3 {EVENTS}"),
        (
            ratio(),
            interval({GREATER: 2.3456}, (math.inf, math.inf)),
            "is at least 2.35, if there is no hidden bias; the estimate is infinity.",
        ),
        (ratio(), interval({}, (2, 2)), "is an amount that the data cannot bound, if"),
        (ratio(alternative="less"), interval({}, (2, 2)), "the data cannot bound from above, if"),
        (count(), interval({}, (0, 0), "empty"), "so the 95% confidence set is empty."),
        (
            count(calibration="average", gamma=2),
            interval({}, (0, 0), "refused"),
            "The largest p-value for no effect is 0.012, if average hidden bias",
        ),
    ],
)
def test_the_conclusion(inference, found, said):
    assert said in sentences.conclusion(inference, found)


def test_a_sensitivity_value_is_never_rounded_up():
    for first in range(17, 29):
        result = odds_ratio(MatchedSets.from_pairs(both=0, first=first, second=6, neither=0))
        family = compare({"only": result})
        texts = [str(result.summary()), str(family.summary())]
        pattern = r"(?:Sensitivity value:|up to gamma =|common gamma of) ([\d.]*\d)"
        stated = re.findall(pattern, " ".join(" ".join(texts).split()))
        stated.append(family.summary().tables[1].data[1][-1])
        assert len(stated) == 5
        for gamma in map(float, stated):
            assert result.test(1, gamma).pvalue <= 0.05 < result.test(1, gamma + 0.01).pvalue


def test_a_study_without_information_has_no_estimate():
    empty = odds_ratio(MatchedSets.from_pairs(both=3, first=0, second=0, neither=9))
    assert "estimate" not in empty.summary().extra_txt.partition("\n")[0]


@pytest.mark.parametrize(
    ("inference", "found", "said"),
    [
        (count(), (1, GREATER, False, None), "this one-sided test does not reject the hypothesis"),
        (ratio(), (1, GREATER, False, None), "Even without hidden bias, the test does not reject"),
        (count(), (math.inf, GREATER, False, None), "rejected under any amount of hidden bias."),
        (count(), (2, LESS, True, None), "rejected, in favour of an effect in the other direction"),
        (count(), (2, GREATER, False, None), "up to gamma = 2.00, the sensitivity value."),
        (count(gamma=3), (2, GREATER, False, None), "value, and so not at gamma = 3."),
        (count(), (2, GREATER, False, 3.73), "of treatment and the odds of the event each by"),
        (ratio(), (2, LESS, False, 3.73), "the odds of avoiding the event each by about 3.7."),
        (count(design="case-control"), (2, GREATER, False, 3.73), "odds of exposure and the odds"),
    ],
)
def test_the_sensitivity_value(inference, found, said):
    assert said in sentences.sensitivity(inference, Sensitivity(*found))


def test_every_finding_is_said_and_in_order():
    found = Findings(
        by_gamma={1: interval({GREATER: 20}, (28, 28))},
        caveat="open at zero",
        sensitivity=Sensitivity(2, GREATER, is_reversed=False, amplification=None),
        other_way=OtherWay(LESS, 0.0123),
        odds_ratio=None,
        notes=["A note."],
        refusals=["A refusal."],
        cautions=["A caution."],
        cautions_under_bias=["Another."],
    )
    conclusion, other_way, sensitivity, *rest, assumptions = sentences.paragraphs(count(), found)
    assert "is 28. The limit of 0 is itself rejected" in conclusion
    assert "treatment with avoiding the event (p-value 0.012)" in other_way
    assert other_way.endswith('use direction="prevent".') and "gamma = 2.00" in sensitivity
    assert rest == [
        "A note.",
        "Not shown: A refusal.",
        "Warning: A caution.",
        "Above gamma 1: Another.",
    ]
    assert assumptions.startswith("Assumptions: (1) People in the same set")
    assert "one point because many outcomes are tied" in sentences.caveat(count(), "tied")[0]
    (unsought,) = sentences.other_way(count(alternative="less"), OtherWay(GREATER, 0.0123))
    assert "with the event" in unsought and unsought.endswith('alternative="two-sided".')


def test_a_level_that_was_given_is_named_even_if_it_is_1():
    births = datasets.load("home_birth").astype({"hospital": int, "induced": int}).attrib
    plain = births.odds_ratio("induced ~ hospital | pair")
    named = births.odds_ratio("induced ~ hospital | pair", treated=1, event=0)
    assert "hospital = 1" in str(named.summary()) and "induced = 0" in str(named.summary())
    row = named.to_frame().iloc[0]
    assert row.index.tolist() == [*plain.to_frame(), "treated", "event"]
    assert row[["treatment", "treated", "event"]].tolist() == ["hospital", "1", "0"]


def check_what_is_counted(case):
    frame, options, claim = case.frame, case.options, case.wording.claim
    total = int(re.search(r" the ([\d,]+) ", claim)[1].replace(",", ""))
    treated = frame[frame["z"] == 1]
    if case.name == "rank_effect":
        m, n = (frame.groupby("set")["z"].agg(each) for each in ("sum", "size"))
        assert total == (len(n) * (len(n) + 1) // 2 if n.max() == 2 else m @ (n - m))
        assert ("higher" in claim) == (options["direction"] == "increase")
    elif case.name == "displacement":
        assert total == len(treated) and f"{options['quantile']} quantile" in claim
        assert ("above" in claim) == (options["direction"] == "increase")
    elif case.is_net and case.is_cohort:
        sizes = {"treated": len(treated), "controls": len(frame) - len(treated), "all": len(frame)}
        assert total == sizes[options["target"]]
        assert ("prevented" in claim) == (options["direction"] == "prevent")
    else:
        assert total == (treated["y"] == ("spared" not in claim)).sum()
        assert ("spared" in claim) == (options.get("direction") == "prevent")


@pytest.mark.parametrize("kind", KINDS)
def test_an_estimands_own_words_fit_its_options_and_data(kind):
    def check(case):
        result, options, wording = case.result, case.options, case.wording
        if case.is_count:
            check_what_is_counted(case)
        hypothesis = "no net effect" if case.is_net else "no effect"
        own = dict.fromkeys(AVERAGES, "no average effect") | {"versions": "no consistent effect"}
        if options.get("marginal"):
            curves = "cumulative incidence" if options.get("subdistribution") else "hazards"
            hypothesis = f"equal {curves}"
        assert wording.no_effect == own.get(case.name, hypothesis)
        assert ("average hidden" in wording.bias) == ("calibration" in options)
        is_flipped = options.get("direction") in ("prevent", "decrease")
        if case.name == "effect_ratio":
            # The words are for the instrument, which may lower the dose.
            means = case.frame.groupby(["z", "set"])["dose"].mean()
            gaps = (means[1] - means[0]) * result._estimand.outcomes.weights
            is_flipped = gaps.sum() < 0
        for side in (GREATER, LESS):
            less = "avoiding|lower|later|shorter|control|referent|comparison"
            is_less = bool(re.search(less, wording.outcome(side)))
            assert is_less == ((side == LESS) != is_flipped)
        assumptions = " ".join(wording.assumptions)
        assert (" never " in assumptions) == case.is_one_signed
        if case.is_one_signed:
            never = {"increase": "lowers", "decrease": "raises", "prevent": "causes"}
            assert f"never {never.get(options.get('direction'), 'prevents')}" in assumptions
        is_unmatched = result.n_sets == 1 and "covariates" not in options
        assert ("Any two people" in assumptions) == is_unmatched
        is_case_control = case.name == "effect" and result.design == "case-referent"
        assert ("outcome is rare" in assumptions) == is_case_control

    check_each(kind, check)
