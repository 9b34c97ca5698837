"""The summary of a result: its `findings` laid out as tables, and followed by `sentences`.

In order, the tables describe the study, the method and the test of no effect, the estimate with
its confidence interval, and the sensitivity analysis.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.wording import format_confidence
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import Method
from pandas_attrib.report import Report, Table, format_pvalue
from pandas_attrib.results import sentences
from pandas_attrib.results.findings import Findings, Interval, findings_of, interval_at
from pandas_attrib.results.formats import (
    NONE_FITS,
    SIDEDNESS,
    describe_method,
    effect_writer,
    format_fraction,
    format_gamma,
    format_range,
    name_method,
)
from pandas_attrib.study.records import Source, design_name

_SHAPES_SHOWN = 3
_SHAPE_LABELS = {
    "cohort": "Treated:controls",
    "case-referent": "Cases:controls",
    "case-case": "Cases:other cases",
}


def summarise(inference: Inference) -> Report:
    return render(inference, findings_of(inference))


def render(inference: Inference, found: Findings) -> Report:
    own = found.by_gamma[inference.settings.gamma]
    tables = [
        *_opening_tables(inference, found),
        *([] if own.shape == "refused" else [_estimates(inference, own)]),
        _sensitivity(inference, found.by_gamma),
    ]
    return Report(inference.estimand.wording.title, tables, sentences.paragraphs(inference, found))


def summarise_versions(
    versions: Inference, constant: Inference, by_version: Mapping[str, Inference]
) -> Report:
    gamma = versions.settings.gamma
    alpha = versions.settings.alpha
    found = findings_of(versions)
    write = effect_writer(versions, 1.0)
    if_constant = {at: interval_at(constant, at, set()) for at in found.by_gamma}

    def line(name: str, part: Inference) -> list[str]:
        interval = interval_at(part, gamma, set())
        return [name, *_cells(interval, write), format_pvalue(interval.pvalue, alpha)]

    header = ["", "estimate", "lower", "upper", "largest p"]
    simultaneous = [line("constant", constant), line("versions", versions)]
    alone = [
        [*line(name, part), f"{part.estimand.data.n_sets:,}", f"{part.estimand.data.nobs:,}"]
        for name, part in by_version.items()
    ]
    by_gamma = [
        [
            f"{at:g}",
            *(format_range(*_cells(each, write)[1:]) for each in (if_constant[at], interval)),
            name_method(versions, interval.method),
        ]
        for at, interval in found.by_gamma.items()
    ]
    tables = [
        *_opening_tables(versions, found),
        Table(simultaneous, header, "Simultaneous confidence intervals"),
        Table(alone, [*header, "sets", "people"], "Each version alone (not simultaneous)"),
        Table(by_gamma, ["gamma", "constant", "versions", "method"], "Sensitivity to hidden bias"),
    ]
    signs = {"greater": "above 0", "less": "below 0", "two-sided": "above 0, nor all below it"}
    definition = (
        "No consistent effect means that the versions' effects are not all "
        f"{signs[versions.settings.alternative]}. For no effect of any version, the largest "
        f"p-value is {format_pvalue(if_constant[gamma].pvalue, alpha)} and the sensitivity value "
        f"is {format_gamma(constant.sensitivity_value)}."
    )
    said, *rest = sentences.paragraphs(versions, found._replace(notes=[definition]))
    if if_constant[gamma].shape != "empty":
        how_much = sentences.amount(constant, if_constant[gamma], write)
        said += f" If the versions do not differ, then with that confidence it is by {how_much}."
    return Report(versions.estimand.wording.title, tables, [said, *rest])


def _opening_tables(inference: Inference, found: Findings) -> list[Table]:
    """What was studied, and how. An answer names its method if that is not the interval's."""
    settings = inference.settings
    wording = inference.estimand.wording
    method = inference.method_at(settings.gamma)
    value = found.sensitivity.value

    def how(gamma: float) -> str:
        there = inference.no_effect_method(gamma)
        return "" if there is method else f" ({name_method(inference, there)})"

    pvalue = format_pvalue(found.by_gamma[settings.gamma].pvalue, settings.alpha)
    level = format_confidence(settings.alpha)
    ratio = found.odds_ratio
    facts = [
        ("Method", describe_method(inference, method)),
        ("Gamma", f"{settings.gamma:g}"),
        ("Confidence level", f"{level}, {SIDEDNESS[settings.alternative]}"),
        (f"P-value, {wording.no_effect}", pvalue + how(settings.gamma)),
        ("Sensitivity value", format_gamma(value) + (how(value) if value < math.inf else "")),
    ]
    study = _study(inference.estimand) + ([("Odds ratio", _odds_ratio(ratio))] if ratio else [])
    return [Table(study), *(Table(*table) for table in wording.tables), Table(facts)]


def _study(estimand: Estimand) -> list[tuple[str, str]]:
    data = estimand.data
    source = estimand.data.source
    shapes = estimand.shapes.tolist()
    is_cohort = estimand.design == "cohort"
    in_group = sum(m * count for _, m, count in shapes)
    group = "treated" if is_cohort else "case" if in_group == 1 else "cases"
    if estimand.design == "case-case":
        group = "of the affected type"
    facts = [
        ("Outcome", source.describe_outcome()),
        ("Treatment" if is_cohort else "Exposure", source.describe_treatment()),
        ("Design", design_name(estimand.design)),
        ("Observations", f"{data.nobs:,} ({in_group:,} {group})"),
    ]
    if data.n_sets == 1:
        facts.append(("Sets", "1 (unmatched)"))
        if not is_cohort:
            facts.append(
                (_SHAPE_LABELS[estimand.design], f"{in_group:,} to {data.nobs - in_group:,}")
            )
    else:
        commonest = sorted(shapes, key=lambda shape: -shape[2])
        listed = [f"{count:,} of {m}:{size - m}" for size, m, count in commonest[:_SHAPES_SHOWN]]
        others = sum(count for *_, count in commonest[_SHAPES_SHOWN:])
        if others:
            listed.append(f"{others:,} other")
        facts.append(("Sets", f"{data.n_sets:,}" + (f", by {source.sets}" if source.sets else "")))
        facts.append((_SHAPE_LABELS[estimand.design], ", ".join(listed) or "none"))
    facts.append(("Informative sets", f"{estimand.n_informative:,}"))
    facts += matched_facts(source, estimand.design)
    facts += [("Rows left out", source.describe_left_out()), *estimand.wording.facts]
    return list(dict(facts).items())


def matched_facts(source: Source, design: str) -> list[tuple[str, str]]:
    """How many of the treated, or in a study of cases the cases, were matched, unless all were."""
    label = "Treated matched" if design == "cohort" else "Cases matched"
    counts = source.treated_matched if design == "cohort" else source.cases_matched
    if counts is None:
        return []
    matched, total = counts
    return [(label, f"{matched:,} of {total:,}")]


def _odds_ratio(ratio: Inference) -> str:
    if not ratio.estimand.n_informative:
        return "not defined"
    write = effect_writer(ratio)
    level = format_confidence(ratio.settings.alpha)
    lower, upper = map(write, ratio.interval(1.0))
    how = "exact" if ratio.method_at(1.0) is Method.EXACT else "approximate"
    return (
        f"{write(ratio.estimate_range(1.0)[0])} ({level} CI {lower} to {upper}); conditional, "
        f"{how}, two-sided, without hidden bias"
    )


def _cells(interval: Interval, write: Callable[[float], str]) -> list[str]:
    """The range of estimates, the lower limit and the upper limit."""
    limits = [NONE_FITS] * 2 if interval.shape == "empty" else map(write, interval.limits)
    return [format_range(*map(write, interval.estimates)), *limits]


def _estimates(inference: Inference, interval: Interval) -> Table:
    estimand = inference.estimand
    write_effect = effect_writer(inference, 1.0)

    def write(scale: str, effect: float) -> str:
        scaled = estimand.scales(effect)[scale]
        is_share = scale == "fraction"
        return format_fraction(scaled, estimand.denominator) if is_share else write_effect(scaled)

    scales = estimand.scales(estimand.no_effect)
    cells = [[scale, *_cells(interval, partial(write, scale))] for scale in scales]
    return Table(cells, ["", "estimate", "lower", "upper"])


def _sensitivity(inference: Inference, by_gamma: dict[float, Interval]) -> Table:
    write = effect_writer(inference, 1.0)
    alpha = inference.settings.alpha
    header = ["gamma", "largest p", "estimate", "lower", "upper", "method"]
    cells = [
        [
            f"{gamma:g}",
            format_pvalue(interval.pvalue, alpha),
            *_cells(interval, write),
            name_method(inference, interval.method),
        ]
        for gamma, interval in by_gamma.items()
    ]
    if all(interval.shape == "refused" for interval in by_gamma.values()):
        header, *cells = ([*line[:2], line[-1]] for line in (header, *cells))
    return Table(cells, header, f"Sensitivity to {inference.estimand.wording.bias}")
