"""The displacement effect: how many treated people were pushed past a quantile.

This follows Rosenbaum (2002, section 7). Of N people, let the threshold lie between order
statistics k and k + 1 of the outcomes that everyone would have had without treatment. A treated
person is displaced if their outcome is above it, and would have been below it without treatment.

The threshold is not observed, but a hypothesis locates it. If `a` people were displaced, exactly
the N - k + a largest observed outcomes are above it (proposition 1). Calling those the events, the
hypothesis is tested as an attributable effect of `a` events in a cohort. The paper assumes no ties.
Here a tie at the threshold is either resolved to give the larger p-value, or broken at random.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from pandas_attrib import options
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.counting import PatternCount, whole_share
from pandas_attrib.estimands.displacement.ranking import Ranking
from pandas_attrib.estimands.displacement.search import DisplacementSearch
from pandas_attrib.estimands.wording import (
    NO_INTERFERENCE,
    UNSEEN_TIES,
    Note,
    Wording,
    bias_assumption,
    other_direction,
    outcomes_toward,
)
from pandas_attrib.inference.settings import Settings
from pandas_attrib.inference.whole_numbers import WholeNumbers, first_in_scan
from pandas_attrib.nulls.methods import GREATER, LESS
from pandas_attrib.nulls.patterns import PatternNull, Patterns
from pandas_attrib.nulls.patterns.moment_cache import MomentCache
from pandas_attrib.study.records import Study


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
    """Draw a seed from the user's generator, so that a result always breaks its ties alike."""
    return int(np.random.default_rng(rng).integers(2**63)) if ties == "random" else None


class Displacement(PatternCount):
    """The number displaced past order statistic `k`. With a `seed`, ties are broken at random."""

    data: Study

    def __init__(
        self, study: Study, k: int, quantile: float | None, direction: str, seed: int | None
    ) -> None:
        self.data = study
        self._k = k
        self._quantile = quantile
        self._direction = direction
        self.n_informative = study.count_informative()
        # If outcomes tie within every set, breaking the ties could only invent evidence.
        seed = seed if self.n_informative else None
        self._ranking = Ranking(study, descending=direction == "increase", seed=seed)
        # The number of people who would be past the threshold without treatment.
        self._untreated_events = study.nobs - k if direction == "increase" else k
        # Kinds are slow to count but small, so many are kept. Patterns may be large.
        self._kinds = lru_cache(maxsize=64)(self._ranking.kinds)
        self._patterns = lru_cache(maxsize=2)(self._build_patterns)
        self._cache = MomentCache(study.shapes) if MomentCache.is_worthwhile(study.shapes) else None
        self.denominator = self._ranking.n_treated
        most = study.nobs - self._untreated_events
        # No more can have been displaced than there are treated people past the threshold.
        self.extremes = 0, -first_in_scan(lambda a, b: self._events(-a, LESS)[0] >= -b, -most, 0)

    @property
    def wording(self) -> Wording:
        way, other = ("above", "lowers") if self._direction == "increase" else ("below", "raises")
        rank = f"between order statistics {self._k:,} and {self._k + 1:,} of {self.data.nobs:,}"
        threshold = (
            f"the {self._quantile:g} quantile" if self._quantile else f"order statistic {self._k:,}"
        )
        ties = "broken at random" if self._ranking.is_random else "counted against the limit"
        return Wording(
            title="Displacement effect",
            quantity=f"People pushed {way} {threshold}",
            claim=(
                f"{{amount}} of the {self.denominator:,} treated people {{were}} pushed {way} "
                f"{threshold} of the outcomes that everyone would have had without treatment"
            ),
            is_count_of_total=True,
            assumptions=(
                bias_assumption(self.data.n_sets),
                f"The treatment never {other} anyone's outcome.",
                NO_INTERFERENCE,
            ),
            other_way=other_direction(self._direction),
            outcomes=outcomes_toward(self._direction),
            facts=(
                ("Quantile", f"{self._quantile or self._k / self.data.nobs:.4g}, {rank}"),
                ("Ties", ties),
            ),
        )

    @property
    def search(self) -> WholeNumbers:
        size, treated, count = self.data.shapes.T
        return DisplacementSearch(
            *self.extremes,
            is_monotone=False,
            require=self.require_limits,
            range_null=self._range_null,
            has_ties=self._ranking.has_ties,
            # A set's count is a sum of no more Bernoulli trials than its smaller group has people.
            largest_variance=count @ np.minimum(treated, size - treated) / 4,
        )

    def pinned(self, choices: dict[str, Any]) -> dict[str, Any]:
        if choices["k"] is None:
            return choices
        return choices | {"k": None, "quantile": choices["k"] / self.data.nobs}

    def null(self, value: float, gamma: float, side: int) -> PatternNull:
        return self._range_null(int(value), int(value), gamma, side)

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
        """Between which observed outcomes the threshold lies, at no effect and at the limits."""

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
        return Note("threshold", note + ".")

    def _tie_note(self, tied: int) -> str:
        note = f"{tied:,} outcomes tie at the threshold. "
        if self._ranking.is_random:
            note += "Ties were broken at random, so another seed may give another answer."
        else:
            note += "Ties were counted against each limit, which allows for every way to break "
            note += "them and so is conservative."
        # The outcome counts as coarse from 5 people and 5% of the study, which is a judgement.
        if tied >= max(5, 0.05 * self.data.nobs):
            note += " With so many ties, a fixed threshold is more informative: "
            note += 'effect("I(y > c) ~ ...").'
        return Note("ties", note)

    def _range_null(
        self, first_value: int, last_value: int, gamma: float, side: int
    ) -> PatternNull:
        """A test whose p-value is at least that of every number of displacements in a range.

        It takes its treated events from the first value, which is the furthest from the data. It
        takes its control events and its number attributed from the last.
        """
        patterns = self._patterns(
            self._events(first_value, side)[0], self._events(last_value, side)[1]
        )
        return PatternNull(patterns, last_value, gamma, side, self.data.shapes)

    def _events(self, displaced: int, side: int) -> tuple[int, int]:
        """How many treated people and controls have the event. Ties count against rejecting."""
        events = self._untreated_events + displaced
        return self._ranking.split(events, ties_to_treated=side != GREATER)

    def _build_patterns(self, treated_events: int, control_events: int) -> Patterns:
        kinds = self._kinds(treated_events, control_events)
        return Patterns(kinds, removes=False, cache=self._cache)
