"""Where the normal approximation covers less often than it claims (see docs/validity.md).

The first terms of the Edgeworth series say by how much a true tail can exceed the normal one: a
term for skewness, and one for a law that moves in steps.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pandas_attrib.arrays import Floats, Ints, centre_columns
from pandas_attrib.errors import UnavailableError
from pandas_attrib.models.base import LESS, Model, Settings
from pandas_attrib.models.inversion import critical_deviate
from pandas_attrib.study.records import Study

if TYPE_CHECKING:
    from pandas_attrib.models.additive import Additive

# Warn where a limit may miss this many times as often as it claims: 7% for 5%.
TOLERATED_RATIO = 1.4
# Fewer comparable contributions than this are too lumpy for the series itself to be trusted.
_FEWEST_CONTRIBUTIONS = 5
# Past this null variance a study of single people is near normal under every hypothesis.
_AMPLE_VARIANCE = 1e4
# In a larger study, only an effect far beyond doubt changes the shape of the scores' law.
_MOST_SCORED_TWICE = 100_000
# Steps are sought in this many of the most variable sets, on a grid of this many points, up to
# this frequency in radians per standard deviation.
_SETS_SEARCHED, _GRID, _HIGHEST_FREQUENCY = 256, 512, 40

_RISK = (
    "the normal approximation may give p-values that are too small and limits that are too narrow"
)


def for_counts(model: Model, settings: Settings) -> list[str]:
    """The warning for a count whose null law is too coarse or too skewed to be near normal."""
    gamma, level = settings.gamma, settings.one_sided(settings.alpha)
    for side in settings.sides:
        for value in _counts_to_check(model, gamma, level, side):
            variance = model.moments(value, gamma, side).variance
            if _is_coarse_count(model, value, variance, gamma, level, side):
                where = "at the confidence limit" if value else "under no effect"
                return [
                    f"The data hold little information {where} (the null variance is "
                    f"{variance:.3g}), so {_RISK}. {_remedy_for_counts(model, gamma)}"
                ]
    return []


def for_scores(model: "Additive", settings: Settings) -> list[str]:
    """The warning for a sum of scores that is too short, skewed or coarse to be near normal."""
    level = settings.one_sided(settings.alpha)
    for sets in _scores_to_check(model):
        if cause := _flaw_in_scores(sets, level, settings.sides):
            return [f"{cause}, so {_RISK}. {_remedy_for_scores(model, settings.gamma)}"]
    return []


def _misses_too_often(level: float, skewness: float, half_step: float) -> bool:
    """Whether a tail of `level` may be exceeded by too much. `half_step` is in standard units."""
    deviate = critical_deviate(level)
    log_density = -(deviate**2) / 2 - math.log(2 * math.pi) / 2
    shift = half_step + skewness * (deviate**2 - 1) / 6
    return 1 + math.exp(log_density - math.log(level)) * shift > TOLERATED_RATIO


def _counts_to_check(model: Model, gamma: float, level: float, side: int) -> list[float]:
    """No effect and the limit: attributing most events can leave a far coarser law."""
    if isinstance(model.data, Study) and model.moments(0, gamma, side).variance > _AMPLE_VARIANCE:
        return []
    try:
        limit = model.limit(gamma, level, side, "normal")
    except UnavailableError:
        return [0]
    # A limit at the logical extreme cannot miss.
    return [0] if limit in (0, model.extremes[side == LESS]) else [0, limit]


def _is_coarse_count(
    model: Model, value: float, variance: float, gamma: float, level: float, side: int
) -> bool:
    if variance <= 0:
        return True
    sd = math.sqrt(variance)
    # A sum of Bernoulli trials has a third cumulant between minus and plus its variance.
    at_either_end = {_misses_too_often(level, end / sd, 0.5 / sd) for end in (-1, 1)}
    if len(at_either_end) == 1:
        return at_either_end.pop()
    # That cumulant is the variance's derivative in log gamma.
    nudge = 0.05
    growth = model.moments(value, gamma * math.exp(nudge), side).variance / variance - 1
    return _misses_too_often(level, min(max(growth / nudge, -1), 1) / sd, 0.5 / sd)


def _remedy_for_counts(model: Model, gamma: float) -> str:
    if model.is_exact_feasible(gamma):
        return 'Use method="exact".'
    if model.has_exact(gamma):
        return 'method="exact" gives the exact test of no effect.'
    return "This statistic has no exact law here: do not rely on a borderline result."


def _remedy_for_scores(model: "Additive", gamma: float) -> str:
    if model.has_exact(gamma):
        return 'Use method="exact".'
    if model.data.shapes[:, 0].max() == 2 and model.statistic != "signed-rank":
        return 'For pairs, statistic="signed-rank" has an exact law.'
    if model.data.n_sets == gamma == 1 and model.statistic != "rank-sum":
        return 'For two groups, statistic="rank-sum" has an exact law, with method="exact".'
    if model.statistic in ("mean", "huber"):
        return 'Compare statistic="aligned-rank", and do not rely on a borderline result.'
    return "Do not rely on a borderline result; displacement and effect have exact methods."


class _Sets(NamedTuple):
    """Sets of one size: their centred scores as rising columns, and each one's treated."""

    scores: Floats
    treated: Ints

    @property
    def draws(self) -> Floats:
        """How many independent draws of one score have the variance of the treated's sum."""
        size = len(self.scores)
        return self.treated * (size - self.treated) / (size - 1.0)


def _scores_to_check(model: "Additive") -> list[list[_Sets]]:
    """The scores near the estimate, which set the limits, and under no effect."""
    found, start = [], model.outcomes.landmarks.start
    for effect in [start, 0.0] if start and model.data.nobs <= _MOST_SCORED_TWICE else [start]:
        sets = []
        for layout, scores in zip(model.outcomes.layouts, model.scored(effect)[1], strict=True):
            sets.append(_Sets(centre_columns(scores)[0], layout.treated))
        found.append(sets)
    return found


def _flaw_in_scores(sets: list[_Sets], level: float, sides: tuple[int, ...]) -> str | None:
    """Judged without bias, which tends to skew a law away from the tail that is tested."""
    variances = [each.draws * np.einsum("ij,ij->j", each.scores, each.scores) for each in sets]
    variances = [each / len(scores) for each, (scores, _) in zip(variances, sets, strict=True)]
    sd = math.sqrt(sum(each.sum() for each in variances))
    if sd == 0:
        return None
    skewness = lyapunov = concentration = 0.0
    for each in sets:
        size, standard = len(each.scores), each.scores / sd
        squares, weights = standard * standard, each.draws / size
        lopsided = (size - 2 * each.treated) / max(size - 2, 1)
        skewness += (weights * lopsided) @ np.einsum("ij,ij->j", squares, standard)
        lyapunov += weights @ np.einsum("ij,ij->j", squares, np.abs(standard))
        concentration += weights @ np.einsum("ij,ij->j", squares, squares)
    if concentration * _FEWEST_CONTRIBUTIONS > 1:
        return "A few sets or people carry most of the information"
    if any(_misses_too_often(level, side * skewness, 0) for side in sides):
        return "The statistic's null law is skewed, as with outliers or very unequal groups"
    # Lyapunov's ratio bounds the steps, which spares a large study the search for them.
    if not any(_misses_too_often(level, side * skewness, lyapunov) for side in sides):
        return None
    half_step = _half_step(sets, variances, sd)
    if any(_misses_too_often(level, side * skewness, half_step) for side in sides):
        return "The statistic takes few distinct values, as with ties or few sets"
    return None


def _half_step(sets: list[_Sets], variances: list[Floats], sd: float) -> float:
    """Half the spacing, in standard units, of the values around which the sum clusters.

    Steps of d bring the characteristic function back to 1 at frequency 2 pi / d, and blurred steps
    part of the way. The sets that are not searched count as normal.
    """
    spacing = 0.5
    frequencies = spacing * np.arange(2 * _HIGHEST_FREQUENCY + 1)
    least = np.sort(np.concatenate(variances))[-_SETS_SEARCHED:][0]
    log_modulus = np.zeros(len(frequencies))
    for each, variance in zip(sets, variances, strict=True):
        searched = np.flatnonzero((variance >= least * (1 - 1e-9)) & (variance > 0))
        searched = searched[np.argsort(-variance[searched])[:_SETS_SEARCHED]]
        log_modulus -= frequencies**2 / 2 * (variance.sum() - variance[searched].sum()) / sd**2
        scores = each.scores[:, searched]
        turns = (scores - scores[0]) * (spacing / sd / (2 * math.pi))
        cells = np.rint(turns * _GRID).astype(np.int64) % _GRID + _GRID * np.arange(len(searched))
        counts = np.bincount(cells.ravel(), minlength=_GRID * len(searched)).reshape(-1, _GRID)
        modulus = np.abs(np.fft.rfft(counts)[:, : len(frequencies)]) / len(scores)
        log_modulus += each.draws[searched] @ np.log(np.maximum(modulus, 1e-300))
    # Below this frequency, the peak at 0 has not yet died away.
    is_clear = frequencies >= 4
    return float((math.pi * np.exp(log_modulus[is_clear]) / frequencies[is_clear]).max())
