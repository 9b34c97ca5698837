"""The summary and the picture of a `versions` result."""

import math
from typing import TYPE_CHECKING, Any

from pandas_attrib.figures import axes, plain
from pandas_attrib.models.base import GREATER, LESS
from pandas_attrib.report import Report, Table, format_pvalue
from pandas_attrib.results import summaries
from pandas_attrib.results.plots import ACCENT, GAMMA, GUIDE, INK, place_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pandas_attrib.results.base import Result
    from pandas_attrib.results.versions import VersionsResult


def summarise(result: "VersionsResult") -> Report:
    wording, constant, write = result._model.wording, result.constant, result._format

    def line(name: str, part: "Result") -> list[str]:
        estimate = summaries.format_range(*map(write, part.estimate_range))
        return [name, estimate, write(part.lower), write(part.upper), format_pvalue(part.pvalue)]

    def interval(part: "Result", gamma: float) -> str:
        return " to ".join(map(write, _interval(part, gamma)))

    header = ["", "estimate", "lower", "upper", "largest p"]
    own = [
        [*line(name, part), f"{part.n_sets:,}", f"{part.nobs:,}"]
        for name, part in result.by_version.items()
    ]
    by_gamma = [
        [f"{gamma:g}", interval(constant, gamma), interval(result, gamma), result._method_at(gamma)]
        for gamma in result._checked_gammas(None)
    ]
    tables = [
        Table(summaries.study_facts(result._model)),
        Table(summaries.inference_facts(result)),
        Table(
            [line("constant", constant), line("versions", result)], header, "Simultaneous intervals"
        ),
        Table(own, [*header, "sets", "people"], "Each version alone (not simultaneous)"),
        Table(by_gamma, ["gamma", "constant", "versions", "method"], "Sensitivity to hidden bias"),
    ]
    amount = summaries.amount(result, constant.lower, constant.upper)
    paragraphs = [
        summaries.finding(result, wording.claim, result.lower, result.upper)
        + f" If the versions do not differ, then with the same confidence the change is {amount}.",
        "The p-value and sensitivity value above are for no effect of some version. For no effect "
        f"at all, p is at most {format_pvalue(constant.pvalue).removeprefix('<')} and the "
        f"sensitivity value is {summaries.format_gamma(constant._sensitivity_value)}.",
        summaries.sensitivity_sentence(result),
        *summaries.closing_paragraphs(result),
    ]
    return Report(wording.title, tables, paragraphs)


def plot_intervals(result: "VersionsResult", ax: "Axes | None") -> "Axes":
    """Thick lines for the simultaneous intervals and thin ones for each version (section 5.4)."""
    gammas = result._checked_gammas(None)
    parts: list[tuple[str, Result, str, float, Any]] = [
        *(
            (f"{plain(name)} alone", part, GUIDE, 1.2, _DASHES[number % len(_DASHES)])
            for number, (name, part) in enumerate(result.by_version.items())
        ),
        ("Constant effect (simultaneous)", result.constant, INK, 4.0, "-"),
        ("All versions (simultaneous)", result, ACCENT, 4.0, "-"),
    ]
    ax = axes(ax, (6.0, 1.5 + 0.16 * len(gammas) * (len(parts) + 1)))
    intervals = [[_interval(part, gamma) for gamma in gammas] for _, part, *_ in parts]
    finite = [
        0.0,
        *(end for row in intervals for ends in row for end in ends if math.isfinite(end)),
    ]
    margin = 0.08 * (max(finite) - min(finite)) or 1.0
    left, right = min(finite) - margin, max(finite) + margin
    for number, ((label, _, colour, width, style), row) in enumerate(
        zip(parts, intervals, strict=True)
    ):
        offset = (number - (len(parts) - 1) / 2) / (len(parts) + 1.5)
        heights = [place + offset for place in range(len(gammas))]
        lows, highs = [max(low, left) for low, _ in row], [min(high, right) for _, high in row]
        # A leading space keeps matplotlib from hiding a label that starts with an underscore.
        ax.hlines(
            heights, lows, highs, colors=colour, lw=width, linestyles=style, label=f" {label}"
        )
    ax.axvline(0, color=GUIDE, lw=0.8, zorder=0)
    ax.set_yticks(range(len(gammas)), [f"{GAMMA} = {gamma:g}" for gamma in gammas])
    quantity = plain(result._model.wording.quantity)
    ax.set(xlim=(left, right), ylim=(len(gammas) - 0.5, -0.5))
    ax.set_xlabel(f"{quantity}, {summaries.confidence(result.alpha)} intervals")
    place_legend(ax)
    return ax


_DASHES = ("-", "--", ":", "-.")


def _interval(result: "Result", gamma: float) -> tuple[float, float]:
    return result._bound(GREATER, gamma, result.alpha), result._bound(LESS, gamma, result.alpha)
