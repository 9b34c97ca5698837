"""Reading for a regression: its formula, and a binary outcome with each person's covariates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pandas_attrib.arrays import Bools, Floats
from pandas_attrib.errors import DataError
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.columns.numbers import Numbers
from pandas_attrib.study.formulas.roles import Columns, covariate_terms, expand_terms, read_terms
from pandas_attrib.study.formulas.syntax import split_outside_brackets
from pandas_attrib.study.reading import Reader
from pandas_attrib.study.records import People, Study, Tally
from pandas_attrib.study.set_warnings import warn_of_counted_sets


@dataclass(frozen=True, eq=False)
class Cases(People, stored_as="cases"):
    """A study whose outcome is 1 for a case, or an event, and otherwise 0."""

    study: Study
    # The number of people that each entry stands for.
    people: Floats

    @property
    def events(self) -> Bools:
        return self.study.outcome == 1

    def tally(self) -> Tally:
        """The 2x2 tables of the sets, without the covariates."""
        study, events = self.study, self.events
        groups = (True, study.treated, events, study.treated & events)
        counts = (np.bincount(study.sets, self.people * who).astype(np.int64) for who in groups)
        return Tally(Kinds.of_sets(*counts), study.source)


def read_cases(frame: pd.DataFrame, columns: Columns, covariates: Any) -> Cases:
    reader = Reader(frame, columns)
    events = reader.events()
    outcome = Numbers(events.values.astype(float), events.missing)
    study, rows = reader.adjusted_people(outcome, covariates, events.label, copies=7)
    warn_of_counted_sets(reader.key, rows, columns.freq)
    people = np.ones(len(frame)) if rows.people is None else rows.people.astype(float)
    return Cases(study, people if rows.keep is None else people[rows.keep])


def split_model(formula: Any) -> tuple[str, str]:
    """Split ``"case ~ dose + age | set"`` into ``"case ~ 1 | set"`` and ``"dose + age"``."""
    sides = split_outside_brackets(formula, "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not all(sides) or "." in split_outside_brackets(sides[1], "+|"):
        raise DataError(
            'The formula must name an outcome and each term, as in "case ~ smoker + C(dose) + age '
            f'| set"; got {formula!r}.'
        )
    terms = read_terms(formula, None, None)
    sets, covariates = (" + ".join(map(str, each)) for each in (terms.sets, terms.covariates))
    right = f"1 | {sets}" if sets else "1"
    return f"{sides[0]} ~ {right}", covariates or "1"


def with_covariates(frame: pd.DataFrame, terms: str, covariates: Any) -> tuple[str, int]:
    """The formula's `terms` followed by those of ``covariates=``, and the number of the first."""
    n_own = len(expand_terms(covariate_terms(terms, frame.columns), frame))
    # Each side is expanded alone, so that a minus in one takes nothing out of the other.
    added = [
        ":".join(str(x) if x.in_formula else f"Q({x.name!r})" for x in term)
        for term in expand_terms(covariate_terms(covariates, frame.columns), frame)
    ]
    return " + ".join([terms, *added]), n_own
