"""Each number and each claim in a summary, checked against the result's answers and the frame.

A paragraph that no reader here recognises fails the test, so a new sentence needs a check.
"""

import math
import re
import warnings
from decimal import Decimal

import numpy as np
import pytest
from matplotlib.figure import Figure

from pandas_attrib import DataWarning, amplify
from tests.results.random_analyses import random_analysis

pytestmark = pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning")

NUMBER = r"(-?inf|<1e-300|-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[+-]\d+)?)"
METHODS = ["exact", "bound", "saddlepoint", "normal"]


def agrees(text, value):
    """Whether `text` is `value`, rounded at its last digit."""
    if text in ("inf", "-inf", "<1e-300"):
        return value < 1e-300 if text[0] == "<" else float(text) == value
    shown = Decimal(text.replace(",", ""))
    if abs(shown) >= 1000 and value % 1 and "." not in text:
        # A large effect that is no count is padded with zeros, after at least three digits.
        return abs(float(shown) - value) <= 0.5 * 10 ** min(
            shown.normalize().as_tuple().exponent, shown.adjusted() - 2
        )
    return abs(float(shown) - value) <= 0.5000001 * 10.0 ** shown.as_tuple().exponent


def all_agree(text, values):
    """A range that is written as one number must be that number at both ends."""
    numbers = re.findall(NUMBER, text)
    numbers *= len(values) if len(numbers) == 1 else 1
    return all(agrees(*pair) for pair in zip(numbers, values, strict=True))


def digits(text):
    return len(re.sub(r"e.*|\D", "", text).lstrip("0"))


def limits_of(result, gamma):
    limits = result.conf_int(gamma=gamma)
    return limits.loc["versions"] if "versions" in limits.index else limits.iloc[0]


class Reading:
    def __init__(self, analysis):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self.result = result = analysis.run()
        self.warned = [str(each.message) for each in caught if each.category is DataWarning]
        self.analysis, self.name, self.options = analysis, analysis.name, analysis.options
        summary = result.summary()
        tables = [[[str(cell) for cell in row] for row in table] for table in summary.tables]
        self.facts = dict(row for table in tables if len(table[0]) == 2 for row in table)
        self.tables = [table for table in tables if len(table[0]) > 2]
        self.paragraphs, self.text = summary.extra_txt.split("\n"), summary.extra_txt
        self.is_ratio = self.name.endswith("ratio")
        self.is_count = self.name in ("effect", "displacement", "rank_effect")
        self.is_net = self.options.get("monotone") is False
        self.is_refused = "calibration" in self.options and result.design == "cohort"
        self.none, self.is_cohort = int(self.is_ratio), result.design == "cohort"
        self.hypothesis = {
            "versions": "no consistent effect",
            "average_effect": "no average effect",
        }.get(self.name, "no net effect" if self.is_net else "no effect")
        frame = analysis.frame
        if self.name not in ("effect", "odds_ratio", "displacement"):
            frame = frame[frame.groupby("set")["z"].transform("nunique") == 2]
        self.frame, self.seen = frame, set()

    def rejects(self, value, gamma=None, result=None):
        result = result or self.result
        return result.test(value, gamma).pvalue <= result.alpha * (1 + 1e-9)

    def is_empty(self, result, gamma):
        """Whether the test rejects both limits, and values between and around them."""
        lower, upper = limits_of(result, gamma)
        if not np.isfinite([lower, upper]).all() or self.is_ratio:
            return False
        values = [lower, upper]
        if self.is_count:
            values = range(int(min(values)), int(max(values)) + 1)
        else:
            step = self.frame["y"].std() or 1
            values = [*np.linspace(lower, upper, 7), lower - step / 100, upper + step / 100]
            values += np.linspace(lower, upper, 7).round(6).tolist()
        return all(self.rejects(value, gamma, result) for value in values)

    def check_limits(self, cells, result, gamma):
        if "none fits" in cells:
            assert self.is_empty(result, gamma)
            return
        limits = limits_of(result, gamma)
        assert all_agree(" ".join(cells), limits)
        assert limits["lower"] < limits["upper"] or not self.is_empty(result, gamma)

    def check_facts(self):
        facts, result, frame = self.facts, self.result, self.frame
        group, marked = ("z", "y") if self.is_cohort else ("y", "z")
        assert result.design in facts["Design"]
        assert all_agree(facts["Observations"], [len(frame), frame[group].sum()])
        assert facts["Sets"].startswith(str(result.n_sets))
        assert agrees(facts["Gamma"], result.gamma)
        sides = {"greater": "lower limit", "less": "upper limit"}.get(
            result.alternative, "two-sided"
        )
        assert facts["Confidence"] == f"{1 - result.alpha:.0%}, {sides}"
        sets = frame.groupby("set")[group].agg(["sum", "size"])
        label = {"cohort": "Treated:controls", "case-case": "Cases:other cases"}
        shapes = facts.get(label.get(result.design, "Cases:referents"), "")
        if result.n_sets > 1:
            for count, m, rest in re.findall(r"(\d+) of (\d+):(\d+)", shapes):
                assert (
                    (sets["sum"] == int(m)) & (sets["size"] == int(m) + int(rest))
                ).sum() == int(count)
            assert sum(map(int, re.findall(r"(\d+) o", shapes))) == result.n_sets
        elif not self.is_cohort:
            assert all_agree(shapes, [frame["y"].sum(), (1 - frame["y"]).sum()])
        if self.name == "effect" or self.is_ratio:
            self.check_events(group, marked)
        if self.name == "effect":
            self.check_odds_ratio()
        self.check_tests()

    def check_events(self, group, marked):
        frame = self.frame
        lines = [
            text for label, text in self.facts.items() if label.startswith(("Events,", "Exposed,"))
        ]
        for member, line in zip((1, 0), lines, strict=True):
            own = frame.loc[frame[group] == member, marked]
            share = [100 * own.mean()] if len(own) else []
            assert all_agree(line.partition(";")[0], [own.sum(), len(own), *share])
        by_set = frame.groupby(["set", group])[marked].agg(["mean", "size"]).unstack().dropna()
        is_uneven = by_set.shape[1] == 4 and (by_set["size", 1] / by_set["size", 0]).nunique() > 1
        assert ("weighted" in lines[1]) == bool(is_uneven)
        if is_uneven:
            weighted = np.average(by_set["mean", 0], weights=by_set["size", 1])
            assert all_agree(lines[1].partition(";")[2], [100 * weighted])

    def check_odds_ratio(self):
        ratio, line = (
            self.analysis.as_other("odds_ratio", alpha=self.result.alpha).run(),
            self.facts["Odds ratio"],
        )
        if line == "not defined":
            assert (ratio.lower, ratio.upper, ratio.pvalue) == (0, math.inf, 1)
            return
        assert all_agree(line, [ratio.estimate, 100 * (1 - ratio.alpha), ratio.lower, ratio.upper])
        assert ratio.method in line

    def check_tests(self):
        result, value = self.result, self.result.sensitivity_value()
        names = {
            "average_effect": {"normal": "large-sample"},
            "hazard_ratio": {"saddlepoint": "approximate"},
        }.get(self.name, {})
        assert names.get(result.method, result.method) in self.facts["Method"]
        for label, number, gamma in (
            (f"P-value, {self.hypothesis}", result.pvalue, result.gamma),
            ("Sensitivity value", value, value),
        ):
            shown, _, how = self.facts[label].partition(" ")
            assert agrees(shown, number)
            if gamma < math.inf:
                method = result.test(self.none, gamma).method
                assert how == ("" if method == result.method else f"({names.get(method, method)})")
        shown = self.facts[f"P-value, {self.hypothesis}"].split()[0].lstrip("<")
        assert (float(shown) <= result.alpha) == self.rejects(self.none)
        assert digits(shown) <= 2 or math.isclose(result.pvalue, result.alpha, rel_tol=0.05)

        header, *rows = self.tables[-1]
        answers = result.sensitivity([float(row[0]) for row in rows])
        assert {1, result.gamma} <= set(answers.index)
        for row, (gamma, answer) in zip(rows, answers.iterrows(), strict=True):
            cells = dict(zip(header, row, strict=True))
            rougher = max(
                answer["method"],
                result.test(self.none, gamma).method if answer["method"] != "normal" else "normal",
                key=METHODS.index,
            )
            assert cells["method"] == names.get(rougher, rougher)
            if self.name == "versions":
                self.check_limits([cells["constant"]], result.constant, gamma)
                self.check_limits([cells["versions"]], result, gamma)
                continue
            assert agrees(cells["largest p"], answer["pvalue_max"])
            assert ("lower" in cells) != self.is_refused
            if not self.is_refused:
                estimates = answer[["estimate_low", "estimate_high"]]
                assert all_agree(cells["estimate"], estimates)
                self.check_limits([cells["lower"], cells["upper"]], result, gamma)
                assert estimates.between(*sorted(answer[["lower", "upper"]])).all()

    def check_estimates(self):
        result = self.result
        if self.name == "versions":
            parts = {"constant": result.constant, "versions": result} | result.by_version
            for name, estimate, lower, upper, pvalue, *sizes in (
                self.tables[0][1:] + self.tables[1][1:]
            ):
                part = parts.pop(name)
                assert all_agree(estimate, part.estimate_range) and agrees(pvalue, part.pvalue)
                self.check_limits([lower, upper], part, result.gamma)
                assert not sizes or all_agree(" ".join(sizes), [part.n_sets, part.nobs])
            assert not parts
        elif not self.is_refused:
            _, effect, *fraction = self.tables[-2]
            assert effect[0] == result.params.index[0]
            assert all_agree(effect[1], result.estimate_range)
            self.check_limits(effect[2:], result, result.gamma)
            if fraction and "none fits" not in effect:
                assert all_agree(" ".join(fraction[0][2:]), result.conf_int().loc["fraction"])
                ends = re.findall(NUMBER, fraction[0][1])
                assert (
                    any(agrees(end, result.params["fraction"]) for end in ends)
                    or result.estimate == 0
                )
                assert all(digits(end) <= 4 for end in ends)
            self.check_digits(effect[2:])

    def check_digits(self, limits):
        """The last digit of a real limit is no finer than a thousandth of the interval."""
        width = self.result.upper - self.result.lower
        if (
            not self.is_count
            and not self.is_ratio
            and self.result.gamma == 1
            and 0 < width < math.inf
            and self.result.alternative == "two-sided"
        ):
            places = [Decimal(each.replace(",", "")).as_tuple().exponent for each in limits]
            assert max(places) == 0 or 10.0 ** max(places) > width / 1000

    def check_paragraphs(self):
        for paragraph in self.paragraphs:
            name = next(
                (name for name, start in READERS.items() if re.match(start, paragraph)), None
            )
            assert name, f"Nothing checks: {paragraph}"
            getattr(self, name)(paragraph)
            self.seen.add(name)
        self.check_nothing_is_missing()

    def check_nothing_is_missing(self):
        result, options = self.result, self.options
        assert ("outcome is rare" in self.text) == (
            self.name == "effect" and result.design == "case-referent"
        )
        if self.name == "effect" and options.get("design", "auto") == "auto" and result.n_sets == 1:
            assert "guessed" in self.seen
        is_one_signed = self.is_count and not self.is_net
        if result.alternative == "two-sided" and not is_one_signed:
            assert "other_way" not in self.seen
        else:
            pvalue, is_higher = self.two_sided_test()
            is_unsought = is_higher == (result.alternative == "less")
            assert ("other_way" in self.seen) == (pvalue <= result.alpha and is_unsought)
        if "empty" in self.seen:
            assert any(
                re.search("No constant effect fits|count of 0 is rejected", x) for x in self.warned
            )

    def two_sided_test(self):
        """Without bias: its p-value, and whether the data lean to the effect that is counted."""
        if self.name == "effect":
            ratio = self.analysis.as_other("odds_ratio").run()
            return ratio.pvalue, (ratio.estimate > 1) != (
                self.options.get("direction") == "prevent"
            )
        greater, less = (
            self.analysis.but(gamma=1, alternative=side).run().pvalue
            for side in ("greater", "less")
        )
        return 2 * min(greater, less), greater < less

    def check_proviso(self, paragraph):
        found = re.search(
            rf"if (there is no )?[a-z ]*hidden bias(?:[a-z ]* is at most gamma = {NUMBER})?",
            paragraph,
        )
        assert self.result.gamma == 1 if found[1] else agrees(found[2], self.result.gamma)
        assert ("average hidden" in found[0]) == ("calibration" in self.options)

    def check_amount(self, claim, result):
        lower, upper, sides = result.lower, result.upper, result.alternative
        has_lower = sides != "less" and lower > (0 if self.is_ratio else -math.inf)
        has_upper = sides != "greater" and upper < math.inf
        shares = re.findall(rf"\({NUMBER}%\)", claim)
        claim = re.sub(rf" \({NUMBER}%\)", "", claim)
        if "cannot be ruled out that none" in claim:
            assert lower == 0 and not self.rejects(0)
        elif "cannot bound" in claim:
            assert not has_lower and not has_upper
        elif found := re.search(rf"between {NUMBER} and {NUMBER}|exactly {NUMBER}", claim):
            assert has_lower and has_upper and all_agree(found[0], [lower, upper])
            assert found[3] or found[1] != found[2]
        else:
            word, number = re.search(rf"at (least|most) {NUMBER}", claim).groups()
            assert (has_lower, has_upper) == (word == "least", word == "most")
            assert agrees(number, lower if has_lower else upper)
        if shares:
            sought = 100 * result.conf_int().loc["fraction"][[has_lower, has_upper]]
            assert all_agree(" ".join(shares), sought)

    def finding(self, paragraph):
        result, frame, options = self.result, self.frame, self.options
        claim = paragraph.partition(", if ")[0]
        assert claim.startswith(f"With {1 - result.alpha:.0%} confidence")
        assert not self.is_empty(result, result.gamma)
        self.check_proviso(paragraph)
        self.check_amount(claim, result)
        if self.is_count:
            total = int(re.search(r" the ([\d,]+) ", claim)[1].replace(",", ""))
            treated = frame[frame["z"] == 1]
            if self.name == "rank_effect":
                m, n = (frame.groupby("set")["z"].agg(each) for each in ("sum", "size"))
                assert total == (len(n) * (len(n) + 1) // 2 if n.max() == 2 else m @ (n - m))
                assert ("higher" in claim) == (options["direction"] == "increase")
            elif self.name == "displacement":
                assert total == len(treated) and f"{options['quantile']} quantile" in claim
                assert ("above" in claim) == (options["direction"] == "increase")
            elif self.is_net and self.is_cohort:
                assert (
                    total
                    == {
                        "treated": len(treated),
                        "controls": len(frame) - len(treated),
                        "all": len(frame),
                    }[options["target"]]
                )
                assert ("prevented" in claim) == (options["direction"] == "prevent")
            else:
                assert total == (treated["y"] == ("spared" not in claim)).sum()
                assert ("spared" in claim) == (options.get("direction") == "prevent")
        is_zero_rejected = (
            0 in (result.lower, result.upper)
            and not self.is_count
            and not self.is_ratio
            and self.rejects(0)
        )
        assert ("itself rejected" in paragraph) == is_zero_rejected
        if "limits meet" in paragraph:
            assert result.lower == pytest.approx(result.upper, abs=1e-8)
            self.follow_advice(paragraph)
        if self.name == "versions":
            rest = paragraph.partition("If the versions do not differ")[2]
            assert bool(rest) != self.is_empty(result.constant, result.gamma)
            if rest:
                self.check_amount(rest, result.constant)

    def empty(self, paragraph):
        assert self.is_empty(self.result, self.result.gamma)
        assert f"{1 - self.result.alpha:.0%} confidence set" in paragraph
        self.check_proviso(paragraph)
        self.follow_advice(paragraph)

    def follow_advice(self, paragraph):
        if found := re.search(r"Use (average_effect|rank_effect)", paragraph):
            assert 0 <= self.analysis.as_other(found[1]).run().pvalue <= 1
        assert found or self.is_count

    def pvalue_alone(self, paragraph):
        assert self.is_refused and agrees(re.search(NUMBER, paragraph)[1], self.result.pvalue)
        self.check_proviso(paragraph)

    def not_shown(self, paragraph):
        with pytest.raises(ValueError, match=re.escape(paragraph.removeprefix("Not shown: "))):
            _ = self.result.lower

    def other_way(self, paragraph):
        pvalue, is_higher = self.two_sided_test()
        assert agrees(re.search(rf"p-value {NUMBER}", paragraph)[1], pvalue)
        is_flipped = self.options.get("direction") in ("prevent", "decrease")
        outcome = re.search(r"associates the \w+ with (.*) \(p-value", paragraph)[1]
        is_less = bool(re.search("avoiding|lower|later|referent|comparison", outcome))
        assert is_less == (is_higher == is_flipped)
        if found := re.search(r'use (\w+)="([\w-]+)"', paragraph):
            advised = self.analysis.but(**{found[1]: found[2]}).run()
            assert found[1] == "alternative" or found[2] != self.options.get("direction", "cause")
            if (
                found[1] == "direction"
                and self.name != "displacement"
                and not {"unbounded"} & set(self.options)
            ):
                assert advised.test(0, 1).deviate > 0 or advised.alternative != "greater"
        else:
            assert "use odds_ratio" in paragraph and not self.is_cohort

    def not_rejected(self, paragraph):
        assert paragraph.endswith(f"does not reject the hypothesis of {self.hypothesis}.")
        assert not self.rejects(self.none, 1)
        assert ("one-sided" in paragraph) == (self.result.alternative != "two-sided")

    def rejected(self, paragraph):
        result, value = self.result, self.result.sensitivity_value()
        assert paragraph.startswith(f"The hypothesis of {self.hypothesis} is rejected")
        test = result.test(self.none, 1)
        is_lower = test.statistic < test.expectation
        assert ("other direction" in paragraph) == (is_lower and self.is_count and not self.is_net)
        if "any amount" in paragraph:
            assert self.rejects(self.none, 1e9)
            return
        assert agrees(re.search(rf"up to gamma = {NUMBER}", paragraph)[1], value)
        assert self.rejects(self.none, max(value * 0.9999, 1))
        assert not self.rejects(self.none, value * 1.0001)
        assert (f"not at gamma = {result.gamma:g}." in paragraph) != self.rejects(self.none)
        reading = re.search(
            rf"odds of (\w+) and the odds of (.*) each by about {NUMBER}", paragraph
        )
        assert bool(reading) == (self.frame.groupby("set").size().max() == 2)
        if reading:
            both = value + math.sqrt(value**2 - 1)
            assert agrees(reading[3], both) and amplify(value, both) == pytest.approx(both)
            assert reading[1] == ("treatment" if self.is_cohort else "exposure")
            is_flipped = self.options.get("direction") in ("prevent", "decrease")
            is_less = bool(re.search("avoiding|lower|later|referent|comparison", reading[2]))
            assert is_less == (is_lower != is_flipped)

    def versions(self, paragraph):
        constant = self.result.constant
        assert all_agree(
            paragraph.partition("any version")[2], [constant.pvalue, constant.sensitivity_value()]
        )
        assert ("above" in paragraph) == (self.result.alternative != "less")
        assert ("below" in paragraph) == (self.result.alternative != "greater")

    def guessed(self, paragraph):
        assert self.options.get("design", "auto") == "auto"
        assert f"guessed to be {self.result.design}," in paragraph

    def implied_gamma(self, paragraph):
        assert all_agree(paragraph, [self.result.implied_gamma])

    def net(self, paragraph):
        assert self.is_net

    def wide_estimate(self, paragraph):
        low, high = self.result.sensitivity(1).iloc[0][["estimate_low", "estimate_high"]]
        assert high > low and self.result.n_sets > 1

    def saddlepoint(self, paragraph):
        result = self.result
        assert result.method == "saddlepoint"
        if "sensitivity value" in paragraph:
            assert f"test of {self.hypothesis}" in paragraph and result.test(0).method == "exact"
        if "decide the limits" in paragraph and result.alternative == "greater":
            assert result.test(result.lower).method == "exact"

    def threshold(self, paragraph):
        result, y = self.result, np.sort(self.frame["y"])
        sign, k = (
            1 if self.options["direction"] == "increase" else -1,
            math.floor(self.options["quantile"] * len(y) + 1e-9),
        )
        counts = {
            "With no effect": [0],
            "with": [result.lower],
            "over the whole": [result.lower, result.upper],
        }
        for part in paragraph.partition(". ")[2].split("; "):
            displaced = next(counts[start] for start in counts if part.startswith(start))
            if part.startswith("with"):
                assert part.startswith(f"with {result.lower} displaced")
            places = np.clip(
                [k - sign * a + each for a in displaced for each in (-1, 0)], 0, len(y) - 1
            )
            span = re.search("(at|between) .*", part)[0]
            assert all_agree(span, [y[places.min()], y[places.max()]]) or "inf" in span

    def ties(self, paragraph):
        assert int(paragraph.split()[0]) in self.frame["y"].value_counts().tolist()

    def tied_comparisons(self, paragraph):
        tied, total = map(int, re.findall(r"\d+", paragraph.replace(",", "")))
        assert self.name == "rank_effect" and 0.1 * total <= tied <= total
        # The statistic counts ties for the upper limit, and not for the lower.
        with_ties, without = (
            self.analysis.but(alternative=each).run().test(0).statistic
            for each in ("less", "greater")
        )
        assert tied == with_ties - without

    def unseen_ties(self, paragraph):
        assert self.result.alternative != "greater"

    def tied_times(self, paragraph):
        assert self.frame[self.frame["y"] == 1].duplicated(["set", "time"]).any()

    def empty_cell(self, paragraph):
        edge = math.inf if paragraph.endswith("infinite.") else 0
        assert self.result.estimate == edge == (self.result.upper if edge else self.result.lower)

    def doubtful_value(self, paragraph):
        assert 1 < self.result.sensitivity_value() < math.inf

    def warning(self, paragraph):
        said = paragraph.removeprefix("Warning: ")
        assert said in self.warned
        if "p = 1" in said:
            assert self.result.pvalue == 1
        if "count of 0 is rejected" in said:
            assert self.rejects(0) and self.result.upper == 0
        if found := re.match(
            r"(?:Version '(\w+)': |Main comparison: )?No constant effect fits", said
        ):
            result = self.analysis.but(alternative="two-sided").run()
            if self.name == "versions":
                result = result.by_version[found[1]] if found[1] else result.constant
            assert self.is_empty(result, result.gamma)
            self.seen.add("misfit")

    def above_gamma_one(self, paragraph):
        assert self.result.sensitivity([1, 2])["method"].tolist() == ["exact", "normal"]

    def assumptions(self, paragraph):
        is_one_signed = self.is_count and not self.is_net
        assert (" never " in paragraph) == is_one_signed
        if is_one_signed:
            never = {"increase": "lowers", "decrease": "raises", "prevent": "causes"}
            assert f"never {never.get(self.options.get('direction'), 'prevents')}" in paragraph
        assert ("Any two people" in paragraph) == (self.result.n_sets == 1)

    def check_plot(self):
        """Each limit is drawn as it is reported, and leaves no effect where the test does."""
        if self.name == "versions" or self.is_refused:
            return
        result = self.result
        names = {"greater": ["lower"], "less": ["upper"]}.get(
            result.alternative, ["lower", "upper"]
        )
        for name, line in zip(
            names, result.plot_sensitivity(Figure().subplots()).lines, strict=False
        ):
            gammas, drawn = (np.array(each, dtype=float) for each in line.get_data())
            if line.get_drawstyle() == "steps-post":
                is_wide = np.diff(gammas) > 1e-6
                gammas, drawn = (gammas[:-1] + np.diff(gammas) / 2)[is_wide], drawn[:-1][is_wide]
            for gamma, limit in list(zip(gammas, drawn, strict=True))[::3]:
                reported = result.conf_int(gamma=gamma)[name].iloc[0]
                assert limit == reported or (np.isnan(limit) and abs(reported) in (0, math.inf))
        self.seen.add("plot")


READERS = {
    "finding": r"With \d+% confidence",
    "empty": r"No (constant effect|value that the assumptions allow) fits the data",
    "pvalue_alone": r"The largest p-value for",
    "not_shown": r"Not shown: ",
    "other_way": r"The data point the other way",
    "not_rejected": r"Even without [a-z ]*hidden bias",
    "rejected": r"The hypothesis of",
    "versions": r"No consistent effect means",
    "guessed": r"The design was guessed",
    "implied_gamma": r"The test of the lower limit allows",
    "net": r"No net effect allows",
    "wide_estimate": r"Even without bias the estimate is a range",
    "saddlepoint": r".*a saddlepoint search finds",
    "threshold": r"The threshold is not observed",
    "ties": r"\d+ outcomes tie at the threshold",
    "tied_comparisons": r"[\d,]+ of the [\d,]+ comparisons tie",
    "unseen_ties": r"If outcomes would tie without treatment",
    "tied_times": r"Some events are tied in time",
    "empty_cell": r".*so the estimate and the (upper|lower) limit are",
    "doubtful_value": r"The sensitivity value may be too large",
    "warning": r"Warning: ",
    "above_gamma_one": r"Above gamma 1: ",
    "assumptions": r"Assumptions: ",
}
# The number of studies of each kind, and the rarer sentences that they must bring out.
KINDS = {
    "effect": (40, {"empty", "guessed"}),
    "cases": (30, {"guessed", "wide_estimate"}),
    "average bias": (30, {"implied_gamma", "pvalue_alone", "not_shown"}),
    "unbounded": (20, set()),
    "net": (25, {"net"}),
    "displacement": (20, {"threshold", "ties"}),
    "rank_effect": (20, {"unseen_ties", "tied_comparisons"}),
    "additive": (30, {"empty", "misfit"}),
    "versions": (20, {"versions"}),
    "odds_ratio": (25, {"empty_cell"}),
    "hazard_ratio": (20, {"tied_times"}),
    "average_effect": (20, set()),
}


def read(kind, seed):
    reading = Reading(random_analysis(kind, seed))
    reading.check_facts()
    reading.check_estimates()
    reading.check_paragraphs()
    if seed % 4 == 0:
        reading.check_plot()
    return reading.seen


@pytest.mark.parametrize("kind", KINDS)
def test_every_number_and_claim_is_the_results_own(kind):
    (studies, rarer), seen = KINDS[kind], set()
    for seed in range(studies):
        try:
            seen |= read(kind, seed)
        except AssertionError as error:
            error.add_note(f"Seed {seed}:\n{random_analysis(kind, seed).run().summary()}")
            raise
    assert {"finding", "rejected", "not_rejected", "other_way", *rarer} <= seen
