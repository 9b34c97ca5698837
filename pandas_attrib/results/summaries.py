"""A result as tables and sentences, fit to paste into a paper."""

import math
from collections.abc import Mapping
from typing import Any

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import Method, roughest
from pandas_attrib.report import Report, Table, format_pvalue
from pandas_attrib.results import sentences
from pandas_attrib.results.formats import (
    NONE_FITS,
    describe_method,
    effect_writer,
    format_confidence,
    format_fraction,
    format_gamma,
    format_range,
    name_method,
)
from pandas_attrib.results.sensitivity import default_gammas, is_refused, sensitivity_row

_SHAPES_SHOWN = 3
_SIDEDNESS = {"greater": "lower limit", "less": "upper limit", "two-sided": "two-sided"}
_SHAPE_LABELS = {
    "cohort": "Treated:controls",
    "case-referent": "Cases:referents",
    "case-case": "Cases:other cases",
}


def summarise(inference: Inference) -> Report:
    refusals: set[str] = set()
    rows = {
        gamma: sensitivity_row(inference, gamma, refusals) for gamma in default_gammas(inference)
    }
    own, ratio = rows[inference.settings.gamma], sentences.odds_ratio(inference)
    paragraphs = [
        sentences.finding(inference, own["lower"], own["upper"]),
        *sentences.other_way(inference, ratio),
        sentences.sensitivity(inference),
        *inference.estimand.design_notes(),
        *inference.estimand.notes(own["lower"], own["upper"], inference.settings),
        *(f"Not shown: {refusal}" for refusal in sorted(refusals)),
        *sentences.warnings_and_assumptions(inference),
    ]
    estimates = [] if is_refused(own) else [_estimates(inference, own)]
    tables = [*_opening_tables(inference, ratio), *estimates, _sensitivity(inference, rows)]
    return Report(inference.estimand.wording.title, tables, paragraphs)


def summarise_versions(
    hull: Inference, constant: Inference, by_version: Mapping[str, Inference]
) -> Report:
    gamma, alpha, write = hull.settings.gamma, hull.settings.alpha, effect_writer(hull, 1.0)

    def limits(part: Inference, at: float) -> list[str]:
        return [NONE_FITS] * 2 if part.is_empty(at) else [*map(write, part.interval(at))]

    def line(name: str, part: Inference) -> list[str]:
        estimate = format_range(*map(write, part.estimate_range(gamma)))
        pvalue = format_pvalue(part.no_effect_pvalue(gamma), alpha)
        return [name, estimate, *limits(part, gamma), pvalue]

    header = ["", "estimate", "lower", "upper", "largest p"]
    simultaneous = [line("constant", constant), line("versions", hull)]
    alone = [
        [*line(name, part), f"{part.estimand.data.n_sets:,}", f"{part.estimand.data.nobs:,}"]
        for name, part in by_version.items()
    ]
    by_gamma = [
        [
            f"{at:g}",
            *(format_range(*limits(part, at)) for part in (constant, hull)),
            _method_of_row(hull, at),
        ]
        for at in default_gammas(hull)
    ]
    tables = [
        *_opening_tables(hull, None),
        Table(simultaneous, header, "Simultaneous intervals"),
        Table(alone, [*header, "sets", "people"], "Each version alone (not simultaneous)"),
        Table(by_gamma, ["gamma", "constant", "versions", "method"], "Sensitivity to hidden bias"),
    ]
    finding = sentences.finding(hull, *hull.interval(gamma))
    if not constant.is_empty(gamma):
        how_much = sentences.amount(constant, *constant.interval(gamma), write)
        finding += f" If the versions do not differ, then with that confidence it is by {how_much}."
    signs = {"greater": "above 0", "less": "below 0", "two-sided": "above 0, nor all below it"}
    paragraphs = [
        finding,
        *sentences.other_way(hull, None),
        sentences.sensitivity(hull),
        "No consistent effect means that the versions' effects are not all "
        f"{signs[hull.settings.alternative]}. For no effect of any version, the largest p-value is "
        f"{format_pvalue(constant.no_effect_pvalue(gamma), alpha)} and the sensitivity value is "
        f"{format_gamma(constant.sensitivity_value)}.",
        *sentences.warnings_and_assumptions(hull),
    ]
    return Report(hull.estimand.wording.title, tables, paragraphs)


def _opening_tables(inference: Inference, ratio: Inference | None) -> list[Table]:
    """What was studied, and how. An answer found by another method than the limits names it."""
    settings, wording = inference.settings, inference.estimand.wording
    method, value = inference.method_at(settings.gamma), inference.sensitivity_value

    def how(gamma: float) -> str:
        there = inference.no_effect_method(gamma)
        return "" if there is method else f" ({name_method(inference, there)})"

    pvalue = format_pvalue(inference.no_effect_pvalue(settings.gamma), settings.alpha)
    facts = [
        ("Method", describe_method(inference, method)),
        ("Gamma", f"{settings.gamma:g}"),
        ("Confidence", f"{format_confidence(settings.alpha)}, {_SIDEDNESS[settings.alternative]}"),
        (f"P-value, {wording.no_effect}", pvalue + how(settings.gamma)),
        ("Sensitivity value", format_gamma(value) + (how(value) if value < math.inf else "")),
    ]
    study = _study(inference.estimand) + ([("Odds ratio", _odds_ratio(ratio))] if ratio else [])
    return [Table(study), *(Table(*table) for table in wording.tables), Table(facts)]


def _study(estimand: Estimand) -> list[tuple[str, str]]:
    data, source, shapes = estimand.data, estimand.data.source, estimand.shapes.tolist()
    is_cohort, in_group = estimand.design == "cohort", sum(m * count for _, m, count in shapes)
    group = "treated" if is_cohort else "case" if in_group == 1 else "cases"
    if estimand.design == "case-case":
        group = "of the affected type"
    facts = [
        ("Outcome", source.describe_outcome()),
        ("Treatment" if is_cohort else "Exposure", source.describe_treatment()),
        ("Design", estimand.design),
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
        if others := sum(count for *_, count in commonest[_SHAPES_SHOWN:]):
            listed.append(f"{others:,} other")
        facts.append(("Sets", f"{data.n_sets:,}" + (f", by {source.sets}" if source.sets else "")))
        facts.append((_SHAPE_LABELS[estimand.design], ", ".join(listed) or "none"))
    facts.append(("Informative sets", f"{estimand.n_informative:,}"))
    facts += [("Rows left out", source.describe_left_out()), *estimand.wording.facts]
    return list(dict(facts).items())


def _odds_ratio(ratio: Inference) -> str:
    if not ratio.estimand.n_informative:
        return "not defined"
    write, level = effect_writer(ratio), format_confidence(ratio.settings.alpha)
    lower, upper = map(write, ratio.interval(1.0))
    how = "exact" if ratio.method_at(1.0) is Method.EXACT else "approximate"
    return (
        f"{write(ratio.estimate_range(1.0)[0])} ({level} limits {lower} to {upper}); conditional, "
        f"{how}, two-sided, without hidden bias"
    )


def _estimates(inference: Inference, row: dict[str, Any]) -> Table:
    estimand, write_effect = inference.estimand, effect_writer(inference, 1.0)
    scaled = [estimand.scales(row[x]) for x in ("estimate_low", "estimate_high", "lower", "upper")]
    cells = []
    for scale in scaled[0]:
        low, high, *limits = (
            format_fraction(effect[scale], estimand.denominator)
            if scale == "fraction"
            else write_effect(effect[scale])
            for effect in scaled
        )
        limits = [NONE_FITS] * 2 if inference.is_empty(inference.settings.gamma) else limits
        cells.append([scale, format_range(low, high), *limits])
    return Table(cells, ["", "estimate", "lower", "upper"])


def _sensitivity(inference: Inference, rows: dict[float, dict[str, Any]]) -> Table:
    write, has_limits = effect_writer(inference, 1.0), not all(map(is_refused, rows.values()))
    header = ["gamma", "largest p", "estimate", "lower", "upper", "method"]
    cells = []
    for gamma, row in rows.items():
        limits = [write(row["lower"]), write(row["upper"])]
        if not is_refused(row) and inference.is_empty(gamma):
            limits = [NONE_FITS] * 2
        pvalue = format_pvalue(row["pvalue_max"], inference.settings.alpha)
        estimate = format_range(write(row["estimate_low"]), write(row["estimate_high"]))
        cells.append([f"{gamma:g}", pvalue, estimate, *limits, _method_of_row(inference, gamma)])
    if not has_limits:
        header, *cells = ([*line[:2], line[-1]] for line in (header, *cells))
    return Table(cells, header, f"Sensitivity to {inference.estimand.wording.bias}")


def _method_of_row(inference: Inference, gamma: float) -> str:
    """The rougher of those behind the limits and the p-value."""
    methods = inference.method_at(gamma), inference.no_effect_method(gamma)
    return name_method(inference, roughest(methods))
