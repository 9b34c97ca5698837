"""Every number in a summary is the finding, or the count from the frame, that it stands for."""

import math
import re
from decimal import Decimal

import numpy as np
import pytest

from pandas_attrib.results import sentences
from pandas_attrib.results.findings import interval_at
from pandas_attrib.results.formats import NONE_FITS, SIDEDNESS, name_method
from tests.results.cases import KINDS, agrees, all_agree, check_each, numbers_in, rounded_down

pytestmark = [
    pytest.mark.filterwarnings("ignore::pandas_attrib.DataWarning"),
    pytest.mark.parametrize("kind", KINDS),
]


def tables_of(case):
    """The labelled facts, and the other tables."""
    tables = [[[str(cell) for cell in row] for row in table] for table in case.summary.tables]
    facts = dict(row for table in tables if len(table[0]) == 2 for row in table)
    return facts, [table for table in tables if len(table[0]) > 2]


def digits(text):
    return len(re.sub(r"e.*|\D", "", text).lstrip("0"))


def shows_limits(cells, interval):
    if interval.shape == "empty":
        return set(cells) == {NONE_FITS}
    return all_agree(" ".join(cells), interval.limits)


def check_events(facts, frame, group, marked):
    lines = [text for label, text in facts.items() if label.startswith(("Events,", "Exposed,"))]
    for member, line in zip((1, 0), lines, strict=True):
        own = frame.loc[frame[group] == member, marked] == 1
        share = [100 * own.mean()] if len(own) else []
        assert all_agree(line.partition(";")[0], [own.sum(), len(own), *share])
    frame = frame.assign(**{marked: frame[marked] == 1})
    by_set = frame.groupby(["set", group])[marked].agg(["mean", "size"]).unstack().dropna()
    is_uneven = by_set.shape[1] == 4 and (by_set["size", 1] / by_set["size", 0]).nunique() > 1
    assert ("weighted" in lines[1]) == bool(is_uneven)
    if is_uneven:
        weighted = np.average(by_set["mean", 0], weights=by_set["size", 1])
        assert all_agree(lines[1].partition(";")[2], [100 * weighted])


def check_odds_ratio(case, line):
    ratio = case.analysis.as_other("odds_ratio", alpha=case.result.alpha).run()
    if not numbers_in(line):
        assert (ratio.lower, ratio.upper, ratio.pvalue) == (0, math.inf, 1)
        return
    assert all_agree(line, [ratio.estimate, 100 * (1 - ratio.alpha), ratio.lower, ratio.upper])
    assert ratio.method in line


def test_the_study_is_described_as_the_frame_has_it(kind):
    def check(case):
        (facts, _), result, frame = tables_of(case), case.result, case.frame
        group, marked = ("z", "y") if case.is_cohort else ("y", "z")
        assert result.design.replace("referent", "control") in facts["Design"]
        assert all_agree(facts["Observations"], [len(frame), frame[group].sum()])
        assert facts["Sets"].startswith(str(result.n_sets))
        sets = frame.groupby("set")[group].agg(["sum", "size"])
        label = {"cohort": "Treated:controls", "case-case": "Cases:other cases"}
        shapes = facts.get(label.get(result.design, "Cases:controls"), "")
        if result.n_sets > 1:
            for count, m, rest in np.array(re.findall(r"(\d+) of (\d+):(\d+)", shapes), dtype=int):
                assert ((sets["sum"] == m) & (sets["size"] == m + rest)).sum() == count
            assert sum(map(int, re.findall(r"(\d+) o", shapes))) == result.n_sets
        elif not case.is_cohort:
            assert all_agree(shapes, [frame["y"].sum(), (1 - frame["y"]).sum()])
        if case.name in ("effect", "odds_ratio", "hazard_ratio"):
            check_events(facts, frame, group, marked)
            assert result._estimand.n_events == (frame["y"] == 1).sum()
        if case.name == "effect":
            check_odds_ratio(case, facts["Odds ratio"])

    check_each(kind, check)


def test_the_settings_and_the_test_of_no_effect(kind):
    def check(case):
        (facts, _), result, value = tables_of(case), case.result, case.found.sensitivity.value
        names = case.wording.method_names
        assert agrees(facts["Gamma"], result.gamma)
        level = f"{1 - result.alpha:.0%}, {SIDEDNESS[result.alternative]}"
        assert facts["Confidence level"] == level
        assert ("lower" in level, "upper" in level) == tuple(
            result.alternative == side for side in ("greater", "less")
        )
        assert names.get(result.method, result.method) in facts["Method"].lower()
        pvalue = facts[f"P-value, {case.wording.no_effect}"]
        for line, number, gamma in (
            (pvalue, result.pvalue, result.gamma),
            (facts["Sensitivity value"], rounded_down(value), value),
        ):
            shown, _, how = line.partition(" ")
            assert agrees(shown, number)
            if gamma < math.inf:
                method = result.test(case.none, gamma).method
                assert how == ("" if method == result.method else f"({names.get(method, method)})")
        shown = pvalue.split()[0].lstrip("<")
        assert (float(shown) <= result.alpha) == case.rejects(case.none)
        assert digits(shown) <= 2 or math.isclose(result.pvalue, result.alpha, rel_tol=0.05)

    check_each(kind, check)


def test_the_sensitivity_table(kind):
    def check(case):
        header, *rows = tables_of(case)[1][-1]
        for row, (gamma, interval) in zip(rows, case.found.by_gamma.items(), strict=True):
            cells = dict(zip(header, row, strict=True))
            assert float(cells["gamma"]) == gamma
            assert cells["method"] == name_method(case.result._inference, interval.method)
            if case.name == "versions":
                constant = interval_at(case.result.constant._inference, gamma, set())
                assert shows_limits([cells["constant"]], constant)
                assert shows_limits([cells["versions"]], interval)
                continue
            assert agrees(cells["largest p"], interval.pvalue)
            assert ("lower" in cells) != case.is_refused
            if not case.is_refused:
                assert all_agree(cells["estimate"], interval.estimates)
                assert shows_limits([cells["lower"], cells["upper"]], interval)

    check_each(kind, check)


def check_versions(result, tables):
    parts = {"constant": result.constant, "versions": result} | result.by_version
    for name, estimate, lower, upper, pvalue, *sizes in tables[0][1:] + tables[1][1:]:
        part = parts.pop(name)
        assert all_agree(estimate, part.estimate_range) and agrees(pvalue, part.pvalue)
        assert shows_limits([lower, upper], interval_at(part._inference, result.gamma, set()))
        assert not sizes or all_agree(" ".join(sizes), [part.n_sets, part.nobs])
    assert not parts


def test_the_table_of_estimates(kind):
    def check(case):
        (_, tables), result = tables_of(case), case.result
        if case.name == "versions":
            check_versions(result, tables)
        if case.name == "versions" or case.is_refused:
            return
        _, effect, *fraction = tables[-2]
        assert effect[0] == result.params.index[0]
        assert all_agree(effect[1], result.estimate_range) and shows_limits(effect[2:], case.own)
        if fraction and case.own.shape != "empty":
            assert all_agree(" ".join(fraction[0][2:]), result.conf_int().loc["fraction"])
            ends = numbers_in(fraction[0][1])
            assert any(agrees(x, result.params["fraction"]) for x in ends) or result.estimate == 0
            assert all(digits(end) <= 4 for end in ends)
        # The last digit of a real-valued limit is no finer than a thousandth of the interval.
        width, is_real = result.upper - result.lower, not case.is_count and not case.is_ratio
        is_plain = result.gamma == 1 and result.alternative == "two-sided"
        if is_real and is_plain and 0 < width < math.inf:
            places = max(Decimal(x.replace(",", "")).as_tuple().exponent for x in effect[2:])
            assert places == 0 or 10.0**places > width / 1000

    check_each(kind, check)


def check_effects(case, text, effects):
    """Each effect is followed by its percentage, if the estimand shows one."""
    if case.wording.shows_share:
        scales = case.result._estimand.scales
        shares = re.findall(r"\((\S+)%\)", text)
        assert all_agree(" ".join(shares), [100 * scales(x)["fraction"] for x in effects])
    assert all_agree(re.sub(r"\(\S+%\)", "", text), effects)


def check_conclusion(case, said):
    result, own = case.result, case.own
    gamma = [] if result.gamma == 1 else [result.gamma]
    level = 100 * (1 - result.alpha)
    if own.shape in ("refused", "empty"):
        expected = [own.pvalue, *gamma] if own.shape == "refused" else [*gamma, level]
        assert all_agree(said.replace(case.wording.if_none_fits, ""), expected)
        return
    # Whatever is not the estimand's own claim must be a finding.
    start, end = re.escape(case.wording.claim).replace(r"\{were\}", r"\w+").split(r"\{amount\}")
    before, amount, after = re.fullmatch(rf"(.*?, ){start}(.*?){end}(, if.*)", said).groups()
    proviso, _, estimate = after.partition(";")
    assert all_agree(before + proviso, [level, *gamma])
    if numbers_in(amount):
        check_effects(case, amount, list(own.stated.values()))
        assert own.shape == "point" or len(set(numbers_in(amount))) >= len(own.stated)
    else:
        assert not any(own.stated.values())
    if result._estimand.n_informative:
        check_effects(case, estimate, own.estimates)


def test_the_paragraphs(kind):
    def check(case):
        result, inference, found = case.result, case.result._inference, case.found
        first, *rest = case.summary.extra_txt.split("\n")
        said, *expected = (" ".join(x.split()) for x in sentences.paragraphs(inference, found))
        check_conclusion(case, sentences.conclusion(inference, case.own))
        assert first.startswith(said)
        if case.name == "versions":
            constant = interval_at(result.constant._inference, result.gamma, set())
            assert (first == said) == (constant.shape == "empty")
            if first != said and constant.stated:
                check_effects(case, first.removeprefix(said), list(constant.stated.values()))
            definition = rest.pop(1 + bool(found.other_way))
            answers = [0, result.constant.pvalue, rounded_down(result.constant.sensitivity_value())]
            assert all_agree(definition, answers)
            assert ("above" in definition) == (result.alternative != "less")
            assert ("below" in definition) == (result.alternative != "greater")
        assert rest == expected
        if found.other_way:
            assert all_agree(rest.pop(0), [found.other_way.pvalue])
        value, _, _, both = found.sensitivity
        numbers = [
            rounded_down(value),
            *[result.gamma] * (result.gamma > value),
            *[both] * bool(both),
        ]
        assert all_agree(rest[0], numbers if 1 < value < math.inf else [])

    check_each(kind, check)
