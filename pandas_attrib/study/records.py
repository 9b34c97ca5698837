"""The records that estimands work on: checked arrays that share no memory with the caller's frame.

Every kind of record can be stored and resampled, so neither pickles nor `power` list the kinds.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints, count_rows, ragged_range
from pandas_attrib.kinds import Kinds
from pandas_attrib.study.columns.binary import spelling
from pandas_attrib.study.formulas.syntax import split_outside_brackets

# Each accepted name, and the design that it means.
DESIGNS: dict[str, str] = {
    "auto": "auto",
    "cohort": "cohort",
    "case-referent": "case-referent",
    "case-control": "case-referent",
    "case-crossover": "case-referent",
    "case-case": "case-case",
}


def design_name(design: str) -> str:
    """A design in prose. Rosenbaum's "case-referent" is the usual case-control study."""
    return design.replace("referent", "control")


class Storable:
    """A dataclass that is stored as its fields, under the name given as ``stored_as=``.

    Stored results hold that name and the fields' names, so none may change, and a new field needs
    a default.
    """

    by_name: ClassVar[dict[str, type["Storable"]]] = {}
    stored_as: ClassVar[str | None]

    def __init_subclass__(cls, stored_as: str | None = None) -> None:
        cls.stored_as = stored_as
        if stored_as:
            Storable.by_name[stored_as] = cls

    def stored_fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    @classmethod
    def from_stored(cls, **stored: Any) -> Self:
        return cls(**stored)


class Record(Storable, ABC):
    """What an analysis reads from a frame. New studies can be made from its sets."""

    # Whether a draw is a count of each kind of set, in which case equal draws are common.
    draws_counts: ClassVar[bool] = False

    @abstractmethod
    def draw(self, n_sets: int, n_analysed: int, rng: np.random.Generator) -> Ints:
        """Draw `n_sets` with replacement, from the `n_analysed` sets that an analysis used."""

    @abstractmethod
    def resampled(self, draw: Ints) -> Self:
        """The study made of the sets that were drawn."""

    @abstractmethod
    def replicated(self, copies: int) -> Self:
        """The study with `copies` of every set."""


class People(Record):
    """A record with an entry per person in each of its arrays, and in those of its `study`."""

    study: "Study"

    def take(self, people: Ints | Bools, **changes: Any) -> Self:
        """The record of these people, who may repeat. `changes` replace fields of the study."""
        own = {
            name: value[people]
            for name, value in self.stored_fields().items()
            if isinstance(value, np.ndarray)
        }
        if self.study is not self:
            changes = {"study": self.study.take(people, **changes)}
        return replace(self, **own | changes)  # type: ignore[type-var]

    def subset(self, keep: Bools, reason: str) -> Self:
        """The people in `keep`, with the others counted as left out for `reason`."""
        if keep.all():
            return self
        study = self.study
        sets = study.sets[keep]
        in_use = np.bincount(sets, minlength=study.n_sets) > 0
        return self.take(
            keep,
            sets=(np.cumsum(in_use) - 1)[sets],
            n_sets=int(in_use.sum()),
            source=study.source.leaving_out(reason, len(keep) - len(sets)),
        )

    def comparable(self) -> Self:
        """Only the sets that have both groups. There may be none."""
        study = self.study
        if study.has_both_groups.all():
            return self
        return self.subset(study.has_both_groups[study.sets], "set lacks treated or controls")

    def draw(self, n_sets: int, n_analysed: int, rng: np.random.Generator) -> Ints:
        # An analysis of fewer sets than there are has left out those that lack a group.
        is_used = self.study.has_both_groups | (n_analysed == self.study.n_sets)
        return rng.choice(np.flatnonzero(is_used), n_sets)

    def resampled(self, draw: Ints) -> Self:
        order, starts = self.study.order_by_set
        sets, place = ragged_range(self.study.set_sizes[draw])
        return self.take(order[starts[draw][sets] + place], sets=sets, n_sets=len(draw))

    def replicated(self, copies: int) -> Self:
        study = self.study
        copy, people = np.divmod(np.arange(copies * study.nobs), study.nobs)
        sets = copy * study.n_sets + study.sets[people]
        return self.take(people, sets=sets, n_sets=copies * study.n_sets)


def _level_key(value: str | None) -> str:
    """One spelling of the value that is read as 1. Unless it is named, it is 1 or True."""
    word = spelling(value or 1)
    return "1" if word == "true" else word


@dataclass(frozen=True)
class Source(Storable, stored_as="source"):
    """The names of a study's variables, and what happened on reading them, for the summary."""

    outcome: str
    treatment: str
    sets: str | None = None
    # The value read as 1. None if that is 1 or True and the caller did not name it.
    treated_value: str | None = None
    event_value: str | None = None
    covariates: str | None = None
    # (reason, number of rows), such as ("missing outcome", 3). Never a zero.
    left_out: tuple[tuple[str, int], ...] = ()
    # What was noticed on reading. A result warns of each, and repeats it in its summary.
    cautions: tuple[str, ...] = ()
    # The terms of which `covariates` is the label, each as its factors: (("age",), ("age", "sex")).
    terms: tuple[tuple[str, ...], ...] = ()
    # The parts of a censored time, of which `outcome` is the label: Surv(entry, time, status).
    entry: str | None = None
    time: str | None = None
    status: str | None = None
    # The status that means the event, given as `event_value` is for a binary outcome.
    status_value: str | None = None
    # "days" if the times were durations. Plain numbers have no known unit.
    time_unit: str | None = None
    # (how many have a set, how many there are), of the treated and of the people with the event.
    # None unless some have no set.
    treated_matched: tuple[int, int] | None = None
    cases_matched: tuple[int, int] | None = None
    # The share of a matched cohort's sets that were censored because a control started treatment.
    crossover_share: float = 0.0

    @classmethod
    def from_stored(cls, **stored: Any) -> Self:
        # Formats 1 to 3 hold only the label.
        if "terms" not in stored and stored.get("covariates") not in (None, "1"):
            terms = split_outside_brackets(stored["covariates"], "+")
            stored["terms"] = tuple(tuple(split_outside_brackets(term, ":")) for term in terms)
        return cls(**stored)

    @property
    def outcome_key(self) -> tuple[str | None, ...]:
        """What is equal for one outcome, whether or not the caller named the event as 1."""
        if self.status is None:
            return self.outcome, _level_key(self.event_value)
        return self.entry, self.time, self.status, _level_key(self.status_value)

    @property
    def treatment_key(self) -> tuple[str, str]:
        """What is equal for one treatment, whether or not the caller named it as 1."""
        return self.treatment, _level_key(self.treated_value)

    @property
    def adjustment_key(self) -> frozenset[frozenset[str]]:
        """What is equal for the same covariates in any order."""
        return frozenset(map(frozenset, self.terms))

    def describe_event(self) -> str:
        """The event that ends a censored time, such as "relapse" or "status = 2"."""
        name = self.status or "the event"
        return name if self.status_value is None else f"{name} = {self.status_value}"

    def describe_time(self) -> str:
        return str(self.time) if self.time_unit is None else f"{self.time} ({self.time_unit})"

    def describe_outcome(self) -> str:
        return self.outcome if self.event_value is None else f"{self.outcome} = {self.event_value}"

    def describe_treatment(self) -> str:
        value = self.treated_value
        return self.treatment if value is None else f"{self.treatment} = {value}"

    def describe_left_out(self) -> str:
        return ", ".join(f"{rows:,} ({reason})" for reason, rows in self.left_out) or "none"

    def leaving_out(self, reason: str, rows: int) -> "Source":
        return replace(self, left_out=(*self.left_out, (reason, int(rows)))) if rows else self

    def with_caution(self, caution: str) -> "Source":
        return replace(self, cautions=(*self.cautions, caution))


@dataclass(frozen=True, eq=False)
class Tally(Record, stored_as="tally"):
    """A study with a binary outcome, as its distinct 2x2 tables and how many sets have each."""

    kinds: Kinds
    source: Source
    design: str = "auto"
    draws_counts = True

    @classmethod
    def from_stored(cls, **stored: Any) -> Self:
        return cls(Kinds.of_rows(stored.pop("kinds")), **stored)

    def stored_fields(self) -> dict[str, Any]:
        return super().stored_fields() | {"kinds": self.kinds.rows}

    def draw(self, n_sets: int, n_analysed: int, rng: np.random.Generator) -> Ints:
        return rng.multinomial(n_sets, self.kinds.count / self.n_sets)

    def resampled(self, draw: Ints) -> Self:
        return replace(self, kinds=replace(self.kinds, count=draw)[draw > 0])

    def replicated(self, copies: int) -> Self:
        return self.resampled(self.kinds.count * copies)

    @property
    def nobs(self) -> int:
        return self.kinds.total(self.kinds.size)

    @property
    def n_sets(self) -> int:
        return int(self.kinds.count.sum())

    @property
    def n_informative(self) -> int:
        return self.kinds.total(self.kinds.is_informative)

    @property
    def shapes(self) -> Ints:
        """Rows of (size, treated, number of sets)."""
        return count_rows([self.kinds.size, self.kinds.treated], self.kinds.count)


@dataclass(frozen=True, eq=False)
class Study(People, stored_as="study"):
    """A study with an ordered outcome, one entry per person, in the frame's order."""

    outcome: Floats
    treated: Bools
    # Each person's set, numbered from 0 to n_sets - 1 without gaps.
    sets: Ints
    n_sets: int
    source: Source
    # The relative rounding error of the outcome as it was stored.
    epsilon: float = float(np.finfo(np.float64).eps)
    # For an ordinal outcome, such as categories or dates, `outcome` holds positions in these.
    levels: tuple[str, ...] | None = None
    # A design matrix with an intercept.
    covariates: Floats | None = None
    # Indexes `version_labels`; -1 where a person has no label.
    version: Ints | None = None
    version_labels: tuple[str, ...] = ()
    # What each column of `covariates` after the intercept is: the fields of `labels.Label`.
    covariate_labels: tuple[tuple[Any, ...], ...] = ()
    # For a table of ratios, the fields of a `traces.Trace` for each column that has a curve, and
    # those columns, of shape (people, traces). Formats 1 to 3 have none.
    traces: tuple[tuple[Any, ...], ...] = ()
    traced_values: Floats | None = None

    @property
    def study(self) -> "Study":  # type: ignore[override]
        return self

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @cached_property
    def order_by_set(self) -> tuple[Ints, Ints]:
        """The order that sorts people by set, and where each set starts in it."""
        return np.argsort(self.sets, kind="stable"), np.cumsum(self.set_sizes) - self.set_sizes

    @cached_property
    def set_sizes(self) -> Ints:
        return np.bincount(self.sets, minlength=self.n_sets)

    @cached_property
    def set_treated(self) -> Ints:
        return np.bincount(self.sets[self.treated], minlength=self.n_sets)

    @cached_property
    def has_both_groups(self) -> Bools:
        """For each set, whether it has a treated person and a control."""
        return (self.set_treated > 0) & (self.set_treated < self.set_sizes)

    @cached_property
    def shapes(self) -> Ints:
        """Rows of (size, treated, number of sets)."""
        return count_rows([self.set_sizes, self.set_treated])

    @cached_property
    def precision(self) -> float:
        """A bound on the relative rounding error of the outcomes, for deciding what is tied."""
        double = float(np.finfo(np.float64).eps)
        # Single precision is exact for whole numbers. The last term allows a change of units.
        is_rounded = self.epsilon > double and bool((self.outcome % 1).any())
        return self.epsilon / 2 * is_rounded + 2 * double

    def count_informative(self) -> int:
        """How many sets have both groups and outcomes that are not all equal."""
        anyone = np.empty(self.n_sets)
        anyone[self.sets] = self.outcome
        varies = np.zeros(self.n_sets, dtype=bool)
        varies[self.sets[self.outcome != anyone[self.sets]]] = True
        return int(np.count_nonzero(varies & self.has_both_groups))
