"""The worst pattern for matched pairs, which has a closed form.

Once the attributed events are taken away, the test is McNemar's: among the discordant pairs, the
number in which the treated person has the event is bounded by a binomial count with odds gamma.
Attributing the event in a discordant pair removes a success. Attributing it in a concordant pair,
where both have the event, makes that pair discordant and adds a failure. So a pattern is determined
by how many of its attributions are in concordant pairs.
"""

import math

import numpy as np

from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.bernoulli_sums import binomial_tail
from pandas_attrib.nulls.methods import Method, Tail
from pandas_attrib.nulls.patterns.tables import Pattern


class PairPatterns:
    """Pairs of a treated person and a control, with at least one event.

    Moving one attribution from a discordant pair to a concordant pair adds one success and one
    failure to the binomial count.
    """

    is_exact_feasible = True

    def __init__(self, kinds: Kinds) -> None:
        self._kinds = kinds
        # The numbers of pairs, by who has the event. The last two are the discordant pairs.
        self._both = kinds.total(kinds.events == 2)
        self._treated_only = kinds.total(kinds.treated_events) - self._both
        self._control_only = kinds.total(kinds.treated_events == 0)

    def excess(self, attributed: int, gamma: float, side: int) -> tuple[float, float]:
        """The excess over the most extreme expectation, and the variance there."""
        successes, failures, optional = self._fewest_discordant(attributed, side)
        if gamma >= 1:
            # Each move adds (1 - gamma) / (1 + gamma) to the excess, so the worst is to make all.
            successes += optional
            failures += optional
        # The count is binomial, with p = gamma / (1 + gamma): successes - n p, and n p (1 - p).
        variance = (successes + failures) * gamma / (1 + gamma) ** 2
        return (successes - gamma * failures) / (1 + gamma), variance

    def tail(self, attributed: int, gamma: float, side: int) -> Tail:
        return Tail(self._largest_tail(attributed, gamma, side)[0], Method.EXACT)

    def pattern(self, attributed: int, gamma: float, side: int, method: Method) -> Pattern:
        # The normal method takes as many concordant pairs as it can. The exact one need not.
        in_concordant = min(attributed, self._both)
        if method is not Method.NORMAL:
            _, more = self._largest_tail(attributed, gamma, side)
            in_concordant = max(0, attributed - self._treated_only) + more
        # Pairs in which only the control has the event take none, as their `treated_events` is 0.
        totals = np.where(self._kinds.events == 2, in_concordant, attributed - in_concordant)
        return Pattern.of_totals(self._kinds, totals * self._kinds.treated_events)

    def _largest_tail(self, attributed: int, gamma: float, side: int) -> tuple[float, int]:
        """The largest binomial tail, and how many attributions it moves to concordant pairs.

        One more success and failure raise the tail exactly when gamma * successes > failures + 1.
        So for gamma >= 1 the tail falls and then rises, and is largest at one end of the range. For
        gamma < 1 it has a single peak.
        """
        successes, failures, optional = self._fewest_discordant(attributed, side)
        candidates = {0, optional}
        if gamma < 1:
            # The fewest moves after which gamma * successes <= failures + 1.
            peak = math.ceil((gamma * successes - failures - 1) / (1 - gamma))
            candidates = {min(max(peak, 0), optional)}
        return max(
            (binomial_tail(successes + more, successes + failures + 2 * more, gamma), more)
            for more in candidates
        )

    def _fewest_discordant(self, attributed: int, side: int) -> tuple[int, int, int]:
        """The successes and failures on `side`, for the pattern with the fewest discordant pairs.

        The third value is how many of its attributions could be moved to concordant pairs.
        """
        in_concordant = max(0, attributed - self._treated_only)
        # An attribution takes a discordant pair out, or leaves a concordant one to its control.
        treated_only = self._treated_only - (attributed - in_concordant)
        control_only = self._control_only + in_concordant
        optional = min(attributed, self._both) - in_concordant
        if side > 0:
            return treated_only, control_only, optional
        return control_only, treated_only, optional
