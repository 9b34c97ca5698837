"""Finding the outcome, treatment, sets and covariates that a formula or the keywords name."""

import re
from collections.abc import Container, Hashable, KeysView
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import pandas as pd

from pandas_attrib.errors import DataError
from pandas_attrib.options import one_of
from pandas_attrib.study.columns.lookup import as_name, has_column
from pandas_attrib.study.formulas.advice import refuse_model_term
from pandas_attrib.study.formulas.operators import expanded
from pandas_attrib.study.formulas.syntax import split_outside_brackets

_FORM = '"outcome ~ treatment | set"'
_MATCH_FORM = '"treatment ~ age + sex"'
# With or without an intercept, the comparison of the treated with controls is the same.
_INTERCEPTS = ("0", "1", "-1")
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
class Terms:
    """The terms of a match, or of a check of its balance."""

    treatment: Term
    covariates: list[Term]
    sets: list[Term]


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
    # False for a regression on several terms, none of which is singled out.
    has_treatment: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        one_of("missing", self.missing, ("drop", "raise"))

    def with_sets(self, sets: Any) -> "Columns":
        """The same, with `sets` (a name or a list of names) in place of any sets named so far."""
        return replace(self, sets=sets, sets_override_formula=True)

    def roles(self, labels: Container[Hashable] = ()) -> Roles:
        """The terms that the formula or the keywords name. A tuple in `labels` is one name."""
        sets = tuple(map(Term, as_names(self.sets, labels)))
        keywords = {"outcome": self.outcome, "treatment": self.treatment}
        if not _uses_formula(self.formula, _FORM, keywords):
            outcome = None if self.outcome is None else Term(self.outcome)
            return Roles(outcome, Term(self.treatment), sets)
        roles = _parse(self.formula)
        if not self.sets_override_formula:
            _refuse_sets_twice(roles.sets, self.sets)
            sets = sets or roles.sets
        return replace(roles, sets=sets)


def read_terms(
    formula: Any, treatment: Any, covariates: Any, sets: Any = None, labels: Container[Any] = ()
) -> Terms:
    """The terms of ``"treatment ~ covariates | set"``, or of the keywords."""
    named_sets = list(map(Term, as_names(sets, labels)))
    if not _uses_formula(formula, _MATCH_FORM, {"treatment": treatment, "covariates": covariates}):
        return Terms(Term(treatment), covariate_terms(covariates, labels), named_sets)
    sides = split_outside_brackets(formula, "~")
    if len(sides) != 2 or not all(sides):
        raise DataError(f"The formula must be text such as {_MATCH_FORM}; got {formula!r}.")
    _refuse_dot(sides[1], f"treatment={sides[0]!r}, covariates=df.columns.drop({sides[:1]})")
    others, in_formula = _split_right_side(formula, sides[1], _MATCH_FORM)
    _refuse_sets_twice(in_formula, sets)
    terms = [Term(term, True) for term in others if term not in _INTERCEPTS]
    return Terms(Term(sides[0], True), terms, named_sets or [Term(x, True) for x in in_formula])


def as_names(names: Any, labels: Container[Any] = ()) -> list[Any]:
    """None, one column's name, or several, as a list. A tuple in `labels` is one name."""
    if isinstance(names, set | frozenset):
        return sorted(names, key=str)
    if isinstance(names, list | pd.Index) or (isinstance(names, tuple) and names not in labels):
        return list(names)
    return [] if names is None else [names]


def covariate_terms(covariates: Any, labels: Container[Any]) -> list[Term]:
    """The terms of ``covariates=``, which is a formula's right side or a list of column names."""
    if isinstance(covariates, str):
        return [Term(covariates, True)]
    if isinstance(covariates, tuple):
        return list(map(Term, as_names(covariates, labels)))
    is_sequence = pd.api.types.is_list_like(covariates, allow_sets=False)
    is_sequence |= isinstance(covariates, KeysView)
    # A Series of numbers holds values, not names.
    is_sequence &= not (isinstance(covariates, pd.Series) and covariates.dtype.kind in "biuf")
    return list(map(Term, covariates if is_sequence else as_names(covariates)))


def expand_terms(terms: list[Term], frame: pd.DataFrame) -> list[tuple[Term, ...]]:
    """Each term as its factors, with patsy's operators worked out: a * b is a + b + a:b."""
    text = " + ".join(map(str, terms))
    if has_column(frame, text) or not any(term.in_formula for term in terms):
        return [(Term(name),) for name in dict.fromkeys(as_name(term.name) for term in terms)]
    _refuse_dot(text, "covariates=df.columns.drop([...])")
    return [
        tuple(Term(code, in_formula=not has_column(frame, code)) for code in term)
        for term in expanded(text, frame)
    ]


def _refuse_dot(text: str, keywords: str) -> None:
    if "." in split_outside_brackets(text, "+-*:^|"):
        raise DataError(
            "R's '.' for all other columns is not read, as it would take in outcomes and ids. "
            f"Name the covariates, or use {keywords}, dropping every column that is not one."
        )


def _uses_formula(formula: Any, form: str, keywords: dict[str, Any]) -> bool:
    names = " and ".join(f"{name}=" for name in keywords)
    if formula is None:
        if keywords["treatment"] is None:
            raise DataError(f"No treatment is named. Give a formula, {form}, or {names}.")
    elif not isinstance(formula, str):
        raise DataError(f"The formula must be text such as {form}; got {type(formula).__name__}.")
    elif any(value is not None for value in keywords.values()):
        raise DataError(f"Give either a formula or {names}, not both.")
    return formula is not None


def _refuse_sets_twice(in_formula: Any, keyword: Any) -> None:
    if in_formula and keyword is not None:
        raise DataError("The sets are named both in the formula and in sets=. Keep one.")


@lru_cache(maxsize=256)
def _parse(formula: str) -> Roles:
    sides = split_outside_brackets(formula, "~")
    if len(sides) > 2 or (len(sides) == 1 and len(split_outside_brackets(formula, "|")) == 1):
        raise DataError(f"The formula {formula!r} needs exactly one '~', as in {_FORM}.")
    left = sides[0] if len(sides) == 2 else ""
    if re.match(r"Surv\s*\(", left):
        raise DataError(
            f"{left} is a censored time, which this analysis does not take. Use hazard_ratio, "
            "ratio_table or restricted_mean. For the risks by a given time, use average_effect or "
            "risk_ratio with at=."
        )
    terms, sets = _split_right_side(formula, sides[-1], _FORM)
    treatments = [term for term in terms if term not in _INTERCEPTS] or terms
    if len(split_outside_brackets(left, "+|")) > 1:
        raise DataError(
            f"The formula {formula!r} has more than one outcome. Analyse one at a time, or "
            f"combine them as I({left})."
        )
    if len(treatments) > 1:
        for term in treatments:
            refuse_model_term(term)
        raise DataError(
            f"The formula has extra terms ({', '.join(treatments[1:])}), and takes "
            f"only one treatment: {_FORM}. Sets go after '|'. To adjust for the other terms, pass "
            f"covariates={' + '.join(treatments[1:])!r} to an analysis that takes it, such as "
            "odds_ratio or hazard_ratio. For the ratios of several exposures, use ratio_table."
        )
    return Roles(
        Term(left, True) if left else None,
        Term(treatments[0], True),
        tuple(Term(term, True) for term in sets),
    )


def _split_right_side(formula: str, side: str, form: str) -> tuple[list[str], list[str]]:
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
