"""Design sensitivity and power: what a pilot study says about larger studies like it.

Both repeat the result's own test on studies made from whole sets of the pilot.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pandas_attrib import options
from pandas_attrib.errors import DataError, RefusesOutOfMemory, UnavailableError, warn
from pandas_attrib.estimands.base import Estimand
from pandas_attrib.estimands.repeated import RepeatedAnalysis
from pandas_attrib.inference.design_sensitivity import break_even_gamma
from pandas_attrib.inference.rejections import Rejections
from pandas_attrib.inference.settings import Settings
from pandas_attrib.progress import reports_progress, tracked
from pandas_attrib.results.docstrings import result_docs
from pandas_attrib.study.records import Record

# These sizes are judgements of cost. For its design sensitivity, a study is copied until it has
# this many sets, or would pass this many people.
_SETS_WANTED = 5000
_MOST_PEOPLE = 300_000
# A study with this many sets needs no copies. Counts are multiplied up to this many people.
_LARGE_STUDY = 200_000
_LARGE_TALLY = 10**8
# The largest study that `power` draws: in people, or in sets where only counts are drawn.
_MOST_PEOPLE_DRAWN = 10**7
_MOST_SETS_DRAWN = 10**8


class Planning(RefusesOutOfMemory):
    """The methods of a result that treat its data as a pilot study."""

    _inputs: dict[str, Any]
    _settings: Settings
    _estimand: Estimand

    if TYPE_CHECKING:

        def _checked_alpha(self, alpha: float | None) -> float: ...
        def _checked_gammas(self, gammas: Iterable[float] | float | None) -> list[float]: ...

    @result_docs
    def design_sensitivity(self) -> float:
        """The limit of the sensitivity value as the number of sets tends to infinity.

        Against a smaller bias, power tends to 1 as sets like these are added; against a larger one,
        to 0. It is estimated from the data, so a small pilot gives an uncertain answer.

        Returns
        -------
        float
            1.0 if the data do not favour the alternative, and infinity if no set goes against it.

        Raises
        ------
        ValueError
            If the study is unmatched, or a single set.

        See Also
        --------
        power : The chance of rejecting with a given number of sets.

        Notes
        -----
        It is the gamma at which the statistic for no effect equals its largest null expectation.

        References
        ----------
        Rosenbaum, P. R. (2004). Design sensitivity in observational studies. *Biometrika* 91,
        153-164.

        Examples
        --------
        $births
        >>> round(result.design_sensitivity(), 2)
        5.67

        No number of pairs like these would rule out a hidden bias above 5.67.
        """
        analysis = self._repeated("design_sensitivity")
        data = self._estimand.data

        def with_copies(copies: int) -> float:
            record = self._inputs["data"].replicated(copies)
            return break_even_gamma(analysis.tests(record, np.random.default_rng(0)))

        if self._inputs["data"].draws_counts:
            gamma = with_copies(math.ceil(_LARGE_TALLY / data.nobs))
        elif data.n_sets >= _LARGE_STUDY:
            gamma = with_copies(1)
        else:
            # Ranks over the whole study converge as 1 / copies, so use Richardson extrapolation.
            copies = max(min(math.ceil(_SETS_WANTED / data.n_sets), _MOST_PEOPLE // data.nobs), 1)
            fewer = with_copies(copies)
            more = with_copies(2 * copies)
            gamma = max(more**2 / fewer, 1.0) if math.isfinite(fewer + more) else more
        return float(f"{gamma:.7g}")

    @reports_progress("Power")
    @result_docs
    def power(
        self,
        n_sets: Iterable[int] | int,
        gammas: Iterable[float] | float | None = None,
        alpha: float | None = None,
        draws: int = 1000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The power of a sensitivity analysis in a new study of sets like these.

        It is the chance of rejecting no effect while allowing for each gamma. It is for planning,
        from a pilot or a simulated frame, and adds nothing to a finished study. A run of more than
        a few seconds reports its progress on standard error.

        Parameters
        ----------
        n_sets : int or list of int
            The sizes of the new study, counted as the result's `n_sets` is.
        $gammas
        $own_alpha
        draws : int, default 1000
            The studies drawn for each size. The standard error is at most ``0.5 / sqrt(draws)``.
        rng : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        DataFrame
            A row for each number of sets, and a column for each gamma.

        Raises
        ------
        ValueError
            If the study is unmatched, or if a draw would hold more than 10 million people. An
            analysis that keeps only counts of a binary outcome may draw up to 100 million sets.

        See Also
        --------
        design_sensitivity : The gamma beyond which more sets do not help.

        Notes
        -----
        Each draw takes whole sets with replacement and applies this result's test, so the power is
        that of a study whose association is as strong as the pilot's.

        References
        ----------
        Rosenbaum, P. R. (2010). *Design of Observational Studies*, chapter 14. Springer.

        Examples
        --------
        $births
        >>> result.power([200, 600], gammas=3, draws=200, rng=0).round(1)
        gamma   3.0
        n_sets
        200     0.4
        600     0.8

        To withstand a hidden bias of 3, a study like this one needs about 600 pairs for 80% power.
        """
        sizes = _checked_sizes(n_sets)
        draws = options.whole_number("draws", draws, 1)
        level = self._settings.one_sided(self._checked_alpha(alpha))
        seed = int(options.random_generator(rng).integers(2**63))
        analysis = self._repeated("power")
        pilot = self._inputs["data"]
        _require_drawable(max(sizes), self._estimand, pilot)
        grid = list(dict.fromkeys(self._checked_gammas(gammas)))
        rows = []
        for size in sizes:
            # A row does not depend on which other sizes were asked for.
            generator = np.random.default_rng([seed, size])
            rejections = Rejections(grid, level, is_studentized=self._estimand.is_studentized)
            counts = _simulate(analysis, pilot, rejections, size, draws, generator)
            rows.append([np.mean(counts > sorted(grid).index(gamma)) for gamma in grid])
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
) -> np.ndarray:
    """For each study drawn, the number of gammas at which it rejects."""
    counts = np.zeros(draws, dtype=np.int64)
    known = {}
    refusals = []
    for each in tracked(range(draws), f"draws of {n_sets:,} sets"):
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
    return list(dict.fromkeys(sizes))


def _require_drawable(n_sets: int, estimand: Estimand, pilot: Record) -> None:
    most = _MOST_SETS_DRAWN
    why = ""
    data = estimand.data
    if not pilot.draws_counts:
        most = _MOST_PEOPLE_DRAWN * data.n_sets // data.nobs
        why = f", which is {_MOST_PEOPLE_DRAWN:,} people in sets of this size"
    if n_sets > most:
        raise ValueError(
            f"n_sets must be at most {most:,}{why}; got {n_sets:,}. For larger studies, use "
            "design_sensitivity(): power tends to 1 below that gamma, and to 0 above it."
        )
