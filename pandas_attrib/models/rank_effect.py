"""How many comparisons the treatment turned (Rosenbaum 2001, 2003).

The count V of favourable comparisons, less those that the treatment turned, has the usual null law
without ties. Ties count against the limit being found.
"""

from abc import abstractmethod
from functools import cache, cached_property, lru_cache

import numpy as np

from pandas_attrib import options
from pandas_attrib.errors import DataError
from pandas_attrib.models.additive import require_pairs
from pandas_attrib.models.base import GREATER, LESS, Method, Settings, Wording
from pandas_attrib.models.counts import CountModel
from pandas_attrib.models.event_wording import NO_INTERFERENCE, UNSEEN_TIES, bias_assumption
from pandas_attrib.models.scores.blocks import Block, arrange
from pandas_attrib.nulls import rank_sums
from pandas_attrib.nulls.normal import Moments
from pandas_attrib.nulls.score_sums import Choices, Layout, ScoreSums
from pandas_attrib.study.records import Study


def build(study: Study, settings: Settings, *, statistic: str, direction: str) -> "RankEffect":
    statistic = options.one_of("statistic", statistic, ("auto", "signed-rank", "mann-whitney"))
    direction = options.one_of("direction", direction, ("increase", "decrease"))
    study = study.comparable()
    if statistic == "auto":
        statistic = "signed-rank" if study.set_sizes.max(initial=0) == 2 else "mann-whitney"
    model = (SignedRank if statistic == "signed-rank" else MannWhitney)(study, direction)
    if settings.method == "exact" and not model.has_exact(settings.gamma):
        raise ValueError(
            f'method="exact" covers signed-rank with up to {rank_sums.MOST_PAIRS:,} pairs, and '
            f"Mann-Whitney at gamma 1 with up to {rank_sums.MOST_COMPARISONS:,} comparisons. Use "
            'method="normal".'
        )
    return model


class RankEffect(CountModel):
    """Both null laws are symmetric, so a lower tail is the upper tail of the comparisons lost."""

    data: Study
    _name: str

    def __init__(self, study: Study, direction: str, comparisons: int) -> None:
        self.data, self._direction, self.denominator = study, direction, comparisons
        self._outcome = study.outcome if direction == "increase" else -study.outcome
        self.n_informative, self._wins = self._compare()
        self.extremes = 0, self._wins[LESS]

    @property
    def wording(self) -> Wording:
        higher, lowers = (
            ("higher", "lowers") if self._direction == "increase" else ("lower", "raises")
        )
        tied = self._wins[LESS] - self._wins[GREATER]
        comparisons = (
            f"{self.denominator:,}, of which {self._wins[GREATER]:,} have the treated {higher}"
        )
        return Wording(
            title="Rank effect",
            quantity="Comparisons turned by the treatment",
            claim=(
                f"{{amount}} of the {self.denominator:,} {self._describe_comparisons()} came out "
                f"{higher} for the treated only because of the treatment"
            ),
            assumptions=(
                bias_assumption(self.data.n_sets),
                f"The treatment never {lowers} anyone's outcome.",
                NO_INTERFERENCE,
            ),
            facts=(
                ("Statistic", self._name),
                ("Comparisons", comparisons),
                ("Ties", f"{tied:,}, counted against the limit" if tied else "none"),
            ),
            outcomes=Wording.outcomes[:: 1 if self._direction == "increase" else -1],
            shows_share=True,
        )

    def moments(self, value: float, gamma: float, side: int) -> Moments:
        upper = self._upper_moments(self._evidence(int(value), side), gamma)
        return Moments.of_excess(self._wins[side] - int(value), side * upper.excess, upper.variance)

    def tail(self, value: int, gamma: float, side: int, method: Method) -> float:
        evidence = self._evidence(value, side)
        if evidence <= 0:
            return 1.0
        if method == "normal":
            return self._upper_moments(evidence, gamma).tail(GREATER)
        return self._exact_tail(evidence, gamma)

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        return [UNSEEN_TIES] if LESS in settings.sides else []

    def _evidence(self, value: int, side: int) -> int:
        remaining = self._wins[side] - value
        return remaining if side == GREATER else self.denominator - remaining

    @abstractmethod
    def _compare(self) -> tuple[int, dict[int, int]]:
        """The informative sets, and the wins: without ties for `GREATER`, with them for `LESS`."""

    @abstractmethod
    def _describe_comparisons(self) -> str: ...

    @abstractmethod
    def _upper_moments(self, wins: int, gamma: float) -> Moments: ...

    @abstractmethod
    def _exact_tail(self, wins: int, gamma: float) -> float: ...


class SignedRank(RankEffect):
    """Walsh averages: the mean of the differences of any two pairs, or of one pair twice."""

    _name = "signed-rank"

    def __init__(self, study: Study, direction: str) -> None:
        require_pairs(study, 'statistic="mann-whitney"')
        if study.levels is not None or not np.isfinite(study.outcome).all():
            problem = "infinite values" if study.levels is None else "an order but no scale"
            raise DataError(
                f"{study.source.outcome!r} has {problem}, and signed ranks need differences. Use "
                'statistic="mann-whitney", which needs only the order.'
            )
        super().__init__(study, direction, study.n_sets * (study.n_sets + 1) // 2)

    def is_exact_feasible(self, gamma: float) -> bool:
        return self.data.n_sets <= rank_sums.PAIRS_BY_DEFAULT

    def has_exact(self, gamma: float) -> bool:
        return self.data.n_sets <= rank_sums.MOST_PAIRS

    def _compare(self) -> tuple[int, dict[int, int]]:
        study = self.data
        pairs = np.empty(2 * study.n_sets)
        pairs[study.sets + study.n_sets * study.treated] = self._outcome
        control, treated = pairs.reshape(2, -1)
        # 0.3 - 0.1 and 0.2 tie, though their doubles differ, so shift by the rounding error.
        error = study.precision * (np.abs(treated) + np.abs(control))
        difference = treated - control
        won, lost = (_positive_sums(sign * difference - error) for sign in (1, -1))
        return int(np.count_nonzero(np.abs(difference) > error)), {
            GREATER: won,
            LESS: self.denominator - lost,
        }

    def _describe_comparisons(self) -> str:
        return "Walsh averages (each the mean of two pairs' treated-minus-control differences)"

    def _upper_moments(self, wins: int, gamma: float) -> Moments:
        squares = self.denominator * (2 * self.data.n_sets + 1) / 3
        excess = self.denominator / (1 + gamma) - (self.denominator - wins)
        return Moments.of_excess(wins, excess, squares * gamma / (1 + gamma) ** 2)

    def _exact_tail(self, wins: int, gamma: float) -> float:
        return rank_sums.signed_rank_tail(np.arange(1.0, self.data.n_sets + 1), wins, gamma)


class MannWhitney(RankEffect):
    """Comparisons of a treated person with a control in the same set."""

    _name = "Mann-Whitney"

    def __init__(self, study: Study, direction: str) -> None:
        size, treated, count = study.shapes.T
        super().__init__(study, direction, int(count @ (treated * (size - treated))))
        self._choices = lru_cache(maxsize=2)(self._find_choices)
        self._unbiased_tail = cache(lambda wins: rank_sums.mann_whitney_tail(study.shapes, wins))

    def is_exact_feasible(self, gamma: float) -> bool:
        return gamma == 1 and self.denominator <= rank_sums.MOST_COMPARISONS

    def has_exact(self, gamma: float) -> bool:
        return self.is_exact_feasible(gamma)

    def _compare(self) -> tuple[int, dict[int, int]]:
        wins = {GREATER: 0, LESS: 0}
        for people in arrange(self.data)[1]:
            block = Block.sorting(self._outcome[people], self.data.treated[people])
            controls_before = np.pad((~block.treated).cumsum(axis=0), ((1, 0), (0, 0)))
            first, last = block.tie_bounds()
            for side, place in (GREATER, first), (LESS, last + 1):
                wins[side] += int(
                    np.take_along_axis(controls_before, place, 0)[block.treated].sum()
                )
        return self.data.count_informative(), wins

    def _describe_comparisons(self) -> str:
        where = " in the same set" if self.data.n_sets > 1 else ""
        return f"comparisons of a treated person with a control{where}"

    def _upper_moments(self, wins: int, gamma: float) -> Moments:
        centred = wins - self.denominator / 2
        if gamma < 1:
            # The most favourable bias for wins is the least favourable for losses.
            worst = self._choices(1 / gamma).worst(-centred).negated()
        else:
            worst = self._choices(gamma).worst(centred)
        return Moments.of_excess(wins, worst.excess, worst.variance)

    def _exact_tail(self, wins: int, gamma: float) -> float:
        return self._unbiased_tail(wins)

    @cached_property
    def _layouts(self) -> list[Layout]:
        size, treated, count = self.data.shapes.T
        return [
            Layout(each, treated[size == each], count[size == each].astype(float))
            for each in np.unique(size).tolist()
        ]

    def _find_choices(self, gamma: float) -> Choices:
        ranks = [
            np.tile((size - 1) / 2 - np.arange(size)[:, None], len(treated))
            for size, treated, _ in self._layouts
        ]
        return ScoreSums(self._layouts, gamma).choices(ranks)


def _positive_sums(differences: np.ndarray) -> int:
    """How many i <= j have differences[i] + differences[j] > 0."""
    differences.sort()
    first_positive = differences.searchsorted(0, "right")
    positive, others = differences[first_positive:], -differences[:first_positive][::-1]
    return len(positive) * (len(positive) + 1) // 2 + int(others.searchsorted(positive).sum())
