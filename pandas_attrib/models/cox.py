"""Cox's partial likelihood, stratified by set and with late entry (Cox 1972; Efron 1977).

Each event contributes the probability that it befell that person, out of those at risk in the set.
By Efron's rule, the kth of d tied events (from 0) gives each of the d a weight of 1 - k / d.
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from pandas_attrib.arrays import Bools, Floats, Ints, ragged_range
from pandas_attrib.errors import DataError
from pandas_attrib.models.logistic import (
    Evaluation,
    Factor,
    logistic_factors,
    one_case_factors,
)
from pandas_attrib.segments import Segments

# Risk sets are listed in full if they hold no more than this many entries for each person, plus
# the second number. Lists lose no precision where a covariate separates the events, but larger
# ones are slow. The third number replaces the second for exact ties, which need lists.
_ENTRIES_EACH, _SPARE_ENTRIES, _SPARE_FOR_EXACT_TIES = 6, 20_000, 1_000_000


class RiskSets:
    """The events in order of set and time. Each person is at risk of a run of them.

    `entry` and `end` order people by set and then by time. Each is at risk for entry < t <= end.
    `people` are those with a run, in order of exit, and it goes from `first` to just before `stop`.
    """

    def __init__(self, entry: Ints, end: Ints, sets: Ints, cases: Ints) -> None:
        self.entry, self.end, self.sets, order = entry, end, sets, np.argsort(end)
        self.cases = cases[np.argsort(end[cases])]
        times = end[self.cases]
        first, stop = (times.searchsorted(each[order], "right") for each in (entry, end))
        self.people, self.first, self.stop = (each[stop > first] for each in (order, first, stop))
        self.ties = Segments(np.unique(times, return_counts=True)[1])
        self.efron_fractions = self.ties.place / self.ties.spread(self.ties.sizes)

    def of(self, cases: Ints) -> "RiskSets":
        """The risk sets of only these events."""
        return RiskSets(self.entry, self.end, self.sets, cases)

    def can_be_listed(self, spare: int) -> bool:
        return bool((self.stop - self.first).sum() <= _ENTRIES_EACH * len(self.end) + spare)

    def listed(self) -> tuple[Ints, Ints, Bools]:
        """For each member of each risk set: the person, the event, and whether they exit then."""
        run, place = ragged_range(self.stop - self.first)
        order = np.argsort(events := self.first[run] + place, kind="stable")
        people, events = self.people[run[order]], events[order]
        return people, events, self.end[people] == self.end[self.cases][events]


def efron_factors(x: Floats, events: Bools, risk: RiskSets) -> list[Factor]:
    if not len(risk.cases):
        return []
    if not risk.can_be_listed(_SPARE_ENTRIES):
        return [RunningSums(x, risk)]
    people, event, exits_then = risk.listed()
    weights = 1 - risk.efron_fractions[event] * (exits_then & events[people])
    differences = x.take(people, axis=1) - x.take(risk.cases[event], axis=1)
    return one_case_factors(differences, Segments(np.bincount(event)), weights)


def exact_factors(x: Floats, events: Bools, risk: RiskSets) -> list[Factor]:
    """Cox's discrete model, in which a risk set with tied events is a set with several cases."""
    is_tied = risk.ties.sizes > 1
    untied, tied = (risk.of(risk.cases[risk.ties.starts[which]]) for which in (~is_tied, is_tied))
    if not tied.can_be_listed(_SPARE_FOR_EXACT_TIES):
        raise DataError(
            'ties="exact" must list everyone at risk at each tied time, and these risk sets are '
            'too large for that. Use ties="efron".'
        )
    people, event, exits_then = tied.listed()
    cases, ones = exits_then & events[people], np.ones(len(people))
    return efron_factors(x, events, untied) + logistic_factors(x[:, people], cases, event, ones)


class RunningSums:
    """The likelihood of large risk sets, in time and memory proportional to the number of people.

    Going back in time, a person joins the sums at their exit and leaves them at their entry.
    """

    def __init__(self, x: Floats, risk: RiskSets) -> None:
        people, first, self._last = risk.people, risk.first, risk.stop - 1
        self._x = x.take(people, axis=1)
        self._sets = Segments(np.unique(risk.sets[people], return_counts=True)[1])
        continues = np.diff(risk.sets[risk.cases], prepend=-1) == 0
        self._late = np.flatnonzero(continues[first])
        self._before_entry = first[self._late] - 1
        place = np.empty(len(risk.end), dtype=np.int64)
        place[people] = np.arange(len(people))
        self._cases, self._ties = place[risk.cases], risk.ties
        self._fractions = risk.efron_fractions
        # A running sum that restarts with each set solves a bidiagonal system of equations.
        self._bands = np.asfortranarray([-1.0 * continues, np.ones(len(continues))])

    def __call__(self, coefficients: Floats, copies: Floats | None = None) -> Evaluation:
        """`copies` multiplies each event's log-likelihood."""
        x, ties, late, cases = self._x, self._ties, self._late, self._cases
        copies = np.ones(len(cases)) if copies is None else copies
        predictor = coefficients @ x
        predictor -= self._sets.spread(self._sets.max(predictor))
        hazards = np.exp(predictor)
        totals = self._over_risk_sets(hazards)
        means = np.array([self._over_risk_sets(hazards * row) for row in x]) / totals
        # Each person's expected number of events is their hazard times the baseline's increase.
        jumps = copies / totals
        baseline = dtbtrs(self._bands, jumps, trans="T", diag="U")[0]
        expected = baseline[self._last]
        expected[late] -= baseline[self._before_entry]
        expected[cases] -= ties.spread(ties.sum(jumps * self._fractions))
        expected *= hazards
        information = np.array([x @ (row * expected) for row in x]) - (means * copies) @ means.T
        score = (x.take(cases, axis=1) - means) @ copies
        return Evaluation(float((predictor[cases] - np.log(totals)) @ copies), score, information)

    def _over_risk_sets(self, values: Floats) -> Floats:
        changes = np.bincount(self._last, values)
        changes -= np.bincount(self._before_entry, values[self._late], len(changes))
        tied = self._ties.spread(self._ties.sum(values[self._cases]))
        return dtbtrs(self._bands, changes, diag="U")[0] - self._fractions * tied
