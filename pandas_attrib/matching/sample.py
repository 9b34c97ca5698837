"""The people to be matched or compared, from ``"treatment ~ covariates | set"`` or keywords."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.matching.covariates import read_covariates
from pandas_attrib.study.columns.binary import read_binary
from pandas_attrib.study.formulas.expressions import read_term
from pandas_attrib.study.formulas.roles import Term, split_outside_brackets, split_right_side

_FORM = '"treatment ~ age + sex"'


@dataclass(frozen=True)
class Terms:
    treatment: Term
    covariates: list[tuple[Term, ...]]
    sets: list[Term]


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows in `keep`, which are those with a treatment."""

    keep: Bools
    is_treated: Bools
    covariates: Floats
    covariate_names: list[str]
    treatment: str
    treated_value: str | None


def read_terms(formula: Any, treatment: Any, covariates: Any, sets: Any = None) -> Terms:
    if formula is None:
        if treatment is None:
            raise DataError(
                f"No treatment is named. Give a formula, {_FORM}, or the keywords treatment= and "
                "covariates=."
            )
        names: list[tuple[Term, ...]] = [(Term(name),) for name in as_names(covariates)]
        return Terms(Term(treatment), names, [Term(name) for name in as_names(sets)])
    if treatment is not None or covariates is not None:
        raise DataError("Give either a formula or treatment= and covariates=, not both.")
    terms = _parse(formula)
    if terms.sets and sets is not None:
        raise DataError("The sets are named both in the formula and in sets=. Keep one.")
    return Terms(terms.treatment, terms.covariates, terms.sets or list(map(Term, as_names(sets))))


def as_names(names: Any) -> list[Any]:
    """None, one column's name, or several, as a list."""
    if isinstance(names, set | frozenset):
        return sorted(names, key=str)
    if isinstance(names, list | tuple | pd.Index):
        return list(names)
    return [] if names is None else [names]


def read_sample(frame: pd.DataFrame, terms: Terms, treated: Any, namespace: Any) -> Sample:
    variable = read_term(frame, terms.treatment, namespace)
    binary = read_binary(variable.series, variable.name, role="treatment", one=treated)
    keep = np.ones(len(frame), dtype=bool) if binary.missing is None else ~binary.missing
    is_treated = binary.values[keep]
    if is_treated.all() or not is_treated.any():
        raise DataError(
            f"The treatment {variable.name!r} has {is_treated.sum():,} treated and "
            f"{(~is_treated).sum():,} controls, and both are needed. Check the rows and treated=."
        )
    columns = read_covariates(frame, terms.covariates, keep, namespace)
    covariates = np.column_stack([np.empty((len(is_treated), 0)), *columns.values()])
    return Sample(keep, is_treated, covariates, list(columns), variable.name, binary.label)


def _parse(formula: Any) -> Terms:
    import patsy

    sides = split_outside_brackets(formula, "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not all(sides):
        raise DataError(f"The formula must be text such as {_FORM}; got {formula!r}.")
    others, sets = split_right_side(formula, sides[1], _FORM)
    try:
        parsed = patsy.ModelDesc.from_formula(" + ".join(others)).rhs_termlist
    except patsy.PatsyError as error:
        raise DataError(
            f"The formula {formula!r} cannot be read: {error.message}. Write it as {_FORM}, with "
            'Q("odd name") for a name that has spaces.'
        ) from None
    covariates = [tuple(Term(factor.code, True) for factor in term.factors) for term in parsed]
    return Terms(
        Term(sides[0], True),
        [term for term in covariates if term],
        [Term(term, True) for term in sets],
    )
