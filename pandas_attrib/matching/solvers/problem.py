"""The optimisation problem behind every match, and the integer costs in which it is solved."""

from dataclasses import dataclass

import numpy as np

# The assignment solver needs a row for each control's place in a set. With more places than this,
# a flow network is much quicker.
MOST_PLACES = 5


@dataclass(frozen=True)
class Problem:
    """Choose links so that as many people as possible have one, and then at least total cost.

    A treated person takes at most `max_controls` links and a control at most `max_treated`; `None`
    is no limit. Pairs are (1, 1) and 1:k matching is (k, 1). The most treated people and the most
    controls can always be had together (the Mendelsohn-Dulmage theorem), so no treated person
    goes without a control for the sake of another's second.
    """

    n_treated: int
    n_controls: int
    max_controls: int | None
    max_treated: int | None
    # No augmenting path passes through more treated people.
    longest_path: int
    # Every treated person is known to be able to have `max_controls` controls.
    fills_all: bool

    @property
    def fits_assignment(self) -> bool:
        """Whether scipy's assignment solvers can solve it."""
        few_places = self.max_controls is not None and self.max_controls <= MOST_PLACES
        return self.is_unlimited or (self.max_treated == 1 and few_places)

    @property
    def is_unlimited(self) -> bool:
        return self.max_controls is None and self.max_treated is None

    @property
    def top_cost(self) -> float:
        """The cost of the longest link: the largest for which the solver's arithmetic is exact."""
        # Doubles hold whole numbers up to 2**53. The rest is room for rewards and their sums.
        room = 2.0**48
        if not self.fits_assignment:
            # OR-Tools multiplies costs by the number of nodes, in 64 bits.
            room = min(room, 2.0**58 / (self.n_treated + self.n_controls + 3))
        # A power of two, so that dividing a distance by it adds no rounding error.
        return float(2 ** np.floor(np.log2(room / (self.longest_path + 1))))

    @property
    def reward(self) -> float:
        """The gain for each person matched. It outweighs the cost of any augmenting path."""
        return 2 * self.top_cost * (self.longest_path + 1)
