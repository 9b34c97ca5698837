"""The attributable effect in pairs, when a given share of them may have unlimited bias.

This follows Hasegawa and Small (2017, section 4.2). The worst case is that those pairs are the ones
that most favour rejecting, and were certain to come out as they did. They then carry no evidence,
and the other pairs are tested as usual with a bias of at most gamma.
"""

from dataclasses import replace

import numpy as np

from pandas_attrib.estimands.counting import whole_share
from pandas_attrib.estimands.effect.attributable import EventCount
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.kinds import Kinds
from pandas_attrib.nulls.methods import GREATER, LESS, Null
from pandas_attrib.nulls.patterns import PatternNull, Patterns
from pandas_attrib.study.records import Tally


class UnboundedBias(EventCount):
    """`share` of the discordant pairs, rounded up, are treated as certain."""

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
            facts=(*plain.facts, ("Unbounded bias", f"{pairs} (share {self._share:g})")),
            bias="hidden bias outside the unbounded pairs",
        )

    def null(self, value: float, gamma: float, side: int) -> Null:
        return PatternNull(self._patterns[side], int(value), gamma, side)

    def favourable_null(self, gamma: float, side: int) -> Null:
        kinds = self.kinds
        opposed = kinds.total(kinds.is_informative & (kinds.treated_events == (side == LESS)))
        # If an unbounded pair is left over, it can make the observed data arbitrarily unlikely.
        # 1e-300 stands for odds of 0.
        odds = 1 / gamma if self._unbounded <= opposed else 1e-300
        return PatternNull(self._patterns[-side], 0, odds, side)

    def _made_certain(self, side: int, removes: bool) -> Kinds:
        """The sets, with each unbounded pair reduced to its treated person, who cannot vary."""
        # The (events, treated events) of the pairs to treat as unbounded, in order of preference.
        chosen = [(1, int(side == GREATER))]
        if side == LESS and not removes:
            # In a cohort, attribution turns a pair with two events into one that favours controls.
            chosen.append((2, 1))
        kinds = self.kinds
        left = self._unbounded
        alone = []
        for events, own in chosen:
            is_chosen = kinds.has_both_groups & (kinds.events == events)
            is_chosen &= kinds.treated_events == own
            taken = min(left, kinds.total(is_chosen))
            kinds = replace(kinds, count=kinds.count - taken * is_chosen)
            left = left - taken
            alone.append([1, 1, own, own, taken])
        return Kinds.of_rows(np.vstack([kinds.rows, alone]))
