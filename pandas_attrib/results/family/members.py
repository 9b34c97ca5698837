"""The findings of a family, for each of its results (its members) and for all."""

from collections.abc import Sequence
from typing import NamedTuple

from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import rejects
from pandas_attrib.results.findings import Interval
from pandas_attrib.results.hypothesis import ChiSquareTest


class Answers(NamedTuple):
    """A row of the family's table."""

    estimate: float
    lower: float
    upper: float
    pvalue: float
    pvalue_adjusted: float
    sensitivity_value: float


class Member(NamedTuple):
    """One result of a family. `inference` has the gamma and confidence level of its row."""

    label: str
    inference: Inference
    answers: Answers
    interval: Interval
    # By the adjusted p-value.
    is_rejected: bool
    refusals: set[str]

    @property
    def gamma(self) -> float:
        return self.inference.settings.gamma

    @property
    def has_limits(self) -> bool:
        return not self.refusals and self.interval.shape != "empty"

    @property
    def disagrees(self) -> bool:
        """Whether only one of the interval and the adjusted p-value rejects no effect."""
        answers = self.answers
        inference = self.inference
        limits_reject = not answers.lower <= inference.estimand.no_effect <= answers.upper
        # Ties can also set an interval against the unadjusted test, which has a note of its own.
        own_test_rejects = rejects(answers.pvalue, inference.settings.alpha)
        return self.has_limits and self.is_rejected not in (limits_reject, own_test_rejects)


class Interaction(NamedTuple):
    """The test of equal effects for one factor, or the reason that there is none."""

    heading: str
    # The label of each subgroup under the heading, by its position in the family.
    levels: dict[int, str]
    test: ChiSquareTest | None
    refusal: str = ""


class Family(NamedTuple):
    """Everything that a family's summary and plot show."""

    members: Sequence[Member]
    combine: str
    alpha: float
    is_simultaneous: bool
    pvalue: float
    # None unless the members can be subgroups with one estimand.
    equal_effects: ChiSquareTest | None
    # One for each factor, if the members stand under headings.
    interactions: Sequence[Interaction] = ()

    @property
    def gamma(self) -> float | None:
        """The gamma that all members share, if they do."""
        gammas = {member.gamma for member in self.members}
        return gammas.pop() if len(gammas) == 1 else None
