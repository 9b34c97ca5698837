"""Where the normal tail is too small.

The first terms of the Edgeworth series say by how much a true tail can exceed the normal one: a
term for skewness, and one for a law that moves in steps.
"""

import math
from typing import NamedTuple

import numpy as np

from pandas_attrib.arrays import Bools, Floats, Ints, centre_columns
from pandas_attrib.nulls.normal import critical_deviate

# Warn where a limit may miss this many times as often as it claims: 7% for 5%.
TOLERATED_RATIO = 1.4
# Fewer comparable contributions than this are too lumpy for the series itself to be trusted.
_FEWEST_CONTRIBUTIONS = 5
# Steps are sought in this many of the most variable sets, on a grid of this many points, up to
# this frequency in radians per standard deviation.
_SETS_SEARCHED, _GRID, _HIGHEST_FREQUENCY = 256, 512, 40


def misses_too_often(level: float, skewness: float, half_step: float) -> bool:
    """Whether a tail of `level` may be exceeded by too much. `half_step` is in standard units."""
    deviate = critical_deviate(level)
    log_density = -(deviate**2) / 2 - math.log(2 * math.pi) / 2
    shift = half_step + skewness * (deviate**2 - 1) / 6
    return 1 + math.exp(log_density - math.log(level)) * shift > TOLERATED_RATIO


class _Sets(NamedTuple):
    """Sets of one size: their centred scores as rising columns, and each one's treated."""

    scores: Floats
    treated: Ints

    @property
    def draws(self) -> Floats:
        """How many independent draws of one score have the variance of the treated's sum."""
        size = len(self.scores)
        return self.treated * (size - self.treated) / (size - 1.0)


def flaw_in_scores(
    scored: list[tuple[Floats, Bools]], level: float, sides: tuple[int, ...]
) -> str | None:
    """Judged without bias, which tends to skew a law away from the tail that is tested."""
    sets = [_Sets(centre_columns(scores)[0], treated.sum(axis=0)) for scores, treated in scored]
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
    if any(misses_too_often(level, side * skewness, 0) for side in sides):
        return "The statistic's null law is skewed, as with outliers or very unequal groups"
    # Lyapunov's ratio bounds the steps, which spares a large study the search for them.
    if not any(misses_too_often(level, side * skewness, lyapunov) for side in sides):
        return None
    half_step = _half_step(sets, variances, sd)
    if any(misses_too_often(level, side * skewness, half_step) for side in sides):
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
