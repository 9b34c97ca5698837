"""One analysis, repeated on other studies of any size."""

from typing import Any

import numpy as np

from pandas_attrib.estimands import ESTIMANDS
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.rank_effect import MannWhitney
from pandas_attrib.estimands.versions import Versions
from pandas_attrib.inference.answers import Inference
from pandas_attrib.inference.settings import Settings
from pandas_attrib.study.resampling import Record


class RepeatedAnalysis:
    """What `original` inferred from its own data stays fixed, so that the test stays the same."""

    def __init__(
        self, analysis: str, original: Estimand, settings: Settings, choices: dict[str, Any]
    ) -> None:
        self._build, self._settings, self._choices = ESTIMANDS[analysis], settings, dict(choices)
        if "design" in choices:
            self._choices["design"] = original.design
        if isinstance(original, MannWhitney):
            self._choices["statistic"] = "mann-whitney"
        if choices.get("k") is not None:
            self._choices.update(k=None, quantile=choices["k"] / original.data.nobs)

    def tests(self, record: Record, rng: np.random.Generator) -> list[Inference]:
        """The tests that must all reject no effect, on one side. Only versions have several."""
        choices = self._choices
        if choices.get("seed") is not None:
            choices = choices | {"seed": int(rng.integers(2**63))}
        estimand = self._build(record, self._settings, **choices)
        parts = [estimand]
        if isinstance(estimand, Versions):
            parts = [estimand.constant, *estimand.by_version.values()]
        return [Inference(part, self._settings) for part in parts]
