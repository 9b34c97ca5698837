"""How a summary speaks of an estimand."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pandas_attrib.nulls.methods import GREATER, Method

NO_INTERFERENCE = "One person's treatment does not affect another's outcome."
BOTH_LIMITS = 'For both limits, use alternative="two-sided".'
UNSEEN_TIES = (
    "If outcomes would tie without treatment, as at a floor, the upper limit is for the count with "
    "those ties broken at random; ties that the treatment broke may make the full count larger."
)


class CountTable(NamedTuple):
    rows: list[list[str]]
    header: list[str]
    title: str


@dataclass(frozen=True)
class Wording:
    title: str
    # The effect, as an axis label.
    quantity: str
    # The finding, in which "{amount}" becomes "at least 3" or "between 3 and 9".
    claim: str
    assumptions: tuple[str, ...]
    # (label, value) lines for the summary's description of the study. One with a standard label
    # replaces that line.
    facts: tuple[tuple[str, str], ...] = ()
    # What gamma bounds.
    bias: str = "hidden bias"
    # The outcomes that speak for an effect, on the greater side and on the less.
    outcomes: tuple[str, ...] = ("a higher outcome", "a lower outcome")
    # Whether the finding gives the count as a percentage too.
    shows_share: bool = False
    # Tables that follow the description of the study.
    tables: tuple[CountTable, ...] = ()
    # What a method is here, where its usual description would be untrue: "name: details".
    methods: Mapping[Method, str] = field(default_factory=dict)
    # The hypothesis that `pvalue` tests.
    no_effect: str = "no effect"
    # What each value of the effect is, and the advice where ties leave one value or none.
    hypothesis: str = "value that the assumptions allow"
    if_none_fits: str = ""
    # The advice where the data show an effect on the less side, which was not sought.
    other_way: str = BOTH_LIMITS
    # The warning where no set is informative.
    uninformative: str = (
        "No set is informative: none has both a treated person and a control and also "
        "outcomes that differ. The data hold no evidence of an effect, so p = 1."
    )

    def outcome(self, side: int) -> str:
        return self.outcomes[0 if side == GREATER else 1]


def outcomes_toward(
    direction: str, outcomes: tuple[str, ...] = Wording.outcomes
) -> tuple[str, ...]:
    """`Wording.outcomes`, for a count in this direction."""
    return outcomes if direction in ("increase", "cause") else outcomes[::-1]


def other_direction(direction: str) -> str:
    other = {"increase": "decrease", "decrease": "increase", "cause": "prevent", "prevent": "cause"}
    return f'To count that effect, use direction="{other[direction]}".'


def bias_assumption(n_sets: int, treatment: str = "treatment") -> str:
    who = "Any two people" if n_sets == 1 else "People in the same set"
    return f"{who} differ in their odds of {treatment} by a factor of at most gamma."
