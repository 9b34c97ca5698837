"""Distances between treated people and controls, worked out a tile at a time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from pandas_attrib.arrays import Bools, Floats, Ints
from pandas_attrib.errors import DataError

# A direction with a smaller share of the largest variance is rounding error in collinear columns.
RANK_TOLERANCE = 1e-12


class Distance(Protocol):
    @property
    def bound(self) -> float:
        """No allowed link is longer."""

    def between(self, treated: Ints, controls: Ints) -> Floats:
        """The length of each link."""

    def steps(self, treated: Ints, controls: Ints, step: float, top: float) -> Floats:
        """A new table of lengths in whole `step`s, cut off at `top`, with `inf` if forbidden."""


@dataclass(frozen=True, eq=False)
class Euclidean:
    """The distance between two rows of `points`."""

    points: Floats

    @cached_property
    def bound(self) -> float:
        return 2 * float(np.linalg.norm(self.points, axis=1).max())

    def between(self, treated: Ints, controls: Ints) -> Floats:
        return np.linalg.norm(self.points[treated] - self.points[controls], axis=1)

    def steps(self, treated: Ints, controls: Ints, step: float, top: float) -> Floats:
        # On a line many matches tie exactly. Rounding the points first keeps them tied.
        left, right = (np.rint(self.points[side] / step) for side in (treated, controls))
        if self.points.shape[1] == 1:
            table = left - right.T
            np.abs(table, out=table)
        else:
            table = cdist(left, right)
            np.rint(table, out=table)
        return np.minimum(table, top, out=table) if self.bound > step * top else table


@dataclass(frozen=True, eq=False)
class Given:
    """The user's `matrix`, in which `position` is each person's row or column."""

    matrix: Floats
    position: Ints

    @cached_property
    def bound(self) -> float:
        return float(self.matrix.max(where=np.isfinite(self.matrix), initial=0))

    def between(self, treated: Ints, controls: Ints) -> Floats:
        return self.matrix[self.position[treated], self.position[controls]]

    def steps(self, treated: Ints, controls: Ints, step: float, top: float) -> Floats:
        table = self.matrix[np.ix_(self.position[treated], self.position[controls])]
        np.minimum(table, step * top, out=table, where=np.isfinite(table))
        table /= step
        return np.rint(table, out=table)


def mahalanobis(covariates: Floats, is_treated: Bools) -> Euclidean:
    """With the covariance pooled within the treated and the controls."""
    scaled = standardize(covariates)
    means = np.array([scaled[~is_treated].mean(axis=0), scaled[is_treated].mean(axis=0)])
    within = scaled - means[is_treated.astype(int)]
    return Euclidean(whiten(scaled, within.T @ within / max(1, len(within) - 2)))


def robust_mahalanobis(covariates: Floats) -> Euclidean:
    """On ranks, each given the variance of untied ranks so that a rare trait cannot dominate."""
    ranks = pd.DataFrame(covariates).rank().to_numpy()
    size = len(ranks)
    scaled = standardize(ranks)
    centered = (ranks - (size + 1) / 2) / np.sqrt(size * (size + 1) / 12)
    return Euclidean(whiten(centered, scaled.T @ scaled / (size - 1)))


def standardize(columns: Floats) -> Floats:
    """Mean 0 and variance 1. A constant column becomes exactly 0."""
    shifted = columns - columns[0]
    spread = shifted.std(axis=0, ddof=1)
    return (shifted - shifted.mean(axis=0)) / np.where(spread > 0, spread, 1)


def whiten(columns: Floats, covariance: Floats) -> Floats:
    """Points whose Euclidean distance uses the generalised inverse of `covariance`."""
    variances, directions = np.linalg.eigh(covariance)
    real = variances > RANK_TOLERANCE * variances.max(initial=1)
    return columns @ (directions[:, real] / np.sqrt(variances[real]))


def given(distance: Any, is_treated: Bools, labels: pd.Index) -> Given:
    """The user's table, checked against the people whose index `labels` are."""
    shape = int(is_treated.sum()), int((~is_treated).sum())
    layout = (
        f"a row for each of the {shape[0]:,} treated and a column for each of the "
        f"{shape[1]:,} controls, in the frame's order"
    )
    try:
        matrix = np.ma.filled(np.ma.asarray(distance, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"distance must be a name or an array of numbers with {layout}.") from error
    if matrix.shape != shape:
        raise DataError(f"distance has shape {matrix.shape}, but needs {layout}.")
    if isinstance(distance, pd.DataFrame):
        for axis, people in zip(distance.axes, (is_treated, ~is_treated), strict=True):
            if not isinstance(axis, pd.RangeIndex) and not axis.equals(labels[people]):
                raise DataError(
                    f"The labels of distance are not the frame's. It needs {layout}. "
                    "Reorder it with .loc, or pass .to_numpy() if the order is right."
                )
    if not matrix.min() >= 0:
        raise DataError(
            "distance has missing or negative entries. Use zero or more for an allowed link, "
            "and inf for a forbidden one."
        )
    return Given(matrix, np.where(is_treated, np.cumsum(is_treated), np.cumsum(~is_treated)) - 1)
