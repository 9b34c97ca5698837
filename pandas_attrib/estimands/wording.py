"""The words that an estimand supplies for its summaries and plots, and phrases that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from pandas_attrib.nulls.methods import GREATER, Method
from pandas_attrib.study.records import Source

NO_INTERFERENCE = "One person's treatment does not affect another's outcome."
BOTH_LIMITS = 'For a two-sided confidence interval, use alternative="two-sided".'


class Note(str):
    """A note for a summary, with a `topic` by which tests find it however it is worded."""

    topic: str

    def __new__(cls, topic: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.topic = topic
        return note


UNSEEN_TIES = Note(
    "unseen_ties",
    "If outcomes would tie without treatment, as at a lower bound of the scale, the upper limit is "
    "for the count with those ties broken at random. The full count, which includes ties that the "
    "treatment broke, may be larger.",
)


# A judgement. At about this share of sets, the biases below are a few percent at most.
_NOTICEABLE_CROSSOVER = 0.1
# A judgement. In simulations, marginal ratios had no bias at 12% of sets, and 4 to 6% at about 40%.
_HEAVY_CROSSOVER = 0.2


def crossover_notes(source: Source) -> list[str]:
    if source.crossover_share < _NOTICEABLE_CROSSOVER:
        return []
    text = (
        "Many sets were censored when a control started treatment. A hidden trait then acts twice, "
        "on who starts and on who is censored, so its bias can exceed its gamma, and a sensitivity "
        "value can be too high. If sets at high risk were censored first, risks and rates are too "
        'low, more so for the controls. Compare with sets drawn with crossover="ignore".'
    )
    return [Note("crossover", text)]


def crossover_cautions(source: Source) -> list[str]:
    """For an analysis that compares the two whole groups, and not the people within each set."""
    if source.crossover_share < _HEAVY_CROSSOVER:
        return []
    return [
        "Many sets were censored when a control started treatment. A control who has had the event "
        "cannot start, so the groups are censored unequally, and this comparison of them can show "
        "a small effect where there is none. Test with the hazard ratio within sets, or draw the "
        'sets with crossover="ignore".'
    ]


def format_confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.12g}%"


class CountTable(NamedTuple):
    """A table of counts, such as the 2x2 table of pairs, as text cells."""

    rows: list[list[str]]
    header: list[str]
    title: str


@dataclass(frozen=True)
class Wording:
    """Everything that a summary or a plot says which is particular to one estimand."""

    title: str
    # The effect, as an axis label.
    quantity: str
    # The conclusion, in which "{amount}" becomes "at least 3" or "between 3 and 9".
    claim: str
    assumptions: tuple[str, ...]
    # (label, value) lines for the summary's description of the study. One with a standard label
    # replaces that line.
    facts: tuple[tuple[str, str], ...] = ()
    # `quantity` without the outcome's name, if it has that: "Odds ratio for the outcome".
    measure: str = ""
    # Whether `claim` reads "{amount} of the 35 ...". Any "{were}" in it then agrees in number.
    is_count_of_total: bool = False
    # What gamma bounds.
    bias: str = "hidden bias"
    # What is assigned, such as "the instrument", if it is not the treatment or exposure.
    treatment: str = ""
    # The outcomes that are evidence for the alternative "greater", and for "less".
    outcomes: tuple[str, ...] = ("a higher outcome", "a lower outcome")
    # Whether the conclusion gives the count as a percentage too.
    shows_share: bool = False
    # Tables that follow the description of the study.
    tables: tuple[CountTable, ...] = ()
    # The descriptions, and the one-word names, of any methods whose usual ones would be untrue.
    methods: Mapping[Method, str] = field(default_factory=dict)
    method_names: Mapping[Method, str] = field(default_factory=dict)
    # What follows a description and depends on the study's size, such as "29 degrees of freedom".
    method_details: Mapping[Method, str] = field(default_factory=dict)
    # The hypothesis that `pvalue` tests.
    no_effect: str = "no effect"
    # What a value of the effect is called, and the advice if the interval is one point or empty.
    hypothesis: str = "value that the assumptions allow"
    if_none_fits: str = ""
    # The advice if the data favour the alternative "less", which was not tested.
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
