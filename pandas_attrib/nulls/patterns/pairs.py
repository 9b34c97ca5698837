"""Pairs, where the worst pattern has a closed form."""

import math

import numpy as np

from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.bernoulli_sums import binomial_tail
from pandas_attrib.nulls.methods import Method, Tail
from pandas_attrib.nulls.patterns.tables import Pattern


class PairPatterns:
    """Pairs of a treated person and a control, with at least one event.

    A pattern is fixed by how many attributions go to pairs with two events. Each of those turns a
    pair discordant and spares another, so it adds a success and a failure to a binomial count.
    """

    is_exact_feasible = True

    def __init__(self, kinds: Kinds) -> None:
        self._kinds = kinds
        self._both = kinds.total(kinds.events == 2)
        self._treated_only = kinds.total(kinds.treated_events) - self._both
        self._control_only = kinds.total(kinds.treated_events == 0)

    def excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        """How far the statistic passes the most extreme expectation, and the variance there."""
        successes, failures, spare = self._fewest_discordant(attributed, side)
        if gamma >= 1:
            successes, failures = successes + spare, failures + spare
        variance = (successes + failures) * gamma / (1 + gamma) ** 2
        return (successes - gamma * failures) / (1 + gamma), variance

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        return Tail(self._largest_tail(attributed, gamma, side)[0], Method.EXACT)

    def pattern(self, attributed: int, gamma: float, side: int, method: Method) -> Pattern:
        to_both = min(attributed, self._both)
        if method is not Method.NORMAL:
            _, more = self._largest_tail(attributed, gamma, side)
            to_both = max(0, attributed - self._treated_only) + more
        kinds = self._kinds
        totals = np.where(kinds.events == 2, to_both, attributed - to_both) * kinds.treated_events
        return Pattern.of_totals(kinds, totals)

    def _largest_tail(self, attributed: int, gamma: float, side: int) -> tuple[float, int]:
        """The largest binomial tail, and how many successes and failures it adds to the fewest.

        One more success and failure raise it just when gamma * successes > failures + 1. So for
        gamma >= 1 it falls and then rises, and is largest at an end; below 1 it has one peak.
        """
        successes, failures, spare = self._fewest_discordant(attributed, side)
        candidates = {0, spare}
        if gamma < 1:
            peak = math.ceil((gamma * successes - failures - 1) / (1 - gamma))
            candidates = {min(max(peak, 0), spare)}
        return max(
            (binomial_tail(successes + more, successes + failures + 2 * more, gamma), more)
            for more in candidates
        )

    def _fewest_discordant(self, attributed: int, side: int) -> tuple[int, int, int]:
        """The successes and failures for `side`, and how many more of each a pattern can add."""
        to_both = max(0, attributed - self._treated_only)
        treated_only = self._treated_only - (attributed - to_both)
        control_only = self._control_only + to_both
        spare = min(attributed, self._both) - to_both
        if side > 0:
            return treated_only, control_only, spare
        return control_only, treated_only, spare
