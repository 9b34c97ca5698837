"""The summary of a family: what was compared, a row for each result, and the findings in words.

Whatever is true of several results is said once, with their labels.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pandas_attrib.estimands.wording import Wording, format_confidence
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.closed_testing import TRUNCATION
from pandas_attrib.inference.settings import rejects
from pandas_attrib.progress import tracked
from pandas_attrib.report import Report, Table, format_pvalue
from pandas_attrib.results import findings, sentences
from pandas_attrib.results.family.members import Family, Member
from pandas_attrib.results.formats import (
    NONE_FITS,
    SIDEDNESS,
    describe_method,
    effect_writer,
    format_gamma,
)
from pandas_attrib.results.summaries import matched_facts

_ADJUSTMENTS = {
    "bonferroni": "Holm-adjusted",
    "fisher": "adjusted by Fisher's product",
    "truncated-product": f"adjusted by the product of those up to {TRUNCATION:g}",
}
_MOST_NAMED = 10


def summarise_family(family: Family, sensitivity_value: float) -> Report:
    def each(texts: Callable[[Member], Iterable[str]]) -> list[Any]:
        return [(x.label, x.inference, texts(x)) for x in tracked(family.members, "notes")]

    noun = _noun(family)
    paragraphs = [
        _conclusion(family, noun),
        *_interaction(family),
        *_interactions(family),
        _sensitivity(sensitivity_value, noun),
        *_intervals(family),
        *said_once("Note", each(_notes)),
        *said_once("Not shown", each(lambda member: sorted(member.refusals))),
        *said_once("Warning", each(lambda member: findings.cautions(member.inference))),
        _assumptions(family, noun),
    ]
    combined = "Sensitivity value", f"{format_gamma(sensitivity_value)}, of the combined p-value"
    tables = [Table([*_facts(family, noun), combined]), _table(family)]
    if any(interaction.test for interaction in family.interactions):
        tables.append(_interaction_table(family))
    return Report(f"Comparison of {noun}s", tables, paragraphs)


def written_effects(member: Member) -> list[str]:
    """The estimate and the two confidence limits."""
    write = effect_writer(member.inference)
    estimate, *limits = ("n/a" if math.isnan(x) else write(x) for x in member.answers[:3])
    return [estimate, *([NONE_FITS] * 2 if member.interval.shape == "empty" else limits)]


def said_once(heading: str, texts: Sequence[tuple[str, Inference, Iterable[str]]]) -> list[str]:
    """Each text once, after the labels of the results of which it is said.

    `texts` has a label, an analysis and its texts for each result. Those of different results that
    differ only in their numbers or their outcome count as one, and the first is shown.
    """
    alike: dict[str, dict[str, str]] = defaultdict(dict)
    for label, inference, own in texts:
        outcome = rf"(?<!\w){re.escape(inference.estimand.data.source.outcome)}(?!\w)"
        for text in own:
            key = re.sub(rf"{outcome}|\d[\d,.]*(e-\d+)?", "#", text)
            alike[text if label in alike[key] else key][label] = text
    paragraphs = []
    for found in alike.values():
        (first, text), *_ = found.items()
        who = "all" if len(found) == len(texts) > 1 else _listed(list(found), None)
        example = f" (the details are those of {first!r})" if len(set(found.values())) > 1 else ""
        paragraphs.append(f"{heading}, for {who}{example}: {text}")
    return paragraphs


def _noun(family: Family) -> str:
    outcomes = {member.inference.estimand.data.source.outcome for member in family.members}
    if len(outcomes) == len(family.members) > 1:
        return "outcome"
    return "subgroup" if family.equal_effects and not family.is_simultaneous else "result"


def _facts(family: Family, noun: str) -> list[tuple[str, str]]:
    labels_by_text: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for member in family.members:
        for name, text in _description(member).items():
            labels_by_text[name][text].append(member.label)
    # A result that is named after its outcome or treatment needs no label beside that.
    sources = [(x.label, x.inference.estimand.data.source) for x in family.members]
    self_named = {(x.describe_outcome(), label) for label, x in sources if label == x.outcome}
    self_named |= {(x.describe_treatment(), label) for label, x in sources if label == x.treatment}

    def attributed(text: str, labels: list[str]) -> str:
        is_plain = len(labels) == len(family.members) or (text, *labels) in self_named
        return text if is_plain else f"{text} [{_listed(labels)}]"

    described = {
        name: "; ".join(attributed(text, labels) for text, labels in found.items())
        for name, found in labels_by_text.items()
    }
    if not any(source.covariates for _, source in sources):
        del described["Adjusted for"]
    if all(x.inference.estimand.wording.bias == Wording.bias for x in family.members):
        del described["Gamma bounds"]
    kind = "simultaneous" if family.is_simultaneous else "for each interval alone"
    return [
        (f"{noun.capitalize()}s", f"{len(family.members):,}"),
        *described.items(),
        ("Gamma", f"by {noun}" if family.gamma is None else f"{family.gamma:g}"),
        ("Confidence level", f"{format_confidence(family.alpha)}, {kind}"),
        ("P-values", _ADJUSTMENTS[family.combine]),
        ("Combined p-value", format_pvalue(family.pvalue, family.alpha)),
    ]


def _description(member: Member) -> dict[str, str]:
    inference = member.inference
    wording = inference.estimand.wording
    source = inference.estimand.data.source
    method = describe_method(inference, inference.method_at(member.gamma), with_details=False)
    return {
        "Effect": wording.measure or wording.quantity,
        "Outcome": source.describe_outcome(),
        "Treatment": source.describe_treatment(),
        "Adjusted for": source.covariates or "nothing",
        "Null hypothesis": f"{wording.no_effect}, {SIDEDNESS[inference.settings.alternative]}",
        "Method": method,
        "Gamma bounds": wording.bias,
        **dict(matched_facts(source, inference.estimand.design)),
    }


def _table(family: Family) -> Table:
    header = ["", "sets", "estimate", "lower", "upper", "largest p", "adjusted p", "sens. value"]
    rows = [
        [
            member.label,
            f"{member.inference.estimand.data.n_sets:,}",
            *written_effects(member),
            format_pvalue(member.answers.pvalue, family.alpha),
            format_pvalue(member.answers.pvalue_adjusted, family.alpha),
            format_gamma(member.answers.sensitivity_value),
        ]
        for member in family.members
    ]
    if family.gamma is None:
        header.insert(2, "gamma")
        for row, member in zip(rows, family.members, strict=True):
            row.insert(2, f"{member.gamma:g}")
    return Table(rows, header)


def _conclusion(family: Family, noun: str) -> str:
    members = family.members
    rejected = [x.label for x in family.members if x.is_rejected]
    opening = f"{_proviso(family, noun)}, then at a family-wise level of {100 * family.alpha:.12g}%"
    if len(rejected) == len(members):
        return f"{opening} the null hypothesis is rejected for every {noun}."
    if rejected:
        return (
            f"{opening} the null hypothesis is rejected for {len(rejected):,} of the "
            f"{len(members):,} {noun}s: {_listed(rejected)}. That does not show that the rest have "
            "no effect, or a smaller one."
        )
    if rejects(family.pvalue, family.alpha):
        return f"{opening} some null hypothesis is false, but none can be singled out."
    return f"{opening} no null hypothesis is rejected. That does not show that they hold."


def _proviso(family: Family, noun: str) -> str:
    if family.gamma == 1:
        return "If there is no hidden bias"
    bound = f"each {noun}'s gamma" if family.gamma is None else f"gamma = {family.gamma:g}"
    return f"If hidden bias is at most {bound}"


def _interaction(family: Family) -> list[str]:
    test = family.equal_effects
    if test is None:
        return []
    verdict = "the data do not show that the effects differ, nor that they are equal"
    if rejects(test.pvalue, family.alpha):
        verdict = "the effects differ"
    return [
        f"The p-value for interaction is {format_pvalue(test.pvalue, family.alpha)} (test of equal "
        f"effects: chi-square {test.statistic:.2f}, df {test.df:,}). "
        f"{_proviso(family, 'subgroup')}, {verdict}. This test holds only if the results are for "
        "subgroups that share no people, which cannot be fully checked."
    ]


def _interaction_table(family: Family) -> Table:
    rows = [
        [heading, f"{test.statistic:.2f}", f"{test.df:,}", format_pvalue(test.pvalue, family.alpha)]
        for heading, _, test, _ in family.interactions
        if test is not None
    ]
    return Table(rows, ["", "chi-square", "df", "p for interaction"], "Test of equal effects")


def _interactions(family: Family) -> list[str]:
    """What the factors' tests show, and why any is refused."""
    pvalues = [(x.heading, x.test.pvalue) for x in family.interactions if x.test is not None]
    refusals = [
        f"No p-value for interaction is shown for {x.heading}. {x.refusal}"
        for x in family.interactions
        if x.test is None
    ]
    if not pvalues:
        return refusals
    differing = [heading for heading, pvalue in pvalues if rejects(pvalue, family.alpha)]
    verdict = (
        "the data do not show that the effects differ between subgroups, nor that they are equal"
    )
    if differing:
        verdict = f"the test of equal effects rejects for {_listed(differing)}"
    said = [f"{_proviso(family, 'subgroup')}, {verdict}."]
    if len(pvalues) > 1:
        said.append(
            f"The {len(pvalues):,} p-values for interaction are not adjusted for their number."
        )
    said.append(
        "A test holds only if its subgroups share no people, which cannot be fully checked."
    )
    return [" ".join(said), *refusals]


def _sensitivity(value: float, noun: str) -> str:
    test = "combined test, that every null hypothesis is true,"
    if value == 1:
        return f"Even without hidden bias, the {test} does not reject."
    column = (
        f"Each {noun}'s sensitivity value is the gamma, common to all, at which its adjusted "
        "p-value reaches the level; it is 1 if that p-value is above the level without bias."
    )
    if math.isinf(value):
        return f"The {test} rejects at any gamma. {column}"
    return f"The {test} rejects up to a common gamma of {format_gamma(value)}. {column}"


def _intervals(family: Family) -> list[str]:
    """Explains the rows whose confidence interval and adjusted p-value seem to contradict."""
    labels = [member.label for member in family.members if member.disagrees]
    if not labels:
        return []
    why = "The confidence intervals are not adjusted for their number, and the p-values are."
    if family.is_simultaneous:
        why = "The confidence intervals share the level equally, and the adjusted p-values do not."
    return [f"{why} The two disagree about the null hypothesis for {_listed(labels)}."]


def _notes(member: Member) -> list[str]:
    """What the row alone would hide."""
    inference = member.inference
    wording = member.inference.estimand.wording
    unsought = findings.other_way(inference, findings.odds_ratio(inference))
    notes = sentences.other_way(inference, unsought)
    if member.interval.shape == "empty":
        notes.append(f"No {wording.hypothesis} fits the data. {wording.if_none_fits}")
    notes += sentences.caveat(inference, findings.caveat(inference, member.interval))
    return notes + inference.estimand.design_notes()


def _assumptions(family: Family, noun: str) -> str:
    own = f"Assumptions: Each {noun} rests on the assumptions in its own summary."
    if family.combine == "bonferroni" or len(family.members) == 1:
        return f"{own} Holm's adjustment holds however the {noun}s depend on each other."
    return (
        f"{own} The combined and adjusted p-values, and the sensitivity values, also assume that "
        f"the {noun}s are independent, as disjoint sets and evidence factors are. That was not "
        'checked. For several outcomes of the same people, use combine="holm".'
    )


def _listed(labels: Sequence[str], most: int | None = _MOST_NAMED) -> str:
    named = labels[:most]
    listed = ("; " if any("," in label or ": " in label for label in named) else ", ").join(named)
    more = len(labels) - len(named)
    return f"{listed} and {more:,} more" if more else listed
