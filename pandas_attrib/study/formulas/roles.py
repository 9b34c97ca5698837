"""Which columns play which role, from a formula or from keywords."""

import re
from collections.abc import Container, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from pandas_attrib.errors import DataError
from pandas_attrib.options import one_of

_FORM = '"outcome ~ treatment | set"'
_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_STRATA = re.compile(r"strata\s*\((.*)\)", re.DOTALL)


@dataclass(frozen=True)
class Term:
    """A column's name or, only if it was written in a formula, perhaps an expression."""

    name: Hashable
    in_formula: bool = False

    def __str__(self) -> str:
        return str(self.name)


@dataclass(frozen=True)
class Roles:
    """The terms of a study. `outcome` is None where only the sets are wanted."""

    outcome: Term | None
    treatment: Term
    sets: tuple[Term, ...]


@dataclass(frozen=True)
class Columns:
    """What the caller said about the frame's columns.

    `namespace` is the caller's `patsy.EvalEnvironment`, for the expressions in `formula`.
    """

    formula: str | None = None
    outcome: Any = None
    treatment: Any = None
    sets: Any = None
    treated: Any = None
    event: Any = None
    missing: str = "drop"
    unit: Any = None
    freq: Any = None
    namespace: Any = field(default=None, repr=False, compare=False)
    sets_override_formula: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        one_of("missing", self.missing, ("drop", "raise"))

    def with_sets(self, sets: Any) -> "Columns":
        """The same, with `sets` (a name or a list of names) in place of any sets named so far."""
        return replace(self, sets=sets, sets_override_formula=True)

    def roles(self, labels: Container[Hashable] = ()) -> Roles:
        """The terms that the formula or the keywords name. A tuple in `labels` is one name."""
        is_several = isinstance(self.sets, list) or (
            isinstance(self.sets, tuple) and self.sets not in labels
        )
        names = self.sets if is_several else [self.sets]
        sets = () if self.sets is None else tuple(map(Term, names))
        if self.formula is None:
            if self.treatment is None:
                raise DataError(
                    f"No treatment is named. Give a formula, {_FORM}, or the keywords outcome=, "
                    "treatment= and sets=."
                )
            outcome = None if self.outcome is None else Term(self.outcome)
            return Roles(outcome, Term(self.treatment), sets)
        if not isinstance(self.formula, str):
            raise DataError(
                f"The formula must be text such as {_FORM}; got {type(self.formula).__name__}."
            )
        if self.outcome is not None or self.treatment is not None:
            raise DataError("Give either a formula or outcome= and treatment=, not both.")
        roles = _parse(self.formula)
        if self.sets is None and not self.sets_override_formula:
            return roles
        if roles.sets and not self.sets_override_formula:
            raise DataError("The sets are named both in the formula and in sets=. Keep one.")
        return replace(roles, sets=sets)


@lru_cache(maxsize=256)
def _parse(formula: str) -> Roles:
    sides = split_outside_brackets(formula, "~")
    if len(sides) > 2 or (len(sides) == 1 and len(split_outside_brackets(formula, "|")) == 1):
        raise DataError(f"The formula {formula!r} needs exactly one '~', as in {_FORM}.")
    left = sides[0] if len(sides) == 2 else ""
    treatments, sets = split_right_side(formula, sides[-1], _FORM)
    if len(split_outside_brackets(left, "+|")) > 1:
        raise DataError(
            f"The formula {formula!r} has more than one outcome. Analyse one at a time, or "
            f"combine them as I({left})."
        )
    if len(treatments) > 1:
        raise DataError(
            f"The formula {formula!r} has extra terms ({', '.join(treatments[1:])}), and takes "
            f"only one treatment: {_FORM}. Sets go after '|'. To adjust for covariates, match or "
            "stratify on them, or use covariates= of additive."
        )
    return Roles(
        Term(left, True) if left else None,
        Term(treatments[0], True),
        tuple(Term(term, True) for term in sets),
    )


def split_right_side(formula: str, side: str, form: str) -> tuple[list[str], list[str]]:
    """The terms after '~', and apart from them the sets: those after '|' or in ``strata()``."""
    before_bar, *after_bar = split_outside_brackets(side, "|")
    if len(after_bar) > 1:
        raise DataError(
            f"The formula {formula!r} has more than one '|'. For a key of several columns write "
            '"| site + pair"; for a logical or, use I(a | b).'
        )
    terms, sets = [], split_outside_brackets(after_bar[0], "+") if after_bar else []
    for term in split_outside_brackets(before_bar, "+"):
        if strata := _STRATA.fullmatch(term):
            sets += split_outside_brackets(strata[1], ",")
        else:
            terms.append(term)
    if not terms or not all([*terms, *sets]):
        raise DataError(f"A term is missing from the formula {formula!r}. Write it as {form}.")
    return terms, sets


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """The trimmed pieces of `text` between separators that are in no bracket or quotation."""
    bare = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)
    pieces, start, depth = [], 0, 0
    for position, character in enumerate(bare):
        depth += (character in "([{") - (character in ")]}")
        if depth == 0 and character in separators:
            pieces.append(text[start:position].strip())
            start = position + 1
    if depth:
        raise DataError(f"The brackets in the formula {text!r} do not match. Close each one.")
    return [*pieces, text[start:].strip()]
