"""Pairs of which a share may be biased without limit (Hasegawa and Small 2017, section 4.2)."""

from dataclasses import replace

import numpy as np

from pandas_attrib.arrays import Ints
from pandas_attrib.models.base import GREATER, LESS, Method, Wording
from pandas_attrib.models.binary import EventModel, worst_tail
from pandas_attrib.models.counts import whole_share
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.patterns import Patterns
from pandas_attrib.study.records import Tally


class UnboundedBias(EventModel):
    """The unbounded pairs are those that most favour the limit, and count as certain."""

    def __init__(self, tally: Tally, design: str, direction: str, share: float) -> None:
        super().__init__(tally, design, direction)
        self._share = share
        self._unbounded = -whole_share(-share, self.n_informative)
        removes = design != "cohort"
        self._patterns = {
            side: Patterns(self._made_certain(side, removes), removes=removes)
            for side in (GREATER, LESS)
        }

    @property
    def wording(self) -> Wording:
        plain = super().wording
        pairs = f"{self._unbounded:,} of the {self.n_informative:,} discordant pairs"
        bias = (
            f"Any {pairs} may be biased without limit; in the other pairs, the odds of treatment "
            "differ by a factor of at most gamma."
        )
        return replace(
            plain,
            assumptions=(bias, *plain.assumptions[1:]),
            facts=(("Unbounded bias", f"{pairs} (share {self._share:g})"),),
            bias="hidden bias outside the unbounded pairs",
        )

    def moments(self, value: float, gamma: float, side: int) -> Moments:
        return self._patterns[side].moments(int(value), gamma, side)

    def tail(self, value: int, gamma: float, side: int, method: Method) -> float:
        return worst_tail(self._patterns[side], value, gamma, side, method)

    def smallest_pvalue(self, gamma: float, side: int, method: Method) -> float:
        return worst_tail(self._patterns[-side], 0, 1 / gamma, side, method)

    def is_exact_feasible(self, gamma: float) -> bool:
        return True

    def _made_certain(self, side: int, removes: bool) -> Ints:
        """The kinds, with each unbounded pair cut down to its treated person."""
        if side == GREATER:
            chosen = [(2, 1, 1, 1)]
        else:
            # In a cohort, attribution turns a pair with two events into one that favours controls.
            chosen = [(2, 1, 1, 0)] if removes else [(2, 1, 1, 0), (2, 1, 2, 1)]
        kinds, left = self.kinds.copy(), self._unbounded
        for kind in chosen:
            is_chosen = (kinds[:, :4] == kind).all(axis=1)
            taken = min(left, int(kinds[is_chosen, 4].sum()))
            kinds[is_chosen, 4] -= taken
            kinds, left = np.vstack([kinds, [1, 1, kind[3], kind[3], taken]]), left - taken
        return kinds
