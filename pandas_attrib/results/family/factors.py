"""A family's names and labels, and its factors: the subgroups that stand under one heading."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pandas_attrib.study.names import Names


class Factor(NamedTuple):
    """Subgroups that divide a study. It is stored as a tuple, so new fields go last."""

    name: Hashable
    # The positions of its subgroups in the family.
    places: list[int]
    # The columns that were grouped by, or [None].
    keys: list[Hashable]


def keys_of(members: Mapping[Any, Any] | pd.Series) -> list[Hashable]:
    return list(members.index.names) if isinstance(members, pd.Series) else [None]


def flattened(
    members: Mapping[Any, Any] | pd.Series,
) -> tuple[list[tuple[Hashable, Any]], list[Factor]]:
    """Each result with its name, and the factors. If there are any, a name is (factor, level)."""
    named: list[tuple[Hashable, Any]] = []
    factors = []
    for name, member in members.items():
        if not isinstance(member, Mapping | pd.Series):
            named.append(((name, ""), member))
            continue
        if len(member) == 0:
            raise ValueError(f"In members, {name!r} is empty. Give it a result for each subgroup.")
        places = list(range(len(named), len(named) + len(member)))
        factors.append(Factor(name, places, keys_of(member)))
        named += [((name, level), result) for level, result in member.items()]
    return named if factors else list(members.items()), factors


def index_of(names: Sequence[Hashable], keys: Sequence[Hashable]) -> pd.Index:
    """Tuples of one length, as a groupby by several keys gives, make a MultiIndex."""
    lengths = {len(name) if isinstance(name, tuple) else 0 for name in names}
    if len(lengths) == 1 and 0 not in lengths:
        return pd.MultiIndex.from_tuples(names, names=keys if len(keys) in lengths else None)
    return pd.Index(names, name=keys[0], tupleize_cols=False)


def labels_of(index: pd.Index, words: Names) -> list[str]:
    """The names as text. One that is not text is given with its key, as in ``female = 1``."""

    def write(value: Hashable, key: Hashable, words: Names) -> str:
        text = _text(value)
        if key is None:
            return words(text)
        plain = words(text) if isinstance(value, str) else f"{words(str(key))} = {text}"
        return words.value(str(key), text) or plain

    labels = []
    for name in index if isinstance(index, pd.MultiIndex) else [(name,) for name in index]:
        parts = list(zip(name, index.names, strict=True))
        whole = ", ".join(write(*part, Names()) for part in parts)
        by_part = ", ".join(write(*part, words) for part in parts)
        labels.append(words(whole) if whole in words else by_part)
    return labels


def headed_labels(
    names: Sequence[tuple[Hashable, Hashable]], factors: Sequence[Factor], words: Names
) -> list[tuple[str, str | None]]:
    """Each result's heading, and its label under that. One in no factor has only a heading."""
    levels: dict[int, str] = {}
    for factor in factors:
        values = [names[place][1] for place in factor.places]
        if len(factor.keys) > 1:
            labels = labels_of(index_of(values, factor.keys), words)
        else:
            key = str(factor.name if factor.keys[0] is None else factor.keys[0])
            labels = [words.value(key, text) or words(text) for text in map(_text, values)]
        levels.update(zip(factor.places, labels, strict=True))
    return [(words(_text(name)), levels.get(place)) for place, (name, _) in enumerate(names)]


def _text(value: Hashable) -> str:
    is_date = isinstance(value, pd.Timestamp) and value == value.normalize()
    return str(value.date() if is_date else value)  # type: ignore[attr-defined]
