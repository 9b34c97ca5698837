"""Pairs under a bound on their average bias (Hasegawa and Small 2017, sections 3 and 4.3)."""

import math
from dataclasses import replace

from pandas_attrib.errors import UnavailableError
from pandas_attrib.estimands.effect.attributable import Attributable, EventCount
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.average_bias import AverageBinomial
from pandas_attrib.nulls.methods import LESS, Method, Null
from pandas_attrib.study.records import Tally

_NOT_FOR_COHORTS = (
    'For cohort pairs, calibration="average" gives the test of no effect and the sensitivity value '
    "only: attributing an event can make a pair discordant, and the average does not bound that "
    'pair. For limits, use calibration="worst".'
)


class AverageBias(Attributable):
    """Gamma bounds the odds of the mean chance that a discordant pair's event is the treated one.

    The attributed pairs might be those with the least chance, `min_probability`, which leaves the
    most for the others (equation 10).
    """

    def __init__(self, tally: Tally, design: str, direction: str, min_probability: float) -> None:
        super().__init__(tally, design, direction)
        self._min_probability = min_probability
        self._successes = self.kinds.total(self.kinds.treated_events * self.kinds.is_informative)

    @property
    def wording(self) -> Wording:
        plain, has = super().wording, "with" if self.direction == "cause" else "without"
        bias = (
            f"Averaged over the discordant pairs, the chance that the one {has} the event is the "
            "treated one is at most gamma / (1 + gamma); single pairs may be biased without limit."
        )
        if self._min_probability:
            bias += f" In no pair is that chance below {self._min_probability:g}."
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

    def limit(self, gamma: float, alpha: float, side: int, method: Method) -> float:
        self._require_limits(gamma)
        return super().limit(gamma, alpha, side, method)

    def estimate(self, gamma: float, side: int) -> float:
        self._require_limits(gamma)
        return super().estimate(gamma, side)

    worst_pattern = EventCount.worst_pattern

    def implied_gamma(self, lower: float, gamma: float) -> float:
        return self._binomial(int(lower), gamma)[2]

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes = EventCount.notes(self, lower, upper, settings)
        if lower > 0:
            notes.append(
                "The test of the lower limit allows the discordant pairs that it does not "
                f"attribute an average bias of {self.implied_gamma(lower, settings.gamma):.3g}, "
                "the implied gamma. A worst-case analysis at that gamma is another test, and its "
                "limit can be much lower."
            )
        return notes

    def _binomial(self, attributed: int, gamma: float) -> tuple[int, int, float]:
        """The successes, trials and odds of success of the discordant pairs not attributed."""
        if attributed:
            self._require_limits(gamma)
        attributed = min(attributed, self._successes)
        trials = self.n_informative - attributed
        # Gamma / (1 + gamma) - least, the share of each attributed pair that the others inherit.
        inherited = attributed * max(gamma / (1 + gamma) - self._min_probability, 0) * (1 + gamma)
        odds = (
            (trials * gamma + inherited) / (trials - inherited) if trials > inherited else math.inf
        )
        return self._successes - attributed, trials, odds if attributed else gamma

    def _least_odds(self, gamma: float) -> float:
        """The odds of `min_probability`. Nothing else bounds the chances from below."""
        least = self._min_probability
        return min(max(least / (1 - least), 1e-100), gamma)

    def _require_limits(self, gamma: float) -> None:
        if self.design == "cohort":
            raise UnavailableError(_NOT_FOR_COHORTS)
        check_floor(self._min_probability, gamma)


def check_floor(min_probability: float, gamma: float) -> None:
    """No pair's chance can be bounded from below by more than their average."""
    if min_probability > gamma / (1 + gamma) * (1 + 1e-12) or min_probability == 1:
        raise UnavailableError(
            f"There is no limit at a gamma whose average probability, gamma / (1 + gamma), is "
            f"below min_probability={min_probability:g}. Lower it, or raise gamma."
        )
