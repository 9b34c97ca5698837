"""The checked arrays that estimands work on. They share no memory with the caller's frame."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints, count_rows
from pandas_attrib.kinds import Kinds

# Each accepted name, and the design that it means.
DESIGNS: dict[str, str] = {
    "auto": "auto",
    "cohort": "cohort",
    "case-referent": "case-referent",
    "case-control": "case-referent",
    "case-crossover": "case-referent",
    "case-case": "case-case",
}


@dataclass(frozen=True)
class Source:
    """Where the numbers came from, as text for the summary."""

    outcome: str
    treatment: str
    sets: str | None = None
    # The value read as 1, where it is not 1 or True itself.
    treated_value: str | None = None
    event_value: str | None = None
    covariates: str | None = None
    # (reason, number of rows), such as ("missing outcome", 3). Never a zero.
    left_out: tuple[tuple[str, int], ...] = ()

    def describe_outcome(self) -> str:
        return self.outcome if self.event_value is None else f"{self.outcome} = {self.event_value}"

    def describe_treatment(self) -> str:
        value = self.treated_value
        return self.treatment if value is None else f"{self.treatment} = {value}"

    def describe_left_out(self) -> str:
        return ", ".join(f"{rows:,} ({reason})" for reason, rows in self.left_out) or "none"

    def leaving_out(self, reason: str, rows: int) -> "Source":
        return replace(self, left_out=(*self.left_out, (reason, int(rows)))) if rows else self


@dataclass(frozen=True, eq=False)
class Tally:
    """A study with a binary outcome, reduced to sorted, distinct kinds of set."""

    kinds: Kinds
    source: Source
    design: str = "auto"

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
class Study:
    """A study with an ordered outcome, one entry per person, in the frame's order."""

    outcome: Floats
    treated: Bools
    # Codes 0..n_sets-1, each in use.
    sets: Ints
    n_sets: int
    source: Source
    # The relative rounding error of the outcome as it was stored.
    epsilon: float = float(np.finfo(np.float64).eps)
    # Where the outcome is only an order, such as categories or dates, the labels that it indexes.
    levels: tuple[str, ...] | None = None
    # A design matrix with an intercept.
    covariates: Floats | None = None
    # Indexes `version_labels`; -1 where a person has no label.
    version: Ints | None = None
    version_labels: tuple[str, ...] = ()

    @property
    def nobs(self) -> int:
        return len(self.outcome)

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
        """How far, relative to its size, an outcome may lie from the number that was meant."""
        double = float(np.finfo(np.float64).eps)
        # Narrow floats hold whole numbers exactly. The last term allows for a change of units.
        is_rounded = self.epsilon > double and bool((self.outcome % 1).any())
        return self.epsilon / 2 * is_rounded + 2 * double

    def count_informative(self) -> int:
        """How many sets have both groups and outcomes that are not all equal."""
        anyone = np.empty(self.n_sets)
        anyone[self.sets] = self.outcome
        varies = np.zeros(self.n_sets, dtype=bool)
        varies[self.sets[self.outcome != anyone[self.sets]]] = True
        return int(np.count_nonzero(varies & self.has_both_groups))

    def subset(self, keep: Bools, reason: str) -> "Study":
        """The people in `keep`, with the others counted as left out for `reason`."""
        if keep.all():
            return self
        sets = self.sets[keep]
        in_use = np.bincount(sets, minlength=self.n_sets) > 0
        return replace(
            self,
            outcome=self.outcome[keep],
            treated=self.treated[keep],
            sets=(np.cumsum(in_use) - 1)[sets],
            n_sets=int(in_use.sum()),
            source=self.source.leaving_out(reason, len(keep) - len(sets)),
            covariates=None if self.covariates is None else self.covariates[keep],
            version=None if self.version is None else self.version[keep],
        )

    def comparable(self) -> "Study":
        """Only the sets that have both groups. There may be none."""
        if self.has_both_groups.all():
            return self
        return self.subset(self.has_both_groups[self.sets], "set lacks treated or controls")
