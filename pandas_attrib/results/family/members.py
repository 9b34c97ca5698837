"""The members of a family: their names, and what the family says of each."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pandas as pd

from pandas_attrib.inference.answers import Inference


class Answers(NamedTuple):
    """A row of the family's table."""

    estimate: float
    lower: float
    upper: float
    pvalue: float
    pvalue_adjusted: float
    sensitivity_value: float


class Member(NamedTuple):
    """`inference` is at the member's gamma in the family, and the level of its limits there."""

    label: str
    inference: Inference
    answers: Answers
    is_rejected: bool
    refusals: set[str]

    @property
    def is_empty(self) -> bool:
        """Whether every value of the effect is rejected."""
        return not self.refusals and self.inference.is_empty(self.inference.settings.gamma)

    @property
    def has_limits(self) -> bool:
        return not (self.refusals or self.is_empty)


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
