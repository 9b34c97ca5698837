"""How many treated people the treatment pushed past a quantile (Rosenbaum 2002, section 7)."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from pandas_attrib import options
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.counting import PatternCount, PatternSearch, whole_share
from pandas_attrib.estimands.displacement.ranking import Ranking
from pandas_attrib.estimands.wording import (
    NO_INTERFERENCE,
    UNSEEN_TIES,
    Wording,
    bias_assumption,
    other_direction,
    outcomes_toward,
)
from pandas_attrib.inference.settings import Settings, rejects
from pandas_attrib.inference.whole_numbers import WholeNumbers, first_in_scan
from pandas_attrib.nulls.hypergeometric import bernstein_radius
from pandas_attrib.nulls.methods import GREATER, LESS, Method
from pandas_attrib.nulls.patterns import PatternNull, Patterns
from pandas_attrib.nulls.patterns.moment_cache import MomentCache
from pandas_attrib.study.records import Study

# The saddlepoint search can fall a little short of the worst pattern, so a stride that rests on it
# must be rejected with this factor to spare.
_STRIDE_MARGIN = 1.05


def build(
    study: Study,
    settings: Settings,
    *,
    quantile: float | None,
    k: int | None,
    direction: str,
    ties: str,
    seed: int | None,
) -> "Displacement":
    direction = options.one_of("direction", direction, ("increase", "decrease"))
    options.one_of("ties", ties, ("conservative", "random"))
    if k is None:
        quantile = options.proportion("quantile", 0.5 if quantile is None else quantile)
        k = whole_share(quantile, study.nobs)
        if not 0 < k < study.nobs:
            raise DataError(
                f"With {study.nobs:,} values of {study.source.outcome!r}, quantile={quantile:g} "
                "leaves no one on one side of it. Use a quantile nearer to 0.5."
            )
    elif quantile is not None:
        raise ValueError("Give quantile or k, not both: k = floor(quantile * number of people).")
    else:
        k = options.whole_number("k", k, 1)
        if k >= study.nobs:
            raise ValueError(f"k must be between 1 and {study.nobs - 1:,} here; got {k}.")
    return Displacement(study, k, quantile, direction, seed)


def tie_seed(ties: str, rng: Any) -> int | None:
    """One draw from the user's generator, so that a result always breaks its ties the same way."""
    return int(np.random.default_rng(rng).integers(2**63)) if ties == "random" else None


class Displacement(PatternCount):
    """If `a` people were displaced, the events are the N - k + a largest outcomes (proposition 1).

    The events change with the hypothesis, so the p-value need not be monotone, and the limits come
    from a scan. The scan strides over a run of hypotheses when even their least favourable mixture
    is rejected: taking an event from a treated person, giving one to a control, or attributing one
    more can each only raise an upper tail.
    """

    data: Study

    def __init__(
        self, study: Study, k: int, quantile: float | None, direction: str, seed: int | None
    ) -> None:
        self.data, self._k, self._quantile, self._direction = study, k, quantile, direction
        self.n_informative = study.count_informative()
        # With nothing but ties, breaking them could only make evidence up.
        seed = seed if self.n_informative else None
        self._ranking = Ranking(study, descending=direction == "increase", seed=seed)
        # The events there would be without treatment.
        self._untreated_events = study.nobs - k if direction == "increase" else k
        # Kinds are small and slow to count; patterns may be large.
        self._kinds = lru_cache(maxsize=64)(self._ranking.kinds)
        self._patterns = lru_cache(maxsize=2)(self._build_patterns)
        self._moment_cache = (
            MomentCache(study.shapes) if MomentCache.is_worthwhile(study.shapes) else None
        )
        self.denominator = self._ranking.n_treated
        most = study.nobs - self._untreated_events
        # No more can have been displaced than there are treated people past the threshold.
        self.extremes = 0, -first_in_scan(lambda a, b: self._events(-a, LESS)[0] >= -b, -most, 0)

    @property
    def wording(self) -> Wording:
        way, other = ("above", "lowers") if self._direction == "increase" else ("below", "raises")
        rank = f"between order statistics {self._k:,} and {self._k + 1:,} of {self.data.nobs:,}"
        mark = (
            f"the {self._quantile:g} quantile" if self._quantile else f"order statistic {self._k:,}"
        )
        return Wording(
            title="Displacement effect",
            quantity=f"People pushed {way} {mark}",
            claim=(
                f"{{amount}} of the {self.denominator:,} treated people were pushed {way} {mark} "
                "of the outcomes that everyone would have had without treatment"
            ),
            assumptions=(
                bias_assumption(self.data.n_sets),
                f"The treatment never {other} anyone's outcome.",
                NO_INTERFERENCE,
            ),
            other_way=other_direction(self._direction),
            outcomes=outcomes_toward(self._direction),
            facts=(
                ("Quantile", f"{self._quantile or self._k / self.data.nobs:.4g}, {rank}"),
                (
                    "Ties",
                    "broken at random" if self._ranking.is_random else "counted against the limit",
                ),
            ),
        )

    @property
    def search(self) -> WholeNumbers:
        return PatternSearch(*self.extremes, is_monotone=False)

    def pinned(self, choices: dict[str, Any]) -> dict[str, Any]:
        if choices["k"] is None:
            return choices
        return choices | {"k": None, "quantile": choices["k"] / self.data.nobs}

    def null(self, value: float, gamma: float, side: int) -> PatternNull:
        return self._null_over(int(value), int(value), gamma, side)

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        if method is not Method.SADDLEPOINT:
            return self._scan(gamma, side, lambda null, _: _is_plausible(null, alpha, method))
        if self._is_monotone(side):
            return super().limit(gamma, alpha, side, method)
        size, treated, count = self.data.shapes.T
        # Past this excess Bernstein's inequality rejects every pattern: a set's count is a sum of
        # no more Bernoulli trials than its smaller group has people.
        far = bernstein_radius(count @ np.minimum(treated, size - treated) / 4, -math.log(alpha))

        def may_hold(null: PatternNull, is_stride: bool) -> bool:
            # A search is slow, and the moments settle most strides. To refuse one is always safe.
            moments = null.separable().moments()
            if side * moments.excess > far:
                return False
            if not is_stride:
                return _is_plausible(null, alpha, method)
            level = alpha if null.is_exact_feasible else alpha / _STRIDE_MARGIN
            return moments.tail(side) > level or _is_plausible(null, level, method)

        return self._scan(gamma, side, may_hold)

    def estimate(self, gamma: float, side: int) -> float:
        def may_hold(null: PatternNull, is_stride: bool) -> bool:
            return side * null.separable().moments().excess <= 0

        if self._is_monotone(side):
            return super().estimate(gamma, side)
        return self._scan(gamma, side, may_hold)

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        limits = {} if math.isnan(lower + upper) else {GREATER: int(lower), LESS: int(upper)}
        decisive = self._decisive(lower, upper, settings)
        tied = max(self._ranking.tied_across(self._untreated_events + a) for a in decisive)
        notes = super().notes(lower, upper, settings)
        notes.append(self._threshold_note(limits.get(GREATER, 0), limits.get(LESS, 0)))
        if tied:
            notes.append(self._tie_note(tied))
        if LESS in settings.sides:
            notes.append(UNSEEN_TIES)
        return notes

    def _threshold_note(self, lower: int, upper: int) -> str:
        def span(first: int, last: int) -> str:
            low, high = self._ranking.values_around(
                self._untreated_events + first, self._untreated_events + last
            )
            return f"at {low}" if low == high else f"between {low} and {high}"

        note = f"The threshold is not observed. With no effect it lies {span(0, 0)}"
        if lower:
            note += f"; with {lower:,} displaced, {span(lower, lower)}"
        if upper > lower:
            note += f"; over the whole interval, {span(lower, upper)}"
        return note + "."

    def _tie_note(self, tied: int) -> str:
        note = f"{tied:,} outcomes tie at the threshold. "
        if self._ranking.is_random:
            note += "Ties were broken at random, so another seed may give another answer."
        else:
            note += "Ties were counted against each limit, which allows for every way to break "
            note += "them and so is conservative."
        if tied >= max(5, 0.05 * self.data.nobs):
            note += " With an outcome this coarse, a fixed threshold says more: "
            note += 'effect("I(y > c) ~ ...").'
        return note

    def _is_monotone(self, side: int) -> bool:
        """Without ties, one more displacement adds one event, which a pattern can take back."""
        return side == GREATER and not self._ranking.has_ties

    def _scan(self, gamma: float, side: int, holds: Callable[[PatternNull, bool], bool]) -> int:
        def may_hold(first: int, last: int) -> bool:
            return holds(self._null_over(side * first, side * last, gamma, side), first < last)

        return side * first_in_scan(may_hold, *self.search.signed_range(side))

    def _null_over(self, strongest: int, weakest: int, gamma: float, side: int) -> PatternNull:
        """The treated events of one end of a run of hypotheses, with the other's control events.

        Its p-value is no less than that of any hypothesis in the run.
        """
        patterns = self._patterns(self._events(strongest, side)[0], self._events(weakest, side)[1])
        return PatternNull(patterns, weakest, gamma, side, self.data.shapes)

    def _events(self, displaced: int, side: int) -> tuple[int, int]:
        """How many treated people and controls have the event. A tie counts against `side`."""
        events = self._untreated_events + displaced
        return self._ranking.split(events, ties_to_treated=side != GREATER)

    def _build_patterns(self, treated_events: int, control_events: int) -> Patterns:
        return Patterns(
            self._kinds(treated_events, control_events),
            removes=False,
            moment_cache=self._moment_cache,
        )


def _is_plausible(null: PatternNull, alpha: float, method: Method) -> bool:
    return not rejects(null.tail(method).pvalue, alpha)
