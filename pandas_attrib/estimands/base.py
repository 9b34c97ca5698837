"""The base class of every estimand.

`Hypotheses` asks an estimand for its null distributions and its search. `Estimand` adds what a
result needs in order to report it: the data analysed, the scales of the effect, and the words.
"""

from abc import abstractmethod
from typing import Any

from pandas_attrib.arrays import Ints, count_rows
from pandas_attrib.estimands.wording import Wording, crossover_notes
from pandas_attrib.inference.hypotheses import Hypotheses
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import Method
from pandas_attrib.study.records import Study, Tally


class Estimand(Hypotheses):
    """One estimand on one study. Its module has ``build(data, settings, **options)``."""

    # The people analysed, after any that the estimand itself leaves out.
    data: Study | Tally
    design: str = "cohort"
    # The number of sets whose contribution to the statistic depends on who was treated.
    n_informative: int
    # Whether the effect lies between 0 and infinity, and is shown on a log scale.
    is_ratio = False
    # "risks", "rates", "odds" or "hazards": it decides how a ratio is read as a risk ratio.
    ratio_of: str | None = None
    # Whether the statistic's variance is estimated, as for Student's t, rather than known.
    is_studentized = False
    # What a count is divided by to give `fraction`.
    denominator: int
    # -1 where an effect is counted in fewer events, so that it goes with an odds ratio below 1.
    sign = 1

    @property
    @abstractmethod
    def wording(self) -> Wording: ...

    @property
    def odds_ratio(self) -> "Estimand | None":
        """The odds ratio of the same data, if the summary should give it too."""
        return None

    @property
    def shapes(self) -> Ints:
        """Rows of (size, treated or, in a study of cases, cases, number of sets)."""
        if self.design == "cohort" or isinstance(self.data, Study):
            return self.data.shapes
        kinds = self.data.kinds
        return count_rows([kinds.size, kinds.events], kinds.count)

    @property
    def n_events(self) -> int | None:
        """The number of events or cases among the people analysed; None for other outcomes."""
        if isinstance(self.data, Tally):
            return self.data.kinds.total(self.data.kinds.events)
        outcome = self.data.outcome
        is_binary = self.data.levels is None and ((outcome == 0) | (outcome == 1)).all()
        return int(outcome.sum()) if is_binary else None

    @property
    def is_paired(self) -> bool:
        return bool(self.data.shapes[:, 0].max(initial=0) == 2)

    @property
    def parts(self) -> list["Estimand"]:
        """The estimands whose tests must all reject for this one's to."""
        return [self]

    def pinned(self, choices: dict[str, Any]) -> dict[str, Any]:
        """The options of `build` with whatever was inferred from these data made explicit.

        `power` passes them to each new study, so that it repeats the same test.
        """
        return choices | {"design": self.design} if "design" in choices else choices

    def scales(self, effect: float) -> dict[str, float]:
        """An effect on each scale that is reported: the rows of `params`."""
        return {"effect": effect}

    def implied_gamma(self, lower: float, gamma: float) -> float:
        """The bias that the test of the lower limit allows in the pairs it does not attribute."""
        return gamma

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        """Warnings that are issued when the result is made, and repeated in its summary."""
        return []

    def design_notes(self) -> list[str]:
        """Notes on how the sets were formed, or that this was guessed, if that matters here."""
        return crossover_notes(self.data.source)

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        """`Note`s for the summary about the confidence interval that was found."""
        return []
