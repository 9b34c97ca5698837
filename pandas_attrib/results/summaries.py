"""A result in words and tables, fit to paste into a paper."""

import math
from typing import TYPE_CHECKING

from pandas_attrib.calibration import amplify
from pandas_attrib.models.base import GREATER, LESS, Model
from pandas_attrib.report import Report, Table, format_pvalue

if TYPE_CHECKING:
    from pandas_attrib.results.base import Result

_SHAPES_SHOWN = 4
_METHODS = {"exact": "exact", "normal": "normal approximation, no continuity correction"}


def summarise(result: "Result") -> Report:
    model, wording = result._model, result._model.wording
    refusals: set[str] = set()
    rows = {
        gamma: result._sensitivity_row(gamma, refusals) for gamma in result._checked_gammas(None)
    }
    own = rows[result.gamma]
    tables = [Table(study_facts(model)), Table(inference_facts(result))]
    if math.isnan(own["lower"]) or math.isnan(own["upper"]):
        paragraphs = [_test_finding(result)]
    else:
        tables.append(_estimates(result))
        paragraphs = [finding(result, wording.claim, own["lower"], own["upper"])]
    tables.append(_sensitivity(result, rows))
    paragraphs += [
        sensitivity_sentence(result),
        *model.notes(own["lower"], own["upper"], result._settings),
        *(f"Not shown: {refusal}" for refusal in refusals),
        *closing_paragraphs(result),
    ]
    return Report(wording.title, tables, paragraphs)


def study_facts(model: Model) -> list[tuple[str, str]]:
    data, source = model.data, model.data.source
    outcome, treatment = source.outcome, source.treatment
    if source.event_value is not None:
        outcome += f" (event: {source.event_value})"
    if source.treated_value is not None:
        treatment += f" (treated: {source.treated_value})"
    shapes = data.shapes
    n_treated = int(shapes[:, 1] @ shapes[:, 2])
    if data.n_sets == 1:
        sets = "1 (unmatched)"
    else:
        commonest = sorted(shapes.tolist(), key=lambda shape: -shape[2])[:_SHAPES_SHOWN]
        listed = [f"{count:,} of {m}:{size - m}" for size, m, count in commonest]
        listed += ["others"] * (len(shapes) > _SHAPES_SHOWN)
        sets = f"{data.n_sets:,}" + (f" by {source.sets}" if source.sets else "")
        sets += f" (treated:control {', '.join(listed)})"
    left_out = "; ".join(f"{rows:,} ({reason})" for reason, rows in source.left_out)
    return [
        ("Outcome", outcome),
        ("Treatment", treatment),
        ("Design", model.design),
        ("Observations", f"{data.nobs:,} ({n_treated:,} treated)"),
        ("Sets", sets),
        ("Informative sets", f"{model.n_informative:,}"),
        ("Rows left out", left_out or "none"),
        *model.wording.facts,
    ]


def inference_facts(result: "Result") -> list[tuple[str, str]]:
    sidedness = {"greater": "lower limit", "less": "upper limit", "two-sided": "two-sided"}
    how = "" if result._method_at(2.0) == result.method else " (normal approximation)"
    return [
        ("Method", _METHODS[result.method]),
        ("Gamma", f"{result.gamma:g}"),
        ("Confidence", f"{confidence(result.alpha)}, {sidedness[result.alternative]}"),
        ("P-value, no effect", format_pvalue(result.pvalue)),
        ("Sensitivity value", format_gamma(result._sensitivity_value) + how),
    ]


def finding(result: "Result", claim: str, lower: float, upper: float) -> str:
    if lower > upper:
        return f"With {confidence(result.alpha)} confidence no value fits: doubt the assumptions."
    how_much = amount(result, lower, upper)
    if result.alternative == "greater" and lower == 0 == result._model.extremes[0]:
        claim, how_much = f"it cannot be ruled out that {claim}", "none"
    elif how_much in ("at least 1", "at most 1"):
        claim = claim.replace(" were ", " was ", 1)
    claim = claim.replace("{amount}", how_much)
    return f"With {confidence(result.alpha)} confidence, {claim}, {_proviso(result)}."


def amount(result: "Result", lower: float, upper: float) -> str:
    def write(effect: float) -> str:
        if result._model.wording.shows_share:
            return f"{result._format(effect)} ({result._scales(effect)['fraction']:.1%})"
        return result._format(effect)

    limits = [limit for side, limit in ((GREATER, lower), (LESS, upper)) if side in result._sides]
    if all(map(math.isinf, limits)):
        return "an amount that the data cannot bound"
    if result.alternative == "greater" or math.isinf(upper):
        return f"at least {write(lower)}"
    if result.alternative == "less" or math.isinf(lower):
        return f"at most {write(upper)}"
    return f"between {write(lower)} and {write(upper)}"


def sensitivity_sentence(result: "Result") -> str:
    gamma, wording = result._sensitivity_value, result._model.wording
    side = result._stronger_side(0, 1.0)
    is_opposed = side == LESS and result._model.extremes[0] == 0
    found = "the sign of an effect in the other direction" if is_opposed else "the finding"
    if math.isinf(gamma):
        return f"No amount of {wording.bias} would explain {found} away."
    if gamma == 1:
        gamma = 1.25
        test = (
            "this test, which looks only for a negative effect,"
            if result.alternative == "less"
            else "the test"
        )
        opening = f"Even without {wording.bias}, {test} does not reject no effect. "
        opening += f"For scale, gamma = {gamma}"
    else:
        opening = f"It would take {wording.bias} of gamma = {format_gamma(gamma)} to explain "
        opening += f"{found} away. That"
    # A round number near the point at which the two associations are equal.
    on_treatment = max(float(f"{gamma + math.sqrt(gamma**2 - 1):.2g}"), 1.1)
    on_outcome = float(f"{amplify(gamma, on_treatment):.3g}")
    outcome = wording.outcomes[side == LESS]
    return (
        f"{opening} is, for example, an unobserved covariate that multiplies the odds of treatment "
        f"by {on_treatment:g} and the odds of {outcome} by {on_outcome:g} (a reading that holds "
        "for pairs)."
    )


def closing_paragraphs(result: "Result") -> list[str]:
    assumptions = enumerate(result._model.wording.assumptions, start=1)
    cautions = result._cautions
    if result._method_at(1.0) != result._method_at(2.0) and result._model.n_informative:
        approximate = result._model.cautions(result._settings, "normal")
        cautions = cautions + [
            f"Above gamma 1: {each}" for each in approximate if each not in cautions
        ]
    return [
        *(f"Warning: {caution}" for caution in cautions),
        "Assumptions: " + " ".join(f"({number}) {text}" for number, text in assumptions),
    ]


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.12g}%"


def format_gamma(gamma: float) -> str:
    return f"{gamma:.3f}" if 1 < gamma < 1.1 else f"{gamma:,.2f}"


def format_range(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _proviso(result: "Result") -> str:
    bias = result._model.wording.bias
    if result.gamma == 1:
        return f"if there is no {bias}"
    return f"if {bias} is at most gamma = {result.gamma:g}"


def _test_finding(result: "Result") -> str:
    pvalue = format_pvalue(result.pvalue).removeprefix("<")
    return f"The p-value for no effect is at most {pvalue}, {_proviso(result)}."


def _estimates(result: "Result") -> Table:
    effects = [*result.estimate_range, result.lower, result.upper]
    rows = []
    for scale in result._scales(0):
        write = "{:.4f}".format if scale == "fraction" else result._format
        low, high, lower, upper = (write(result._scales(effect)[scale]) for effect in effects)
        rows.append([scale, format_range(low, high), lower, upper])
    return Table(rows, ["", "estimate", "lower", "upper"])


def _sensitivity(result: "Result", rows: dict[float, dict]) -> Table:
    def write(effect: float) -> str:
        return "n/a" if math.isnan(effect) else result._format(effect)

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
    return Table(cells, header, f"Sensitivity to {result._model.wording.bias}")
