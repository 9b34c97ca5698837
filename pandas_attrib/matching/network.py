"""The bipartite graph of a match: who may be linked to whom, and at what distance.

A link joins a treated person and a control who may share a set. There can be hundreds of millions,
so they are never all held: each treated person has a range of the sorted controls, and costs are
computed in tiles as they are needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.matching.distances import ByInnerProducts, Distance, Euclidean, Line

TILE_CELLS = 2**19
TILE_ROWS = 256


@dataclass(frozen=True, eq=False)
class Links:
    """Links as positions among a network's treated and controls, with whole, positive costs."""

    treated: Ints
    controls: Ints
    costs: Floats

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, which: Ints | Bools) -> "Links":
        return Links(self.treated[which], self.controls[which], self.costs[which])

    @staticmethod
    def union(parts: list["Links"]) -> "Links":
        """Each link once, sorted by treated person and then by control."""
        none = np.empty(0, dtype=np.int64)
        links = Links(
            np.concatenate([none, *(part.treated for part in parts)]),
            np.concatenate([none, *(part.controls for part in parts)]),
            np.concatenate([np.empty(0), *(part.costs for part in parts)]),
        )
        return links[np.unique(links.treated << 32 | links.controls, return_index=True)[1]]


@dataclass(frozen=True, eq=False)
class Tile:
    """The costs between some treated people and a run of controls; `inf` where forbidden."""

    rows: Ints
    columns: slice
    costs: Floats

    def links(self, rows: Ints, columns: Ints) -> Links:
        return Links(self.rows[rows], columns + self.columns.start, self.costs[rows, columns])


@dataclass(frozen=True, eq=False)
class Network:
    """Treated person `i` may be linked to the controls from `first[i]` to just before `stop[i]`.

    `treated` and `controls` are the people's positions in the sample. Both bounds are sorted.
    A link is also forbidden if its two people differ by more than 1 in a column of `limited`.
    """

    treated: Ints
    controls: Ints
    first: Ints
    stop: Ints
    distance: Distance
    limited: Floats

    @classmethod
    def arrange(
        cls,
        is_treated: Bools,
        blocks: Ints,
        score: Floats,
        width: float,
        distance: Distance,
        limited: Floats,
    ) -> "Network":
        """Sort by block and score, so that the controls within `width` of anyone are adjacent."""
        # A frame sorted by outcome must not decide who is picked among equally close controls.
        shuffled = np.argsort(scramble(len(blocks)))
        keys = sort_keys(blocks, score)
        groups = shuffled[is_treated[shuffled]], shuffled[~is_treated[shuffled]]
        treated, controls = (x[np.argsort(keys[x], kind="stable")] for x in groups)
        first = np.searchsorted(keys[controls], keys[treated] - complex(0, width))
        stop = np.searchsorted(keys[controls], keys[treated] + complex(0, width), side="right")
        return cls(treated, controls, first, stop, distance, limited)

    @classmethod
    def on_score(
        cls, is_treated: Bools, blocks: Ints, score: Floats, width: float = np.inf
    ) -> "Network":
        """The network whose distance is the difference in `score`, up to `width`."""
        line = Line(score[:, None], sort_keys(blocks, score))
        return cls.arrange(is_treated, blocks, score, width, line, np.empty((len(score), 0)))

    @property
    def n_links(self) -> int:
        return int((self.stop - self.first).sum())

    @property
    def parts(self) -> tuple[Ints, Ints]:
        """The numbers of treated and of controls in each part that has no link to another."""
        edges = np.r_[0, np.flatnonzero(self.first[1:] >= self.stop[:-1]) + 1, len(self.treated)]
        return np.diff(edges), self.stop[edges[1:] - 1] - self.first[edges[:-1]]

    @property
    def longest_path(self) -> int:
        """A bound on the treated people along any path of links."""
        return int(min(self.parts[0].max(), len(self.controls) + 1))

    @property
    def reach_of_controls(self) -> tuple[Ints, Ints]:
        """Like `first` and `stop`: for each control, the range of treated it may be linked to."""
        size = len(self.controls)
        first, stop = (
            np.bincount(x, minlength=size)[:size].cumsum() for x in (self.stop, self.first)
        )
        return first, stop

    def among(self, rows: Ints, columns: Ints) -> "Network":
        """The network of some of the treated and some of the controls, each in rising order."""
        first, stop = np.searchsorted(columns, [self.first[rows], self.stop[rows]])
        treated = self.treated[rows]
        controls = self.controls[columns]
        return Network(treated, controls, first, stop, self.distance, self.limited)

    def of_people(self, people: Bools) -> "Network":
        """The network of those marked in `people`, which has an entry for all of the sample."""
        return self.among(*(np.flatnonzero(people[x]) for x in (self.treated, self.controls)))

    def for_screening(self) -> "Network":
        """The same links, with costs that may be a little too high but are quicker to find."""
        if isinstance(self.distance, Euclidean) and self.distance.points.shape[1] > 2:
            return replace(self, distance=ByInnerProducts(self.distance.points))
        return self

    def distances(self, links: Links) -> Floats:
        return self.distance.between(self.treated[links.treated], self.controls[links.controls])

    def table(self, rows: Ints, columns: Ints, step: float, top: float) -> Floats:
        """The costs between any treated people and any controls, with `inf` where forbidden."""
        costs = self._costs(self.treated[rows], self.controls[columns], step, top)
        first = self.first[rows, None]
        stop = self.stop[rows, None]
        if ((first > columns.min()) | (stop <= columns.max())).any():
            np.putmask(costs, (columns < first) | (columns >= stop), np.inf)
        return costs

    def costs(self, rows: Ints, columns: Ints, step: float, top: float) -> Floats:
        """The cost of each link. It is read from `table`, so that the two agree exactly."""
        parts = [np.empty(0)]
        for start in range(0, len(rows), 64):
            run = slice(start, start + 64)
            parts.append(self.table(rows[run], columns[run], step, top).diagonal().copy())
        return np.concatenate(parts)

    def tiles(self, rows: Ints, step: float, top: float, size: int = 1) -> Iterator[Tile]:
        """Each link of the treated in `rows`, in tiles of `size` times the usual cells."""
        part = replace(
            self, treated=self.treated[rows], first=self.first[rows], stop=self.stop[rows]
        )
        for run, columns in part._spans(size * TILE_CELLS):
            costs = self._costs(part.treated[run], self.controls[columns], step, top)
            self._forbid(costs, part.first[run] - columns.start, part.stop[run] - columns.start)
            yield Tile(rows[run], columns, costs)

    def _costs(self, treated: Ints, controls: Ints, step: float, top: float) -> Floats:
        """1 plus the distance in `step`s up to `top`.

        The 1 penalises a needless link even at distance zero, so that each set of an optimal match
        has one treated person or one control.
        """
        costs = self.distance.steps(treated, controls, step, top)
        costs += 1
        if self.limited.shape[1]:
            gaps = cdist(self.limited[treated], self.limited[controls], "chebyshev")
            np.putmask(costs, gaps > 1, np.inf)
        return costs

    def _spans(self, cells: int) -> Iterator[tuple[slice, slice]]:
        start = 0
        while start < len(self.treated):
            widths = self.stop[start : start + TILE_ROWS] - self.first[start]
            height = max(1, int((widths * np.arange(1, len(widths) + 1) <= cells).sum()))
            if widths[height - 1]:
                columns = slice(int(self.first[start]), int(self.stop[start + height - 1]))
                yield slice(start, start + height), columns
            start += height

    @staticmethod
    def _forbid(costs: Floats, first: Ints, stop: Ints) -> None:
        """Both `first` and `stop` rise down a tile, so only its two margins need a look."""
        columns = np.arange(costs.shape[1])
        left = slice(first[-1])
        right = slice(stop[0], None)
        costs[:, left][columns[left] < first[:, None]] = np.inf
        costs[:, right][columns[right] >= stop[:, None]] = np.inf


def sort_keys(blocks: Ints, score: Floats) -> Any:
    """Keys that sort by block and then by score, as numpy orders complex numbers."""
    return blocks + 1j * score


def scramble(size: int) -> Ints:
    """Pseudo-random keys for ties. numpy keeps a raw stream the same in every release."""
    return (np.random.PCG64(0).random_raw(size) >> 1).astype(np.int64)
