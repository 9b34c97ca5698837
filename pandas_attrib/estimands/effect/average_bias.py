"""The attributable effect in pairs, when gamma bounds only the average bias.

This follows Hasegawa and Small (2017, sections 3 and 4.3). Each discordant pair has some
probability that the person with the event is the treated one. The usual model bounds every such
probability by gamma / (1 + gamma). Here only their mean is bounded, and the test of no effect is
still the same binomial tail.

Testing `a` attributed events removes `a` pairs. They might be the pairs with the smallest possible
probability, `min_probability`, which leaves a larger mean for the others (their equation 10). The
odds of that larger mean are called the implied gamma.
"""

import math
from dataclasses import replace

from pandas_attrib.errors import UnavailableError
from pandas_attrib.estimands.effect.attributable import Attributable, EventCount
from pandas_attrib.estimands.wording import Note, Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.average_bias import AverageBinomial
from pandas_attrib.nulls.methods import LESS, Method, Null
from pandas_attrib.study.records import Tally

_NOT_FOR_COHORTS = (
    'For cohort pairs, calibration="average" gives the test of no effect and the sensitivity value '
    "only: attributing an event can make a pair discordant, and the average does not bound that "
    'pair. For a confidence interval, use calibration="worst".'
)


class AverageBias(Attributable):
    """A lower limit under an average bias. Cohort pairs get only the test of no effect."""

    def __init__(self, tally: Tally, design: str, direction: str, min_probability: float) -> None:
        super().__init__(tally, design, direction)
        self._min_probability = min_probability
        self._successes = self.kinds.total(self.kinds.treated_events * self.kinds.is_informative)

    @property
    def wording(self) -> Wording:
        plain = super().wording
        has = "with" if self.direction == "cause" else "without"
        bias = (
            f"Averaged over the discordant pairs, the probability that the one {has} the event is "
            "the treated one is at most gamma / (1 + gamma). A single pair may have any bias."
        )
        if self._min_probability:
            bias += f" In no pair is that probability below {self._min_probability:g}."
        return replace(
            plain,
            assumptions=(bias, *plain.assumptions[1:]),
            facts=(*plain.facts, ("Calibration", "gamma bounds the average bias")),
            bias="average hidden bias",
        )

    def null(self, value: float, gamma: float, side: int) -> Null:
        if side == LESS:
            return super().null(value, 1 / self._least_odds(gamma), LESS)
        return AverageBinomial(self.denominator - int(value), *self._binomial(int(value), gamma))

    def favourable_null(self, gamma: float, side: int) -> Null:
        return super().null(0, self._least_odds(gamma), side)

    worst_pattern = EventCount.worst_pattern

    def implied_gamma(self, lower: float, gamma: float) -> float:
        return self._binomial(int(lower), gamma)[2]

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes = EventCount.notes(self, lower, upper, settings)
        if lower > 0:
            text = (
                "The test of the lower limit allows an average bias of "
                f"{self.implied_gamma(lower, settings.gamma):.3g}, the implied gamma, in the pairs "
                "whose event is not attributed. A worst-case analysis at that gamma is a different "
                "test, and its lower limit can be much lower."
            )
            notes.append(Note("implied_gamma", text))
        return notes

    def _binomial(self, attributed: int, gamma: float) -> tuple[int, int, float]:
        """The successes, trials and odds of success of the discordant pairs not attributed."""
        if attributed:
            self.require_limits(gamma)
        attributed = min(attributed, self._successes)
        trials = self.n_informative - attributed
        # Each attributed pair may fall short of the mean probability, and the other pairs then make
        # up the difference. This is the total shortfall, times 1 + gamma.
        shortfall = attributed * max(gamma / (1 + gamma) - self._min_probability, 0) * (1 + gamma)
        odds = (
            (trials * gamma + shortfall) / (trials - shortfall) if trials > shortfall else math.inf
        )
        return self._successes - attributed, trials, odds if attributed else gamma

    def _least_odds(self, gamma: float) -> float:
        """The odds of `min_probability`. Nothing else bounds the probabilities from below."""
        least = self._min_probability
        # 1e-100 stands for odds of 0, whose reciprocal the lower tail needs.
        return min(max(least / (1 - least), 1e-100), gamma)

    def require_limits(self, gamma: float, method: Method | None = None) -> None:
        if self.design == "cohort":
            raise UnavailableError(_NOT_FOR_COHORTS)
        check_floor(self._min_probability, gamma)


def check_floor(min_probability: float, gamma: float) -> None:
    """Refuse a lower bound on every probability that exceeds the upper bound on their mean."""
    if min_probability > gamma / (1 + gamma) * (1 + 1e-12) or min_probability == 1:
        raise UnavailableError(
            "There is no confidence limit at a gamma whose mean probability, gamma / (1 + gamma), "
            f"is below min_probability={min_probability:g}. Lower it, or raise gamma."
        )
