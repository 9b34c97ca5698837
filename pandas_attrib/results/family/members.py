"""The findings of a family, for each of its results (its members) and for all, and their labels."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pandas as pd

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


class Family(NamedTuple):
    """Everything that a family's summary and plot show."""

    members: Sequence[Member]
    combine: str
    alpha: float
    is_simultaneous: bool
    pvalue: float
    # None unless the members can be subgroups with one estimand.
    equal_effects: ChiSquareTest | None

    @property
    def gamma(self) -> float | None:
        """The gamma that all members share, if they do."""
        gammas = {member.gamma for member in self.members}
        return gammas.pop() if len(gammas) == 1 else None


def index_of(names: Sequence[Hashable], levels: Sequence[Hashable]) -> pd.Index:
    """Tuples of one length, as a groupby by several keys gives, make a MultiIndex."""
    lengths = {len(name) if isinstance(name, tuple) else 0 for name in names}
    if len(lengths) == 1 and 0 not in lengths:
        return pd.MultiIndex.from_tuples(names, names=levels if len(levels) in lengths else None)
    return pd.Index(names, name=levels[0], tupleize_cols=False)


def labels_of(index: pd.Index) -> list[str]:
    """The names as text. One that is not text is given with its key, as in ``female = 1``."""

    def write(value: Hashable, key: Hashable) -> str:
        if isinstance(value, pd.Timestamp) and value == value.normalize():
            value = value.date()
        return str(value) if key is None or isinstance(value, str) else f"{key} = {value}"

    names = index if isinstance(index, pd.MultiIndex) else [(name,) for name in index]
    return [", ".join(map(write, name, index.names)) for name in names]
