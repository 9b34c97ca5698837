"""One analysis, repeated on other studies of any size."""

from typing import Any

import numpy as np

from pandas_attrib.estimands import ESTIMANDS
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import Settings
from pandas_attrib.study.records import Record


class RepeatedAnalysis:
    """What `original` inferred from its own data stays fixed, so that the test stays the same."""

    def __init__(
        self, analysis: str, original: Estimand, settings: Settings, choices: dict[str, Any]
    ) -> None:
        self._build = ESTIMANDS[analysis]
        self._settings = settings
        self._choices = original.pinned(choices)
        self.n_sets = original.data.n_sets

    def tests(self, record: Record, rng: np.random.Generator) -> list[Inference]:
        """The tests that must all reject no effect, on one side. Only versions have several."""
        choices = self._choices
        if choices.get("seed") is not None:
            choices = choices | {"seed": int(rng.integers(2**63))}
        estimand = self._build(record, self._settings, **choices)
        return [Inference(part, self._settings) for part in estimand.parts]
