"""The pricing step of column generation: finding links with negative reduced cost."""

import numpy as np

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.matching.network import Links, Network, Tile
from pandas_attrib.matching.solvers.problem import Problem
from pandas_attrib.progress import Progress

# How many links enter for a treated person: in the first round for each place in a set, and in any
# round. These four were chosen for speed, and can change only how ties are broken.
FIRST_LINKS = 8
MOST_LINKS = 256
LINKS_PER_ROUND = 2_000_000
NEAR_MISSES = 12


class Pricing:
    """Treated people pick their best links, and so do controls if most of them are needed."""

    def __init__(self, network: Network, problem: Problem, step: float, progress: Progress) -> None:
        self._network = network
        self._problem = problem
        self._step = step
        self._progress = progress
        self._width = FIRST_LINKS * min(problem.max_controls or 1, 3)
        places = problem.n_treated * (problem.max_controls or problem.n_controls)
        self._controls_choose = 2 * places > problem.n_controls
        # Of each treated person's links, none that is yet to enter costs less than this.
        self._floor = np.where(network.stop > network.first, 0, np.inf)
        self._stream = np.random.PCG64(0)
        self.round = 0

    def entering_links(self, treated_duals: Floats, control_duals: Floats) -> Links:
        """Links to add, of which some have negative reduced cost. Empty if no link has.

        The first call must give everyone the dual of an unmatched person.
        """
        self.round += 1
        # The treated who could have a link of negative reduced cost, c_ij - u_i - v_j.
        candidates = np.flatnonzero(treated_duals + control_duals.max() > self._floor)
        width = min(self._width, max(FIRST_LINKS, LINKS_PER_ROUND // max(1, len(candidates))))
        self._width = min(2 * self._width, MOST_LINKS)
        found = []
        near_misses = []
        is_crowded = self._controls_choose and not self._problem.is_unlimited
        per_control = _BestPerControl(len(control_duals), self._stream)
        for tile in self._network.tiles(candidates, self._step, self._problem.top_cost):
            share = tile.rows[0] / len(treated_duals)
            self._progress.update(f"round {self.round}, {share:.0%} of the links searched")
            reduced = tile.costs - control_duals[tile.columns]  # (rows, columns): c_ij - v_j
            if is_crowded and self.round > 1:
                near_misses.append(_near_misses(tile, reduced))
            rows = np.flatnonzero(reduced.min(axis=1) < treated_duals[tile.rows])
            if not len(rows):
                continue
            if len(rows) < len(reduced):
                reduced = reduced[rows]
            reduced -= treated_duals[tile.rows[rows], None]
            columns = self._choices(reduced, width)  # (rows, at most 2 * width)
            which, place = np.nonzero(np.take_along_axis(reduced, columns, axis=1) < 0)
            found.append(tile.links(rows[which], columns[which, place]))
            if self.round == 1:
                # The duals are all equal, so the links just chosen are each person's cheapest.
                takes_all = reduced.shape[1] <= width
                floor = np.inf if takes_all else tile.costs[rows, columns[:, width - 1]]
                self._floor[tile.rows[rows]] = floor
            if self._controls_choose:
                per_control.offer(tile, rows, reduced)
        if not found:
            return Links.union([])
        return Links.union([*found, per_control.links(), *near_misses])

    def _choices(self, reduced: Floats, width: int) -> Ints:
        """Each row's best `width` columns, the worst of them last, then as many arbitrary ones.

        Similar treated people compete for the same few controls, so they also need other links.
        """
        height, available = reduced.shape
        if available <= width:
            return np.broadcast_to(np.arange(available), reduced.shape)
        arbitrary = self._stream.random_raw((height, width)) % np.uint64(available)
        best = np.argpartition(reduced, width - 1, axis=1)[:, :width]
        return np.hstack([best, arbitrary.astype(np.int64)])


def _near_misses(tile: Tile, reduced: Floats) -> Links:
    """Each row's best links. Where people compete, these would enter in the next round."""
    width = min(NEAR_MISSES, reduced.shape[1])
    columns = np.argpartition(reduced, width - 1, axis=1)[:, :width]
    links = tile.links(np.repeat(np.arange(len(reduced)), width), columns.ravel())
    return links[np.isfinite(links.costs)]


class _BestPerControl:
    """Each control's link of most negative reduced cost so far.

    Ties are broken pseudo-randomly, or all tied controls of a full match would join one set.
    """

    def __init__(self, n_controls: int, stream: np.random.PCG64) -> None:
        self._stream = stream
        self._reduced = np.zeros(n_controls)
        self._costs = np.zeros(n_controls)
        self._treated = np.zeros(n_controls, dtype=np.int64)
        self._lot = np.zeros(n_controls, dtype=np.uint64)

    def offer(self, tile: Tile, rows: Ints, reduced: Floats) -> None:
        """`reduced` holds the reduced costs for the given `rows` of `tile`."""
        lowest = reduced.min(axis=0)
        # These two are views, and are updated in place.
        best = self._reduced[tile.columns]
        lot = self._lot[tile.columns]
        # A better link voids the earlier draw.
        lot[lowest < best] = 0
        np.minimum(best, lowest, out=best)
        is_best = reduced == np.where(best < 0, best, np.nan)
        which, columns = np.divmod(np.flatnonzero(is_best), len(best))
        # Each link that ties for best draws a lot, and the highest so far wins.
        draws = self._stream.random_raw(len(columns))
        np.maximum.at(lot, columns, draws)
        wins = draws == lot[columns]
        links = tile.links(rows[which[wins]], columns[wins])
        self._treated[links.controls] = links.treated
        self._costs[links.controls] = links.costs

    def links(self) -> Links:
        return Links(self._treated, np.arange(len(self._costs)), self._costs)[self._reduced < 0]
