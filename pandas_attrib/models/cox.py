"""Cox's partial likelihood, stratified by set and with late entry (Cox 1972; Efron 1977).

Each event contributes the probability that it befell that person, out of those at risk in the set.
By Efron's rule, the kth of d tied events (from 0) gives each of the d a weight of 1 - k / d:

    l = sum over events of b'x - log(sum at risk of exp(b'x) - (k / d) sum tied of exp(b'x)).

Breslow's (1974) rule leaves them their whole weight, as if each k were 0.
"""

from copy import copy

import numpy as np
from scipy.linalg.lapack import dtbtrs

from pandas_attrib.arrays import Bools, Floats, Ints, ragged_range
from pandas_attrib.errors import DataError
from pandas_attrib.models.design import design
from pandas_attrib.models.logistic import (
    Evaluation,
    Factor,
    logistic_factors,
    one_case_factors,
)
from pandas_attrib.segments import Segments

# Risk sets are listed in full if they hold no more than this many entries for each person, plus
# some to spare. Lists lose no precision where a covariate separates the events, but larger ones are
# slow. Exact ties need lists, so they have more to spare.
_ENTRIES_EACH = 6
_SPARE_ENTRIES = 20_000
_SPARE_FOR_EXACT_TIES = 1_000_000


class RiskSets:
    """The events in order of set and time. Each person is at risk of a run of them.

    `entry` and `end` order people by set and then by time. Each is at risk for entry < t <= end.
    `people` are those with a run, in order of exit, and it goes from `first` to just before `stop`.
    """

    def __init__(self, entry: Ints, end: Ints, sets: Ints, cases: Ints) -> None:
        self.entry = entry
        self.end = end
        self.sets = sets
        # The person whom each event befell.
        self.cases = cases[np.argsort(end[cases])]
        times = end[self.cases]
        by_exit = np.argsort(end)
        first = times.searchsorted(entry[by_exit], "right")
        stop = times.searchsorted(end[by_exit], "right")
        has_run = stop > first
        self.people = by_exit[has_run]
        self.first = first[has_run]
        self.stop = stop[has_run]
        # The events, grouped by their set and time.
        self.ties = Segments(np.unique(times, return_counts=True)[1])
        # k / d for each event. The rule for ties enters both likelihoods below through this alone.
        self.efron_fractions = self.ties.place / self.ties.spread(self.ties.sizes)

    def of(self, cases: Ints) -> "RiskSets":
        """The risk sets of only these events."""
        return RiskSets(self.entry, self.end, self.sets, cases)

    def can_be_listed(self, spare: int) -> bool:
        return bool((self.stop - self.first).sum() <= _ENTRIES_EACH * len(self.end) + spare)

    def listed(self) -> tuple[Ints, Ints, Bools]:
        """For each member of each risk set: the person, the event, and whether they exit then."""
        run, place = ragged_range(self.stop - self.first)
        events = self.first[run] + place
        by_event = np.argsort(events, kind="stable")
        people = self.people[run[by_event]]
        events = events[by_event]
        return people, events, self.end[people] == self.end[self.cases][events]


def efron_factors(x: Floats, events: Bools, risk: RiskSets) -> list[Factor]:
    """Efron's likelihood, in which each event's risk set is a weighted set with one case."""
    if not len(risk.cases):
        return []
    if not risk.can_be_listed(_SPARE_ENTRIES):
        return [RunningSums(x, risk)]
    people, event, exits_then = risk.listed()
    is_tied = exits_then & events[people]
    weights = 1 - risk.efron_fractions[event] * is_tied
    differences = x.take(people, axis=1) - x.take(risk.cases[event], axis=1)
    return one_case_factors(differences, Segments(np.bincount(event)), weights)


def breslow_factors(x: Floats, events: Bools, risk: RiskSets) -> list[Factor]:
    """Breslow's likelihood, in which tied events all have the whole risk set."""
    whole = copy(risk)
    whole.efron_fractions = np.zeros(len(risk.cases))
    return efron_factors(x, events, whole)


def exact_factors(x: Floats, events: Bools, risk: RiskSets) -> list[Factor]:
    """Cox's discrete model, in which a risk set with tied events is a set with several cases."""
    # One event stands for each time, since tied events share their risk set.
    one_each = risk.cases[risk.ties.starts]
    untied = risk.of(one_each[risk.ties.sizes == 1])
    tied = risk.of(one_each[risk.ties.sizes > 1])
    if not tied.can_be_listed(_SPARE_FOR_EXACT_TIES):
        raise DataError(
            'ties="exact" must list everyone at risk at each tied time, and these risk sets are '
            'too large for that. Use ties="efron".'
        )
    people, event, exits_then = tied.listed()
    cases = exits_then & events[people]
    tied_factors = logistic_factors(x[:, people], cases, event, np.ones(len(people)))
    return efron_factors(x, events, untied) + tied_factors


class RunningSums:
    """Efron's likelihood for large risk sets, in time and memory proportional to the people.

    Going back in time, a person joins the sums at their exit and leaves them at their entry.
    """

    def __init__(self, x: Floats, risk: RiskSets) -> None:
        self._x = x.take(risk.people, axis=1)  # (coefficients, people)
        self._sets = Segments(np.unique(risk.sets[risk.people], return_counts=True)[1])
        self._design = design(self._x, self._sets)
        self._ties = risk.ties
        self._fractions = risk.efron_fractions
        # For each event, the column of its case.
        column = np.empty(len(risk.end), dtype=np.int64)
        column[risk.people] = np.arange(len(risk.people))
        self._cases = column[risk.cases]
        # For each person, the last event of which they are at risk.
        self._last = risk.stop - 1
        # Whether each event is in the same set as the one before it.
        continues = np.diff(risk.sets[risk.cases], prepend=-1) == 0
        # Those who entered after an event of their set, and the last event that each missed.
        self._late = np.flatnonzero(continues[risk.first])
        self._before_entry = risk.first[self._late] - 1
        # A running sum that restarts with each set solves a bidiagonal system of equations. Unlike
        # differences of one long cumulative sum, that lets no set cost another its precision.
        self._bands = np.asfortranarray([-1.0 * continues, np.ones(len(continues))])

    def __call__(self, coefficients: Floats, copies: Floats | None = None) -> Evaluation:
        """`copies` multiplies each event's log-likelihood."""
        copies = np.ones(len(self._cases)) if copies is None else copies
        predictor = self._design.predictor(coefficients)  # (people,)
        predictor -= self._sets.spread(self._sets.max(predictor))
        hazards = np.exp(predictor)
        # For each event, the risk set's total hazard S0, and its mean covariates S1 / S0.
        totals = self._over_risk_sets(hazards)  # (events,)
        means = np.array([self._over_risk_sets(hazards * row) for row in self._x]) / totals
        # An event gives l = b'x - log S0 and the score x - S1 / S0, with the case's x.
        log_likelihood = float((predictor[self._cases] - np.log(totals)) @ copies)
        score = (self._x.take(self._cases, axis=1) - means) @ copies
        # Its information is S2 / S0 - (S1 / S0)(S1 / S0)'. Summed by person and not by event, the
        # first term is x x' times their hazard times their sum of 1 / S0.
        expected_events = hazards * self._while_at_risk(copies / totals)
        information = self._design.sum_of_squares(expected_events) - (means * copies) @ means.T
        return Evaluation(log_likelihood, score, information)

    def _over_risk_sets(self, per_person: Floats) -> Floats:
        """For each event, the sum over those at risk, with Efron's weights."""
        changes = np.bincount(self._last, per_person)
        changes -= np.bincount(self._before_entry, per_person[self._late], len(changes))
        at_risk, _ = dtbtrs(self._bands, changes, diag="U")  # summed from the last event back
        tied = self._ties.spread(self._ties.sum(per_person[self._cases]))
        return at_risk - self._fractions * tied

    def _while_at_risk(self, per_event: Floats) -> Floats:
        """For each person, the sum over the events they were at risk of, with Efron's weights."""
        so_far, _ = dtbtrs(self._bands, per_event, trans="T", diag="U")  # from the first event on
        sums = so_far[self._last]
        sums[self._late] -= so_far[self._before_entry]
        sums[self._cases] -= self._ties.spread(self._ties.sum(per_event * self._fractions))
        return sums
