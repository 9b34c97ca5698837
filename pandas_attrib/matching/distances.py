"""Distances between treated people and controls, computed one tile of the table at a time."""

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
BATCH_CELLS = 2**20


def batches(length: int, cells_each: int) -> list[slice]:
    """Slices of rows or columns that are small enough to copy. There is at least one."""
    size = max(8, BATCH_CELLS // max(1, cells_each))
    return [slice(start, start + size) for start in range(0, max(1, length), size)]


class Distance(Protocol):
    @property
    def bound(self) -> float:
        """No allowed link is longer."""

    def between(self, treated: Ints, controls: Ints) -> Floats:
        """The length of each link."""

    def steps(self, treated: Ints, controls: Ints, step: float, top: float) -> Floats:
        """A new table of lengths in whole `step`s, capped at `top`, with `inf` if forbidden."""


@dataclass(frozen=True, eq=False)
class Euclidean:
    """The distance between two rows of `points`."""

    points: Floats

    @cached_property
    def bound(self) -> float:
        parts = (self.points[rows] for rows in batches(*self.points.shape))
        return 2 * max(float(np.linalg.norm(part, axis=1).max()) for part in parts)

    def between(self, treated: Ints, controls: Ints) -> Floats:
        runs = batches(len(treated), self.points.shape[1])
        gaps = (self.points[treated[run]] - self.points[controls[run]] for run in runs)
        return np.concatenate([np.linalg.norm(gap, axis=1) for gap in gaps])

    def steps(self, treated: Ints, controls: Ints, step: float, top: float) -> Floats:
        runs = batches(len(controls), self.points.shape[1])
        if len(runs) > 1:
            return np.hstack([self.steps(treated, controls[run], step, top) for run in runs])
        # On a line many matches tie exactly. Rounding the points first keeps them tied.
        left, right = (np.rint(self.points.take(side, 0) / step) for side in (treated, controls))
        table = self._lengths(left, right, self.bound / step)
        return np.minimum(table, top, out=table) if self.bound > step * top else table

    def _lengths(self, left: Floats, right: Floats, bound: float) -> Floats:
        if left.shape[1] == 1:
            table = left - right.T
            return np.abs(table, out=table)
        table = cdist(left, right)
        return np.rint(table, out=table)


@dataclass(frozen=True, eq=False)
class Line(Euclidean):
    """The absolute difference in one score. `keys` are the people's `sort_keys`."""

    keys: Any


class ByInnerProducts(Euclidean):
    """Quicker in many dimensions. Never too short, but near zero 1e-7 of `bound` too long."""

    def _lengths(self, left: Floats, right: Floats, bound: float) -> Floats:
        own, other = (np.einsum("ij,ij->i", side, side) for side in (left, right))
        own += (left.shape[1] + 4) * np.finfo(float).eps * bound**2
        left = np.c_[left, own, np.ones(len(own))]
        table = left @ np.c_[-2 * right, np.ones(len(other)), other].T
        return np.rint(np.sqrt(table, out=table), out=table)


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
    """The Mahalanobis distance, with the covariance pooled within the treated and the controls."""
    # One array is filled twice, so that there is never a second copy of the covariates.
    work = np.empty(covariates.shape)
    for columns in batches(covariates.shape[1], len(covariates)):
        scaled = _standardize(covariates[:, columns])
        means = np.array([scaled[~is_treated].mean(axis=0), scaled[is_treated].mean(axis=0)])
        work[:, columns] = scaled - means[is_treated.astype(int)]
    covariance = work.T @ work / max(1, len(work) - 2)
    for columns in batches(covariates.shape[1], len(covariates)):
        work[:, columns] = _standardize(covariates[:, columns])
    return Euclidean(_whiten(work, covariance))


def robust_mahalanobis(covariates: Floats) -> Euclidean:
    """The rank-based Mahalanobis distance of Rosenbaum (2010), Design of Observational Studies.

    Each covariate's ranks get the variance of untied ranks, so that a rare trait cannot dominate.
    """
    size = len(covariates)
    work = np.empty(covariates.shape)
    for columns in batches(covariates.shape[1], len(covariates)):
        work[:, columns] = _standardize(_ranks(covariates[:, columns]))
    correlation = work.T @ work / (size - 1)
    for columns in batches(covariates.shape[1], len(covariates)):
        ranks = _ranks(covariates[:, columns])
        work[:, columns] = (ranks - (size + 1) / 2) / np.sqrt(size * (size + 1) / 12)
    return Euclidean(_whiten(work, correlation))


def _ranks(columns: Floats) -> Floats:
    return pd.DataFrame(columns).rank().to_numpy()


def _standardize(columns: Floats) -> Floats:
    """Mean 0 and variance 1. A constant column becomes exactly 0."""
    shifted = columns - columns[0]
    spread = shifted.std(axis=0, ddof=1)
    return (shifted - shifted.mean(axis=0)) / np.where(spread > 0, spread, 1)


def _whiten(columns: Floats, covariance: Floats) -> Floats:
    """In place, points whose Euclidean distance uses the generalised inverse of `covariance`."""
    variances, directions = np.linalg.eigh(covariance)
    real = variances > RANK_TOLERANCE * variances.max(initial=1)
    basis = directions[:, real] / np.sqrt(variances[real])
    # The points are packed from the start of the array, so they overwrite only rows already read.
    points = columns.ravel()[: len(columns) * basis.shape[1]].reshape(len(columns), basis.shape[1])
    for rows in batches(*columns.shape):
        points[rows] = columns[rows] @ basis
    return points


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
