"""What a result says of larger studies like its own: design sensitivity and power."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_attrib import options
from pandas_attrib.errors import DataError, UnavailableError, warn
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.repeated import RepeatedAnalysis
from pandas_attrib.inference.design_sensitivity import break_even_gamma
from pandas_attrib.inference.rejections import Rejections
from pandas_attrib.inference.settings import Settings
from pandas_attrib.progress import Progress
from pandas_attrib.study.records import Record

# A study is repeated until it has this many sets, or would pass this many people.
_SETS_WANTED, _MOST_PEOPLE = 5000, 300_000
# With this many sets of its own, a study is as good as endless. A tally gets there at no cost.
_ENDLESS, _ENDLESS_TALLY = 200_000, 10**8
_MOST_SETS = 10**8


class Planning:
    """The part of the result protocol that treats the frame as a pilot."""

    _inputs: dict[str, Any]
    _settings: Settings
    _estimand: Estimand

    if TYPE_CHECKING:

        def _checked_alpha(self, alpha: float | None) -> float: ...
        def _checked_gammas(self, gammas: Iterable[float] | float | None) -> list[float]: ...

    def design_sensitivity(self) -> float:
        """The sensitivity value that an endless study of sets like these would have.

        Against a smaller bias, power tends to 1 as sets are added; against a larger one, to 0. It
        is 1.0 if the data do not lean toward the alternative, and infinite if no set leans against
        it. It is an estimate, as uncertain as the frame is small, and no limit.
        """
        analysis, data = self._repeated("design_sensitivity"), self._estimand.data

        def with_copies(copies: int) -> float:
            record = self._inputs["data"].replicated(copies)
            return break_even_gamma(analysis.tests(record, np.random.default_rng(0)))

        if self._inputs["data"].draws_counts:
            gamma = with_copies(math.ceil(_ENDLESS_TALLY / data.nobs))
        elif data.n_sets >= _ENDLESS:
            gamma = with_copies(1)
        else:
            # Ranks over the study move with 1 / copies, so extrapolate (Richardson).
            copies = max(min(math.ceil(_SETS_WANTED / data.n_sets), _MOST_PEOPLE // data.nobs), 1)
            fewer, more = with_copies(copies), with_copies(2 * copies)
            gamma = max(more**2 / fewer, 1.0) if math.isfinite(fewer + more) else more
        return float(f"{gamma:.7g}")

    def power(
        self,
        n_sets: Iterable[int] | int,
        gammas: Iterable[float] | float | None = None,
        alpha: float | None = None,
        draws: int = 1000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The chance that a new study of sets like these rejects no effect, despite each bias.

        It is for planning, from a pilot or a simulated frame, and adds nothing to a finished
        study. Each draw takes whole sets with replacement, and applies this result's test. A
        run of more than a few seconds reports its progress on standard error.

        Parameters
        ----------
        n_sets : int or list of int
            The sizes of the new study, counted as `n_sets` is.
        gammas : float or list of float, optional
            The biases that its test allows for; by default, those of `sensitivity`.
        alpha : float, optional
            The level of the test; by default, the result's own.
        draws : int
            The studies drawn for each size. The standard error is at most ``0.5 / sqrt(draws)``.
        rng : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        DataFrame
            A row for each number of sets, and a column for each gamma.
        """
        sizes, draws = _checked_sizes(n_sets), options.whole_number("draws", draws, 1)
        level, seed = self._settings.one_sided(self._checked_alpha(alpha)), _seed_from(rng)
        analysis = self._repeated("power")
        pilot = self._inputs["data"]
        grid = list(dict.fromkeys(self._checked_gammas(gammas)))
        rows, progress = [], Progress("Power")
        for size in sizes:
            # A row does not depend on which other sizes were asked for.
            generator = np.random.default_rng([seed, size])
            rejections = Rejections(grid, level, is_studentized=self._estimand.is_studentized)
            counts = _simulate(analysis, pilot, rejections, size, draws, generator, progress)
            rows.append([np.mean(counts > sorted(grid).index(gamma)) for gamma in grid])
        progress.finish()
        return pd.DataFrame(rows, pd.Index(sizes, name="n_sets"), pd.Index(grid, name="gamma"))

    def _repeated(self, question: str) -> RepeatedAnalysis:
        if self._estimand.data.n_sets < 2:
            raise UnavailableError(
                f"{question} is about studies with more sets like these, and this study is a "
                "single set or unmatched. Name the sets, or simulate a frame of matched sets."
            )
        inputs = self._inputs
        return RepeatedAnalysis(
            inputs["analysis"], self._estimand, self._settings, inputs["choices"]
        )


def _simulate(
    analysis: RepeatedAnalysis,
    pilot: Record,
    rejections: Rejections,
    n_sets: int,
    draws: int,
    rng: np.random.Generator,
    progress: Progress,
) -> np.ndarray:
    """For each study drawn, the number of gammas at which it rejects."""
    counts, known, refusals = np.zeros(draws, dtype=np.int64), {}, []
    for each in range(draws):
        progress.update(f"{n_sets:,} sets, {each:,} of {draws:,} draws")
        draw = pilot.draw(n_sets, analysis.n_sets, rng)
        key = draw.tobytes() if pilot.draws_counts else each
        try:
            if key not in known:
                known[key] = rejections.count(analysis.tests(pilot.resampled(draw), rng))
            counts[each] = known[key]
        except DataError as refusal:
            refusals.append(str(refusal))
    if refusals:
        warn(
            f"With n_sets={n_sets}, {len(refusals):,} of the {draws:,} studies drawn could not be "
            f"analysed, and count as not rejecting. The first: {refusals[0]}"
        )
    return counts


def _checked_sizes(n_sets: Iterable[int] | int) -> list[int]:
    listed = list(n_sets) if np.iterable(n_sets) and not isinstance(n_sets, str) else [n_sets]
    if not listed:
        raise ValueError("n_sets must hold at least one whole number of at least 1.")
    sizes = [options.whole_number("n_sets", size, 1) for size in listed]
    if max(sizes) > _MOST_SETS:
        raise ValueError(f"n_sets must be at most {_MOST_SETS:,}; got {max(sizes):,}.")
    return list(dict.fromkeys(sizes))


def _seed_from(rng: Any) -> int:
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number of at least 0, a numpy Generator or None; got {rng!r}."
        ) from None
