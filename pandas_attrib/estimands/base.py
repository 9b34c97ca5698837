"""What every estimand provides beyond its null laws: its data, its scales and its words."""

from abc import abstractmethod
from typing import Any

from pandas_attrib.arrays import Ints, count_rows
from pandas_attrib.estimands.wording import Wording
from pandas_attrib.inference.hypotheses import Hypotheses
from pandas_attrib.inference.settings import Settings
from pandas_attrib.nulls.methods import Method
from pandas_attrib.study.records import Study, Tally


class Estimand(Hypotheses):
    """One estimand on one study. Its module has ``build(data, settings, **options)``."""

    # The people analysed, after any that the estimand itself leaves out.
    data: Study | Tally
    design: str = "cohort"
    # How many sets could have come out otherwise.
    n_informative: int
    # Whether the effect lies between 0 and infinity, and is shown on a log scale.
    is_ratio = False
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
        """The odds that the test of the lower limit gives the pairs that it does not attribute."""
        return gamma

    def cautions(self, settings: Settings, method: Method) -> list[str]:
        """What is warned of when the result is made, and repeated in its summary."""
        return []

    def design_notes(self) -> list[str]:
        """Says that the design is a guess, where that matters."""
        return []

    def notes(self, lower: float, upper: float, settings: Settings) -> list[str]:
        """What the summary should add about the limits that were found."""
        return []
