"""The rows, columns and title of a family's forest plot."""

from typing import TYPE_CHECKING

from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.wording import format_confidence
from pandas_attrib.figures import GAMMA
from pandas_attrib.report import format_pvalue
from pandas_attrib.results.family.members import Family, Member
from pandas_attrib.results.family.summary import written_effects
from pandas_attrib.results.forest import Row, Scale, plot_forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_family(family: Family, ax: "Axes | None") -> "Axes":
    members = family.members
    alpha = family.alpha
    gamma = family.gamma
    estimands = [member.inference.estimand for member in members]
    columns = {"People": [f"{estimand.data.nobs:,}" for estimand in estimands]}
    events = [estimand.n_events for estimand in estimands]
    if any(count is not None for count in events):
        name = "Events" if any(x.design == "cohort" for x in estimands) else "Cases"
        columns[name] = ["" if count is None else f"{count:,}" for count in events]
    title = [] if gamma is None else [f"Hidden bias: {GAMMA} = {gamma:g}"]
    n_counts = len(columns)
    heading = f"Estimate ({format_confidence(alpha)} CI)"
    if family.is_simultaneous:
        heading = f"Estimate\n(simultaneous {format_confidence(alpha)} CI)"
        title.append(f"Filled: adjusted p-value at most {alpha:g}")
    columns[heading] = [_effect_text(member) for member in members]
    # With factors the p-values are those for interaction, as the subgroups' own would mislead.
    if not family.interactions and family.is_simultaneous:
        adjusted = [member.answers.pvalue_adjusted for member in members]
        columns["Adjusted\np-value"] = [format_pvalue(pvalue, alpha) for pvalue in adjusted]
    elif not family.interactions:
        columns["P-value"] = [format_pvalue(member.answers.pvalue, alpha) for member in members]
    # Only a subgroup figure has it: results with one formula may well be for the same people.
    if family.equal_effects and not family.is_simultaneous:
        title.append(
            f"P-value for interaction: {format_pvalue(family.equal_effects.pvalue, alpha)}"
        )
    levels = {place: x for each in family.interactions for place, x in each.levels.items()}
    rows = [
        Row(
            levels.get(place, member.label)
            + (f" ({GAMMA} = {member.gamma:g})" if gamma is None else ""),
            cells,
            _scale(member.inference.estimand),
            member.answers[:3] if member.has_limits else None,
            member.is_rejected or not family.is_simultaneous,
            is_indented=place in levels,
        )
        for place, (member, *cells) in enumerate(zip(members, *columns.values(), strict=True))
    ]
    for interaction in reversed(family.interactions):
        # Subgroups on unlike scales go in different panels, each of which needs the heading.
        firsts = {rows[place].scale: place for place in reversed(interaction.levels)}
        note = "No test for interaction"
        if interaction.test is not None:
            note = f"P for interaction: {format_pvalue(interaction.test.pvalue, alpha)}"
        for scale, place in sorted(firsts.items(), key=lambda first: -first[1]):
            blank = [""] * len(columns)
            rows.insert(place, Row(interaction.heading, blank, scale, is_heading=True, note=note))
    return plot_forest(rows, list(columns), "\n".join(title), ax, n_optional=n_counts)


def _scale(estimand: Estimand) -> Scale:
    """A ratio or a risk difference has no units, so any outcomes can share its axis."""
    label = estimand.wording.quantity
    if estimand.is_ratio:
        label = next(iter(estimand.scales(1.0))).replace("_", " ").capitalize()
    elif estimand.extremes == (-1, 1) and not estimand.search.is_whole:
        label = "Risk difference"
    return Scale(label, estimand.is_ratio, estimand.no_effect, estimand.search.is_whole)


def _effect_text(member: Member) -> str:
    if not member.has_limits:
        return "no value fits" if member.interval.shape == "empty" else "not available"
    estimate, lower, upper = written_effects(member)
    return f"{estimate} ({lower} to {upper})".replace("inf", "\N{INFINITY}")
