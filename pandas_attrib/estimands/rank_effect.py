"""Attributable effect for the Wilcoxon and Mann-Whitney statistics (Rosenbaum 2001, 2003).

Each statistic is a count V of comparisons that favour the treated, here called wins. For Wilcoxon's
signed-rank statistic a win is a positive Walsh average, and for the Mann-Whitney statistic it is a
treated person who is higher than a control in the same set. The attributable effect A is the number
of wins that would not have been wins without treatment.

V - A is the statistic that would have been seen without treatment, so it has the usual null
distribution for untied data. The p-value for A = a is therefore the tail probability at V - a. A
tied comparison counts as a loss for the lower confidence limit, and as a win for the upper.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from pandas_attrib import options
from pandas_attrib.errors import DataError
from pandas_attrib.estimands.additive.additive import require_pairs
from pandas_attrib.estimands.additive.walsh_averages import positive_sums
from pandas_attrib.estimands.counting import CountEstimand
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
from pandas_attrib.nulls.comparisons import ComparisonsNull, WalshAverages, WithinSets
from pandas_attrib.nulls.methods import GREATER, LESS, Null
from pandas_attrib.scores.sorted_sets import SortedSets, arrange, tie_bounds
from pandas_attrib.study.records import Study

# The summary has a note on ties if at least this share of the comparisons tie. It is a judgement.
_MANY_TIES = 0.1


def build(study: Study, settings: Settings, *, statistic: str, direction: str) -> "RankEffect":
    by_name = {"auto": None, "signed-rank": SignedRank, "mann-whitney": MannWhitney}
    named = by_name[options.one_of("statistic", statistic, by_name)]
    direction = options.one_of("direction", direction, ("increase", "decrease"))
    study = study.comparable()
    suited = SignedRank if study.set_sizes.max(initial=0) == 2 else MannWhitney
    return (named or suited)(study, direction)


class RankEffect(CountEstimand):
    """What the two statistics share. A subclass counts the wins, and describes the comparisons."""

    data: Study
    _name: str

    def __init__(
        self, study: Study, direction: str, comparisons: WalshAverages | WithinSets
    ) -> None:
        self.data = study
        self._direction = direction
        self._comparisons = comparisons
        self.denominator = comparisons.total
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
            quantity="Comparisons attributable to the treatment",
            claim=(
                f"{{amount}} of the {self.denominator:,} {self._describe_comparisons()} came out "
                f"{higher} for the treated only because of the treatment"
            ),
            is_count_of_total=True,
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
            other_way=other_direction(self._direction),
            outcomes=outcomes_toward(self._direction),
            shows_share=True,
        )

    def null(self, value: float, gamma: float, side: int) -> Null:
        return ComparisonsNull(self._comparisons, self._wins[side] - int(value), gamma, side)

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        notes: list[str] = []
        tied = self._wins[LESS] - self._wins[GREATER]
        if self.n_informative and tied >= _MANY_TIES * self.denominator:
            text = (
                f"{tied:,} of the {self.denominator:,} comparisons tie. They count against the "
                "confidence limit, which can hide even a strong effect. For a test that is neutral "
                "about ties, use additive with a rank statistic."
            )
            notes.append(Note("tied_comparisons", text))
        if LESS in settings.sides:
            notes.append(UNSEEN_TIES)
        return notes

    @abstractmethod
    def _compare(self) -> tuple[int, dict[int, int]]:
        """The number of informative sets, and the number of wins for each side.

        Ties are left out of the wins for `GREATER`, and included for `LESS`.
        """

    @abstractmethod
    def _describe_comparisons(self) -> str: ...


class SignedRank(RankEffect):
    """Walsh averages: the mean of the differences in any two pairs, or in one pair taken twice."""

    _name = "signed-rank"

    def __init__(self, study: Study, direction: str) -> None:
        require_pairs(study, 'statistic="mann-whitney"')
        if study.levels is not None or not np.isfinite(study.outcome).all():
            problem = "infinite values" if study.levels is None else "an order but no scale"
            raise DataError(
                f"{study.source.outcome!r} has {problem}, and signed ranks need differences. Use "
                'statistic="mann-whitney", which needs only the order.'
            )
        super().__init__(study, direction, WalshAverages(study.n_sets))

    def _compare(self) -> tuple[int, dict[int, int]]:
        study = self.data
        pairs = np.empty(2 * study.n_sets)
        pairs[study.sets + study.n_sets * study.treated] = self._outcome
        control, treated = pairs.reshape(2, -1)
        # 0.3 - 0.1 should tie with 0.2, so a win must exceed the rounding error.
        error = study.precision * (np.abs(treated) + np.abs(control))
        difference = treated - control
        won, lost = (positive_sums(np.sort(sign * difference - error)) for sign in (1, -1))
        n_informative = int(np.count_nonzero(np.abs(difference) > error))
        return n_informative, {GREATER: won, LESS: self.denominator - lost}

    def _describe_comparisons(self) -> str:
        return "Walsh averages (each the mean of two pairs' treated-minus-control differences)"


class MannWhitney(RankEffect):
    """Comparisons of a treated person with a control in the same set."""

    _name = "Mann-Whitney"

    def __init__(self, study: Study, direction: str) -> None:
        super().__init__(study, direction, WithinSets(study.shapes))

    def pinned(self, choices: dict[str, Any]) -> dict[str, Any]:
        return choices | {"statistic": "mann-whitney"}

    def _compare(self) -> tuple[int, dict[int, int]]:
        sets, order = arrange(self.data.sets)
        outcomes = SortedSets(sets, self._outcome[order], self.data.treated[order])
        controls_before = np.append(0, np.cumsum(~outcomes.treated))
        in_other_sets = int(controls_before[sets.starts] @ self.data.set_treated)
        wins = {
            side: int(controls_before[place[outcomes.treated]].sum()) - in_other_sets
            for side, place in zip((GREATER, LESS), tie_bounds(outcomes.rises), strict=True)
        }
        return self.data.count_informative(), wins

    def _describe_comparisons(self) -> str:
        where = " in the same set" if self.data.n_sets > 1 else ""
        return f"comparisons of a treated person with a control{where}"
