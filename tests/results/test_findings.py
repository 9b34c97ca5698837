"""The findings behind a summary are true: each is checked against the result's tests and the frame.

How they are worded is left to test_rendering.py. A note whose topic has no check here fails.
"""

import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from pandas_attrib import amplify
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.results.findings import interval_at
from tests.results.cases import KINDS, all_agree, check_each, numbers_in

pytestmark = [
    pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning"),
    pytest.mark.parametrize("kind", KINDS),
]

METHODS = ["exact", "bound", "saddlepoint", "normal", "wald"]


def limits_of(result, gamma):
    limits = result.conf_int(gamma=gamma)
    return tuple(limits.loc["versions"] if "versions" in limits.index else limits.iloc[0])


def rejects_everything(case, result, gamma):
    """Whether the test rejects both limits, and values between and around them."""
    lower, upper = values = limits_of(result, gamma)
    if not np.isfinite(values).all() or case.is_ratio:
        return False
    if case.is_count:
        values = range(int(min(values)), int(max(values)) + 1)
    else:
        step = case.frame["y"].std() or 1
        values = [*np.linspace(lower, upper, 7), lower - step / 100, upper + step / 100]
        values += np.linspace(lower, upper, 7).round(6).tolist()
    return all(case.rejects(value, gamma, result) for value in values)


def check_interval(case, result, gamma, interval):
    row = result.sensitivity(gamma).iloc[0]
    assert interval.pvalue == row["pvalue_max"] == result.test(case.none, gamma).pvalue
    methods = row["method"], result.test(case.none, gamma).method
    assert interval.method.value == max(methods, key=METHODS.index)
    assert (interval.shape == "refused") == case.is_refused
    if case.is_refused:
        return
    lower, upper = interval.limits
    assert (lower, upper) == limits_of(result, gamma)
    assert interval.estimates == (row["estimate_low"], row["estimate_high"])
    assert all(min(lower, upper) <= x <= max(lower, upper) for x in interval.estimates)
    if interval.shape == "empty" or lower >= upper or gamma == result.gamma:
        assert (interval.shape == "empty") == rejects_everything(case, result, gamma)
    if interval.shape != "empty":
        assert (interval.shape == "point") == math.isclose(lower, upper, abs_tol=1e-8)
    stated = {}
    if result.alternative != "less" and lower > (0 if case.is_ratio else -math.inf):
        stated[GREATER] = lower
    if result.alternative != "greater" and upper < math.inf:
        stated[LESS] = upper
    assert interval.stated == stated


def test_each_interval_is_the_results_own(kind):
    def check(case):
        result = case.result
        assert {1, result.gamma} <= set(case.found.by_gamma)
        for gamma, interval in case.found.by_gamma.items():
            check_interval(case, result, gamma, interval)
        if case.name == "versions":
            parts = [(result.constant, gamma) for gamma in case.found.by_gamma]
            for part, gamma in parts + [(x, result.gamma) for x in result.by_version.values()]:
                check_interval(case, part, gamma, interval_at(part._inference, gamma, set()))
        assert bool(case.found.refusals) == case.is_refused
        for refusal in case.found.refusals:
            with pytest.raises(ValueError, match=re.escape(refusal)):
                _ = result.lower
        return case.own.shape

    assert {"interval", *KINDS[kind][1] & {"empty", "refused"}} <= set(check_each(kind, check))


def test_an_interval_that_would_mislead_is_flagged(kind):
    def check(case):
        result, caveat = case.result, case.found.caveat
        if case.own.shape in ("refused", "empty"):
            assert caveat is None
        else:
            is_real = not case.is_count and not case.is_ratio
            is_open = is_real and 0 in case.own.limits and case.rejects(0)
            assert (caveat == "open at zero") == is_open
            if case.own.stated == {GREATER: 0} and case.is_count:
                assert not case.rejects(0)
        if caveat == "tied":
            assert result.lower == pytest.approx(result.upper, abs=1e-8)
        if case.own.shape == "empty":
            assert case.warned
        if caveat == "tied" or case.own.shape == "empty":
            advised = re.search("average_effect|rank_effect", case.wording.if_none_fits)
            assert case.is_count or 0 <= case.analysis.as_other(advised[0]).run().pvalue <= 1

    check_each(kind, check)


def test_the_sensitivity_value_is_where_the_test_stops_rejecting(kind):
    def check(case):
        result, found, none = case.result, case.found.sensitivity, case.none
        assert found.value == result.sensitivity_value()
        if found.value == 1:
            assert not case.rejects(none, 1)
            return False
        test = result.test(none, 1)
        assert (found.side == LESS) == (test.statistic < test.expectation)
        assert found.is_reversed == (found.side == LESS and case.is_one_signed)
        assert (result.gamma > found.value) != case.rejects(none)
        if math.isinf(found.value):
            assert case.rejects(none, 1e9)
            return True
        assert case.rejects(none, max(found.value * 0.9999, 1))
        assert not case.rejects(none, found.value * 1.0001)
        assert bool(found.amplification) == (case.frame.groupby("set").size().max() == 2)
        if both := found.amplification:
            assert amplify(found.value, both) == pytest.approx(both)
        return True

    assert set(check_each(kind, check)) == {True, False}


def two_sided_test(case):
    """Without bias: its p-value, and the side to which the data lean."""
    if case.name == "effect":
        ratio = case.analysis.as_other("odds_ratio").run()
        is_counted = (ratio.estimate > 1) != (case.options.get("direction") == "prevent")
        return ratio.pvalue, GREATER if is_counted else LESS
    greater, less = (
        case.analysis.but(gamma=1, alternative=side).run().pvalue for side in ("greater", "less")
    )
    return 2 * min(greater, less), GREATER if greater < less else LESS


def test_an_effect_on_a_side_that_cannot_be_reported_is_found(kind):
    def check(case):
        result, found, options = case.result, case.found.other_way, case.options
        if result.alternative == "two-sided" and not case.is_one_signed:
            assert found is None
            return False
        pvalue, side = two_sided_test(case)
        is_unsought = (side == GREATER) == (result.alternative == "less")
        assert bool(found) == (pvalue <= result.alpha and is_unsought)
        if not found:
            return False
        assert found == (side, pytest.approx(pvalue))
        advice = re.search(r'(\w+)="([\w-]+)"', case.wording.other_way)
        if side == LESS and not advice:
            assert "odds_ratio" in case.wording.other_way and not case.is_cohort
        elif side == LESS:
            advised = case.analysis.but(**{advice[1]: advice[2]}).run()
            assert advice[1] == "alternative" or advice[2] != options.get("direction", "cause")
            if advice[1] == "direction" and kind not in ("displacement", "unbounded"):
                assert advised.test(0, 1).deviate > 0 or advised.alternative != "greater"
        return True

    assert any(check_each(kind, check)) or KINDS[kind][0] < 20


def test_the_cautions_are_those_that_were_warned_of(kind):
    def check(case):
        result, cautions, misfits = case.result, case.found.cautions, 0
        assert set(cautions) <= set(case.warned)
        if case.wording.uninformative in cautions and "p = 1" in case.wording.uninformative:
            assert result.pvalue == 1
        if case.found.cautions_under_bias:
            assert result.sensitivity([1, 2])["method"].tolist() == ["exact", "normal"]
        for caution in cautions:
            if "count of 0 is rejected" in caution:
                assert case.rejects(0) and result.upper == 0
            elif "No constant effect fits" in caution:
                part, misfits = case.analysis.but(alternative="two-sided").run(), misfits + 1
                if case.name == "versions":
                    version = re.match(r"Version '(\w+)'", caution)
                    part = part.by_version[version[1]] if version else part.constant
                assert rejects_everything(case, part, part.gamma)
        if case.own.shape == "empty":
            assert misfits or any("count of 0 is rejected" in caution for caution in cautions)
        return misfits

    assert any(check_each(kind, check)) or "misfit" not in KINDS[kind][1]


class Notes:
    """A check for each topic of note: of when it is given, and of the numbers in it."""

    def __init__(self, case):
        self.case, self.result, self.options = case, case.result, case.options

    def guessed(self, note):
        assert self.options.get("design", "auto") == "auto"
        first = re.search("cohort|case-control|case-case", note)[0]
        assert first == self.result.design.replace("referent", "control")

    def implied_gamma(self, note):
        assert all_agree(note, [self.result.implied_gamma])

    def net(self, note):
        assert self.case.is_net

    def wide_estimate(self, note):
        low, high = self.case.found.by_gamma[1].estimates
        assert high > low and self.result.n_sets > 1

    def saddlepoint(self, note):
        result = self.result
        assert result.method == "saddlepoint"
        if "sensitivity value" in note:
            assert self.case.wording.no_effect in note and result.test(0).method == "exact"
        if "decide the" in note and result.alternative == "greater":
            assert result.test(result.lower).method == "exact"

    def threshold(self, note):
        """It gives the span with no effect, at the lower limit, and over the whole interval."""
        lower, upper, y = self.result.lower, self.result.upper, np.sort(self.case.frame["y"])
        sign = 1 if self.options["direction"] == "increase" else -1
        k = math.floor(self.options["quantile"] * len(y) + 1e-9)
        counts = [[0], *[[lower]] * (lower > 0), *[[lower, upper]] * (upper > lower)]
        for part, displaced in zip(note.split("; "), counts, strict=True):
            numbers = numbers_in(part)
            if displaced == [lower] and lower:
                assert int(numbers.pop(0)) == lower
            places = [k - sign * a + each for a in displaced for each in (-1, 0)]
            span = y[np.clip([min(places), max(places)], 0, len(y) - 1)]
            assert all_agree(" ".join(numbers), span) or "inf" in part

    def ties(self, note):
        assert int(numbers_in(note)[0]) in self.case.frame["y"].value_counts().tolist()

    def tied_comparisons(self, note):
        tied, total = (int(number.replace(",", "")) for number in numbers_in(note))
        assert self.case.name == "rank_effect" and 0.1 * total <= tied <= total
        # The statistic counts ties for the upper limit, and not for the lower.
        with_ties, without = (
            self.case.analysis.but(alternative=each).run().test(0).statistic
            for each in ("less", "greater")
        )
        assert tied == with_ties - without

    def unseen_ties(self, note):
        assert self.result.alternative != "greater"

    def tied_times(self, note):
        frame = self.case.frame
        assert frame[frame["y"] == 1].duplicated(["set", "time"]).any()

    def empty_cell(self, note):
        result, edge = self.result, math.inf if "infinit" in note else 0
        assert result.estimate == edge == (result.upper if edge else result.lower)

    def proportional_hazards(self, note):
        assert self.result.test_proportional_hazards().pvalue <= self.result.alpha

    def competing(self, note):
        assert "competing" in self.options

    def several_statuses(self, note):
        assert "competing" not in self.options and self.case.frame["y"].nunique() > 2

    def marginal(self, note):
        assert self.options["marginal"] and not self.options.get("subdistribution")

    def subdistribution(self, note):
        assert self.options["subdistribution"] and "competing" in self.options

    def marginal_ties(self, note):
        frame = self.case.frame
        assert self.options["marginal"] and frame[frame["y"] == 1].duplicated("time").any()

    def follow_up(self, note):
        rates = self.result.rates()
        if "weighted_person_time" in rates:
            times = rates["weighted_person_time"]
        else:
            times = (
                rates["person_time"].iloc[:2] / self.case.frame["z"].value_counts()[[1, 0]].values
            )
        assert all_agree(numbers_in(note)[0], [times["treated"] / times["controls"]])

    def needed_to_treat(self, note):
        """The reciprocal of each estimate and limit of the risk difference, with its direction."""
        result = self.result
        estimates, _, interval = note.partition("%")
        interval, includes_zero, _ = interval.partition("includes no difference")
        assert bool(includes_zero) == (result.lower <= 0 <= result.upper)
        limits = self.case.own.stated.values()
        for text, differences in (estimates, result.estimate_range), (interval, limits):
            signed = re.findall(r"(fewer|more) event per ([\d,.]+)", text)
            shown = " ".join("-" + x if way == "fewer" else x for way, x in signed)
            assert all_agree(shown, [1 / x for x in differences if round(x, 9)])

    def student(self, note):
        assert self.options["method"] == "normal"

    def events(self, note):
        """Each estimate and limit of the risk difference, per 1,000 people."""
        result = self.result
        note = re.sub(r"([\d.,e-]+) fewer", r"-\1", note)
        first, *estimates, level = numbers_in(note.partition("%")[0])
        assert all_agree(f"{first} {level}", [1000, 100 * (1 - result.alpha)])
        assert all_agree(" ".join(estimates), [1000 * x for x in result.estimate_range])
        limits = [1000 * limit for limit in self.case.own.stated.values()]
        assert all_agree(note.partition("%")[2], limits)

    def left_student(self, note):
        assert self.options["method"] == "auto" and self.result.method == "saddlepoint"

    def sharp_null(self, note):
        assert float(numbers_in(note)[0].replace(",", "")) > 1.19 * self.result.sensitivity_value()

    def heavy_set(self, note):
        frame, target = self.case.frame, self.options["target"]
        people = frame[frame["z"] != {"treated": 0, "controls": 1, "all": 2}[target]]
        assert all_agree(note, [100 * people["set"].value_counts(normalize=True).max()])


def test_each_note_is_true(kind):
    def check(case):
        topics = [getattr(note, "topic", note) for note in case.found.notes]
        for topic, note in zip(topics, case.found.notes, strict=True):
            assert hasattr(Notes, topic), f"Nothing checks: {note}"
            getattr(Notes(case), topic)(note)
        is_guessed = case.name == "effect" and case.options.get("design", "auto") == "auto"
        assert "guessed" in topics or not (is_guessed and case.result.n_sets == 1)
        return topics

    seen = {topic for topics in check_each(kind, check) for topic in topics}
    assert KINDS[kind][1] - {"empty", "refused", "misfit"} <= seen


def test_each_limit_is_plotted_as_it_is_reported(kind):
    def check(case):
        result = case.result
        if case.seed % 4 or case.name == "versions" or case.is_refused:
            return
        sought = {"greater": ["lower"], "less": ["upper"], "two-sided": ["lower", "upper"]}
        lines = result.plot_sensitivity(Figure().subplots()).lines
        for name, line in zip(sought[result.alternative], lines, strict=False):
            gammas, drawn = (np.array(each, dtype=float) for each in line.get_data())
            if line.get_drawstyle() == "steps-post":
                is_wide = np.diff(gammas) > 1e-6
                gammas, drawn = (gammas[:-1] + np.diff(gammas) / 2)[is_wide], drawn[:-1][is_wide]
            for gamma, limit in list(zip(gammas, drawn, strict=True))[::3]:
                reported = result.conf_int(gamma=gamma)[name].iloc[0]
                assert limit == reported or (np.isnan(limit) and abs(reported) in (0, math.inf))

    check_each(kind, check)
