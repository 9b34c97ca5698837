"""The hunt, among all allowed links, for those that cost less than their two people's prices."""

import numpy as np

from pandas_attrib.arrays import Floats, Ints
from pandas_attrib.matching.network import Links, Network, Tile
from pandas_attrib.matching.problem import Problem
from pandas_attrib.matching.progress import Progress

# How many links a treated person brings in: at first for each place in a set, and at most.
FIRST_LINKS = 8
MOST_LINKS = 256
LINKS_PER_ROUND = 2_000_000
NEAR_MISSES = 12


class Search:
    """Treated people pick their best links, and so do controls if most of them are needed."""

    def __init__(self, network: Network, problem: Problem, step: float, progress: Progress) -> None:
        self._network, self._problem, self._step, self._progress = network, problem, step, progress
        self._width = FIRST_LINKS * min(problem.max_controls or 1, 3)
        places = problem.n_treated * (problem.max_controls or problem.n_controls)
        self._controls_choose = 2 * places > problem.n_controls
        # Of each treated person's links, none that is yet to be brought in costs less than this.
        self._floor = np.where(network.stop > network.first, 0, np.inf)
        self._stream = np.random.PCG64(0)
        self.round = 0

    def bargains(self, treated_prices: Floats, control_prices: Floats) -> Links:
        """Links to bring in. If any costs less than its prices, one such is here; else none is.

        The first call must give everyone the price of being unmatched.
        """
        self.round += 1
        suspects = np.flatnonzero(treated_prices + control_prices.max() > self._floor)
        width = min(self._width, max(FIRST_LINKS, LINKS_PER_ROUND // max(1, len(suspects))))
        self._width = min(2 * self._width, MOST_LINKS)
        found, near_misses = [], []
        is_crowded = self._controls_choose and not self._problem.is_unlimited
        favourites = _Favourites(len(control_prices), self._stream)
        for tile in self._network.tiles(suspects, self._step, self._problem.top_cost):
            share = tile.rows[0] / len(treated_prices)
            self._progress.update(f"round {self.round}, {share:.0%} of the links searched")
            excess = tile.costs - control_prices[tile.columns]
            if is_crowded and self.round > 1:
                near_misses.append(_near_misses(tile, excess))
            rows = np.flatnonzero(excess.min(axis=1) < treated_prices[tile.rows])
            if not len(rows):
                continue
            excess = excess if len(rows) == len(excess) else excess[rows]
            excess -= treated_prices[tile.rows[rows], None]
            columns = self._choices(excess, width)
            which, place = np.nonzero(np.take_along_axis(excess, columns, axis=1) < 0)
            found.append(tile.links(rows[which], columns[which, place]))
            if self.round == 1:
                takes_all = excess.shape[1] <= width
                floor = np.inf if takes_all else tile.costs[rows, columns[:, width - 1]]
                self._floor[tile.rows[rows]] = floor
            if self._controls_choose:
                favourites.offer(tile, rows, excess)
        return Links.union([*found, favourites.links(), *near_misses] if found else [])

    def _choices(self, excess: Floats, width: int) -> Ints:
        """Each row's best `width` columns, the worst of them last, then as many arbitrary ones.

        Neighbours all want the same few controls. The arbitrary links give them a way out.
        """
        height, available = excess.shape
        if available <= width:
            return np.broadcast_to(np.arange(available), excess.shape)
        arbitrary = self._stream.random_raw((height, width)) % np.uint64(available)
        best = np.argpartition(excess, width - 1, axis=1)[:, :width]
        return np.hstack([best, arbitrary.astype(np.int64)])


def _near_misses(tile: Tile, excess: Floats) -> Links:
    """Each row's best links. Where people compete, these are the next round's bargains."""
    width = min(NEAR_MISSES, excess.shape[1])
    columns = np.argpartition(excess, width - 1, axis=1)[:, :width]
    links = tile.links(np.repeat(np.arange(len(excess)), width), columns.ravel())
    return links[np.isfinite(links.costs)]


class _Favourites:
    """Each control's best bargain so far.

    Ties are settled by lot. Otherwise all tied controls of a full match would join one set.
    """

    def __init__(self, n_controls: int, stream: np.random.PCG64) -> None:
        self._stream = stream
        self._excess, self._costs = np.zeros((2, n_controls))
        self._treated = np.zeros(n_controls, dtype=np.int64)
        self._lot = np.zeros(n_controls, dtype=np.uint64)

    def offer(self, tile: Tile, rows: Ints, excess: Floats) -> None:
        """`excess` is cost less prices, for the given `rows` of `tile`."""
        lowest = excess.min(axis=0)
        best, lot = self._excess[tile.columns], self._lot[tile.columns]
        lot[lowest < best] = 0
        np.minimum(best, lowest, out=best)
        is_best = excess == np.where(best < 0, best, np.nan)
        which, columns = np.divmod(np.flatnonzero(is_best), len(best))
        draws = self._stream.random_raw(len(columns))
        np.maximum.at(lot, columns, draws)
        wins = draws == lot[columns]
        links = tile.links(rows[which[wins]], columns[wins])
        self._treated[links.controls], self._costs[links.controls] = links.treated, links.costs

    def links(self) -> Links:
        return Links(self._treated, np.arange(len(self._costs)), self._costs)[self._excess < 0]
