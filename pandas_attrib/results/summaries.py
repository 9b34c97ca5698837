"""A result as tables and sentences, fit to paste into a paper."""

import math
from collections.abc import Mapping
from typing import Any

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.answers import Inference
from pandas_attrib.nulls.methods import DESCRIPTIONS
from pandas_attrib.report import Report, Table, format_pvalue
from pandas_attrib.results import sentences
from pandas_attrib.results.formats import (
    effect_writer,
    format_confidence,
    format_gamma,
    format_range,
)
from pandas_attrib.results.sensitivity import default_gammas, sensitivity_row

_SHAPES_SHOWN = 3
_SIDEDNESS = {"greater": "lower limit", "less": "upper limit", "two-sided": "two-sided"}


def summarise(inference: Inference) -> Report:
    refusals: set[str] = set()
    rows = {
        gamma: sensitivity_row(inference, gamma, refusals) for gamma in default_gammas(inference)
    }
    own = rows[inference.settings.gamma]
    estimates = (
        [] if math.isnan(own["lower"]) or math.isnan(own["upper"]) else [_estimates(inference, own)]
    )
    paragraphs = [
        sentences.finding(inference, own["lower"], own["upper"]),
        sentences.sensitivity(inference),
        *inference.estimand.notes(own["lower"], own["upper"], inference.settings),
        *(f"Not shown: {refusal}" for refusal in refusals),
        *sentences.warnings_and_assumptions(inference),
    ]
    tables = [*_opening_tables(inference), *estimates, _sensitivity(inference, rows)]
    return Report(inference.estimand.wording.title, tables, paragraphs)


def _opening_tables(inference: Inference) -> list[Table]:
    """What was studied, and how."""
    settings, wording = inference.settings, inference.estimand.wording
    there = inference.method_at(min(inference.sensitivity_value, 1e6))
    how = "" if there is inference.method_at(settings.gamma) else f" ({there})"
    facts = [
        ("Method", {**DESCRIPTIONS, **wording.methods}[inference.method_at(settings.gamma)]),
        ("Gamma", f"{settings.gamma:g}"),
        ("Confidence", f"{format_confidence(settings.alpha)}, {_SIDEDNESS[settings.alternative]}"),
        (
            f"P-value, {wording.no_effect}",
            format_pvalue(inference.no_effect_pvalue(settings.gamma)),
        ),
        ("Sensitivity value", format_gamma(inference.sensitivity_value) + how),
    ]
    return [_study(inference.estimand), *(Table(*table) for table in wording.tables), Table(facts)]


def _study(estimand: Estimand) -> Table:
    data, source, shapes = estimand.data, estimand.data.source, estimand.data.shapes
    treated, shape = (
        ("treated", "Treated:controls")
        if estimand.design == "cohort"
        else ("exposed", "Exposed:unexposed")
    )
    n_treated = sum(m * count for _, m, count in shapes.tolist())
    facts = [
        ("Outcome", source.describe_outcome()),
        ("Treatment", source.describe_treatment()),
        ("Design", estimand.design),
        ("Observations", f"{data.nobs:,} ({n_treated:,} {treated})"),
    ]
    if data.n_sets == 1:
        facts.append(("Sets", "1 (unmatched)"))
    else:
        commonest = sorted(shapes.tolist(), key=lambda shape: -shape[2])
        listed = [f"{count:,} of {m}:{size - m}" for size, m, count in commonest[:_SHAPES_SHOWN]]
        if others := sum(count for *_, count in commonest[_SHAPES_SHOWN:]):
            listed.append(f"{others:,} other")
        facts.append(("Sets", f"{data.n_sets:,}" + (f", by {source.sets}" if source.sets else "")))
        facts.append((shape, ", ".join(listed) or "none"))
    facts.append(("Informative sets", f"{estimand.n_informative:,}"))
    facts += [("Rows left out", source.describe_left_out()), *estimand.wording.facts]
    return Table(list(dict(facts).items()))


def _estimates(inference: Inference, row: dict[str, Any]) -> Table:
    columns = ("estimate_low", "estimate_high", "lower", "upper")
    scaled = [inference.estimand.scales(row[column]) for column in columns]
    cells = []
    for scale in scaled[0]:
        write = "{:.4f}".format if scale == "fraction" else effect_writer(inference)
        low, high, lower, upper = (write(effect[scale]) for effect in scaled)
        cells.append([scale, format_range(low, high), lower, upper])
    return Table(cells, ["", "estimate", "lower", "upper"])


def _sensitivity(inference: Inference, rows: dict[float, dict[str, Any]]) -> Table:
    write = effect_writer(inference)
    cells = [
        [
            f"{gamma:g}",
            format_pvalue(row["pvalue_max"]),
            format_range(write(row["estimate_low"]), write(row["estimate_high"])),
            write(row["lower"]),
            write(row["upper"]),
            row["method"],
        ]
        for gamma, row in rows.items()
    ]
    header = ["gamma", "largest p", "estimate", "lower", "upper", "method"]
    return Table(cells, header, f"Sensitivity to {inference.estimand.wording.bias}")


def summarise_versions(
    hull: Inference, constant: Inference, by_version: Mapping[str, Inference]
) -> Report:
    gamma, write = hull.settings.gamma, effect_writer(hull)

    def line(name: str, part: Inference) -> list[str]:
        estimate = format_range(*map(write, part.estimate_range(gamma)))
        pvalue = format_pvalue(part.no_effect_pvalue(gamma))
        return [name, estimate, *map(write, part.interval(gamma)), pvalue]

    header = ["", "estimate", "lower", "upper", "largest p"]
    simultaneous = [line("constant", constant), line("versions", hull)]
    alone = [
        [*line(name, part), f"{part.estimand.data.n_sets:,}", f"{part.estimand.data.nobs:,}"]
        for name, part in by_version.items()
    ]
    by_gamma = [
        [
            f"{at:g}",
            *(" to ".join(map(write, part.interval(at))) for part in (constant, hull)),
            hull.method_at(at),
        ]
        for at in default_gammas(hull)
    ]
    tables = [
        *_opening_tables(hull),
        Table(simultaneous, header, "Simultaneous intervals"),
        Table(alone, [*header, "sets", "people"], "Each version alone (not simultaneous)"),
        Table(by_gamma, ["gamma", "constant", "versions", "method"], "Sensitivity to hidden bias"),
    ]
    paragraphs = [
        f"{sentences.finding(hull, *hull.interval(gamma))} If the versions do not differ, then "
        f"with the same confidence it is by {sentences.amount(hull, *constant.interval(gamma))}.",
        "The p-value and sensitivity value above are for no effect of some version. For no effect "
        f"at all, p is {sentences.at_most(constant)} and the sensitivity value is "
        f"{format_gamma(constant.sensitivity_value)}.",
        sentences.sensitivity(hull),
        *sentences.warnings_and_assumptions(hull),
    ]
    return Report(hull.estimand.wording.title, tables, paragraphs)
