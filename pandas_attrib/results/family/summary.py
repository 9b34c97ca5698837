"""A family as a table and sentences."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.closed_testing import TRUNCATION
from pandas_attrib.inference.settings import rejects
from pandas_attrib.report import Report, Table, format_pvalue
from pandas_attrib.results import sentences
from pandas_attrib.results.family.members import Member
from pandas_attrib.results.formats import (
    NONE_FITS,
    describe_method,
    effect_writer,
    format_confidence,
    format_gamma,
)

_RULES = {
    "bonferroni": "Bonferroni's rule (Holm's procedure)",
    "fisher": "Fisher's product",
    "truncated-product": f"the product of p-values up to {TRUNCATION:g}",
}
_SIDEDNESS = {
    "greater": "one-sided, with a lower limit",
    "less": "one-sided, with an upper limit",
    "two-sided": "two-sided",
}
_MOST_NAMED = 10


def summarise_family(
    members: Sequence[Member], combine: str, alpha: float, pvalue: float, value: float
) -> Report:
    gamma = common_gamma(members)
    facts = [
        ("Members", f"{len(members):,}"),
        ("Adjustment", f"closed testing with {_RULES[combine]}"),
        ("Gamma", "by member" if gamma is None else f"{gamma:g}"),
        ("Confidence", f"{format_confidence(alpha)}, for all the limits at once"),
        ("Combined p-value", format_pvalue(pvalue, alpha)),
        ("Sensitivity value", f"{format_gamma(value)}, of the combined p-value"),
    ]
    paragraphs = [
        _finding(members, alpha, pvalue),
        _sensitivity(value),
        *_disagreements(members),
        *_grouped(members, "", lambda member: [_description(member)]),
        *_grouped(members, "Note", _notes),
        *_grouped(members, "Not shown", lambda member: sorted(member.refusals)),
        *_grouped(members, "Warning", lambda member: sentences.cautions(member.inference)),
        _assumptions(combine, len(members)),
    ]
    return Report("Several results", [Table(facts), _table(members, alpha)], paragraphs)


def common_gamma(members: Sequence[Member]) -> float | None:
    gammas = {member.inference.settings.gamma for member in members}
    return gammas.pop() if len(gammas) == 1 else None


def written_effects(member: Member) -> list[str]:
    """The estimate and the two limits."""
    write = effect_writer(member.inference)
    estimate, *limits = ("n/a" if math.isnan(x) else write(x) for x in member.answers[:3])
    return [estimate, *([NONE_FITS] * 2 if member.is_empty else limits)]


def _table(members: Sequence[Member], alpha: float) -> Table:
    header = ["", "sets", "estimate", "lower", "upper", "largest p", "adjusted p", "sens. value"]
    rows = [
        [
            member.label,
            f"{member.inference.estimand.data.n_sets:,}",
            *written_effects(member),
            format_pvalue(member.answers.pvalue, alpha),
            format_pvalue(member.answers.pvalue_adjusted, alpha),
            format_gamma(member.answers.sensitivity_value),
        ]
        for member in members
    ]
    if common_gamma(members) is None:
        header.insert(2, "gamma")
        for row, member in zip(rows, members, strict=True):
            row.insert(2, f"{member.inference.settings.gamma:g}")
    return Table(rows, header)


def _finding(members: Sequence[Member], alpha: float, pvalue: float) -> str:
    gamma, rejected = common_gamma(members), [member for member in members if member.is_rejected]
    proviso = "If hidden bias is at most each member's gamma"
    if gamma == 1:
        proviso = "If there is no hidden bias"
    elif gamma is not None:
        proviso = f"If hidden bias is at most gamma = {gamma:g}"
    opening = f"{proviso}, then at a family-wise level of {100 * alpha:.12g}%"
    if len(rejected) == len(members):
        return f"{opening} every member's null hypothesis is rejected."
    if rejected:
        return (
            f"{opening} the null hypothesis is rejected for {len(rejected):,} of the "
            f"{len(members):,} members: {_listed(rejected)}. That does not show that the rest have "
            "no effect, or a smaller one."
        )
    if rejects(pvalue, alpha):
        return f"{opening} some member's null hypothesis is false, but none can be singled out."
    return f"{opening} no member's null hypothesis is rejected. That does not show that they hold."


def _sensitivity(value: float) -> str:
    test = "combined test, that every member's null hypothesis is true,"
    if value == 1:
        return f"Even without hidden bias, the {test} does not reject."
    column = "A member's sensitivity value is the gamma, common to all, at which its adjusted "
    column += "p-value reaches the level; it is 1 if that is above the level without bias."
    if math.isinf(value):
        return f"The {test} rejects at any gamma. {column}"
    return f"The {test} rejects up to a common gamma of {format_gamma(value)}. {column}"


def _disagreements(members: Sequence[Member]) -> list[str]:
    def disagrees(member: Member) -> bool:
        answers, inference = member.answers, member.inference
        limits_reject = not answers.lower <= inference.estimand.no_effect <= answers.upper
        # Ties can part a member's limits from its own test too, which a note of its own explains.
        own_test_rejects = rejects(answers.pvalue, inference.settings.alpha)
        return member.has_limits and member.is_rejected not in (limits_reject, own_test_rejects)

    if not (found := list(filter(disagrees, members))):
        return []
    return [
        "The limits share the level equally among the members, which closed testing does not. The "
        f"limits and the adjusted p-value disagree about the null hypothesis for {_listed(found)}."
    ]


def _description(member: Member) -> str:
    inference = member.inference
    settings, wording = inference.settings, inference.estimand.wording
    method, source = inference.method_at(settings.gamma), inference.estimand.data.source
    formula = f"{source.describe_outcome()} ~ {source.describe_treatment()}"
    bias = "" if wording.bias == Wording.bias else f" Gamma bounds the {wording.bias}."
    return (
        f"{wording.quantity} ({formula}). Null hypothesis: {wording.no_effect}, tested "
        f"{_SIDEDNESS[settings.alternative]}. Method: "
        f"{describe_method(inference, method)}.{bias}"
    )


def _notes(member: Member) -> list[str]:
    """What the row alone would hide."""
    inference = member.inference
    notes = sentences.other_way(inference, sentences.odds_ratio(inference))
    wording, answers = inference.estimand.wording, member.answers
    if member.is_empty:
        notes.append(f"No {wording.hypothesis} fits the data. {wording.if_none_fits}")
    elif wording.if_none_fits and inference.is_point(inference.settings.gamma):
        notes.append(f"The limits meet only because outcomes tie. {wording.if_none_fits}")
    else:
        notes += sentences.rejected_limit(inference, answers.lower, answers.upper)
    return notes + inference.estimand.design_notes()


def _assumptions(combine: str, size: int) -> str:
    own = "Each member rests on the assumptions in its own summary."
    if combine == "bonferroni" or size == 1:
        return f"Assumptions: {own} The members may depend on each other in any way."
    return (
        f"Assumptions: {own} The combined and adjusted p-values, and the sensitivity values, also "
        "assume that the members are independent, as disjoint sets and evidence factors are. That "
        'was not checked. For several outcomes of the same people, use combine="bonferroni".'
    )


def _grouped(
    members: Sequence[Member], heading: str, texts: Callable[[Member], Iterable[str]]
) -> list[str]:
    """Each text once, after the members of which it is said."""
    owners = defaultdict(list)
    for member in members:
        for text in texts(member):
            owners[text].append(member)
    opening = f"{heading}, for" if heading else "For"
    return [
        f"{opening} {'every member' if len(own) == len(members) else _listed(own, None)}: {text}"
        for text, own in owners.items()
    ]


def _listed(members: Sequence[Member], most: int | None = _MOST_NAMED) -> str:
    labels = [member.label for member in members[:most]]
    listed = ("; " if any("," in label for label in labels) else ", ").join(labels)
    return f"{listed} and {more:,} more" if (more := len(members) - len(labels)) else listed
