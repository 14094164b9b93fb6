"""Splits air from motion: air is smooth in space and unrelated from one date to the next."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from .sampling import Sampling

_CELLS_PER_SCALE = 1.5
_NEAR_CELLS = 24
# Motion's variance over the air's, from none to so much that nothing is filtered.
_BEND_LEVELS = (0.0, 1.0, 10.0, 100.0, 1e3, 1e4, 1e5)
_WALK_LEVELS = (3.0, 30.0, 300.0)
_SEASON_LEVELS = (0.0, 0.5, 10.0)
_STEP_SIGMAS = 5.5


class SpatialSmoother:
    """Gaussian smoothing of values at scattered points, through cells so that cost is bounded."""

    def __init__(self, xy_m: np.ndarray, scale_m: float) -> None:
        squares = np.floor(xy_m * _CELLS_PER_SCALE / scale_m).astype(np.int64)
        cell = np.unique(squares[:, 0] * 2**32 + squares[:, 1], return_inverse=True)[1]
        self._counts = np.bincount(cell)
        self._mean = sparse.csr_matrix((1 / self._counts[cell], (cell, np.arange(len(cell)))))
        self.cell_xy_m = self._mean @ xy_m
        self._tree, self._scale_m = cKDTree(self.cell_xy_m), scale_m
        self._to_points = self.weights_at(xy_m, scale_m / 2)
        self._to_cells = self.weights_at(self.cell_xy_m, scale_m * 0.87)

    def weights_at(self, xy_m: np.ndarray, scale_m: float) -> sparse.csr_matrix:
        near = min(_NEAR_CELLS, len(self._counts))
        distance_m, cells = self._tree.query(xy_m, k=list(range(1, near + 1)))
        # Where points are sparse the scale widens, or their own noise would pass for air.
        widened_m = np.maximum(scale_m, distance_m[:, [min(3, near - 1)]] * scale_m / self._scale_m)
        weights = np.exp(-0.5 * (distance_m / widened_m) ** 2) * np.sqrt(self._counts[cells])
        weights /= weights.sum(axis=1, keepdims=True)
        starts = np.arange(0, weights.size + 1, near)
        return sparse.csr_matrix(
            (weights.ravel(), cells.ravel(), starts), (len(xy_m), len(self._counts))
        )

    def at_cells(self, values: np.ndarray) -> np.ndarray:
        return self._to_cells @ (self._mean @ values)

    def at_points(self, cell_values: np.ndarray) -> np.ndarray:
        return self._to_points @ cell_values


def white_part(series: np.ndarray, sampling: Sampling, date_variance: np.ndarray) -> np.ndarray:
    """The part of each (series, dates) that is air: white in time, with these relative variances.

    Offset, rate and height are never filtered. Bending, wandering and seasonal motion are kept as
    far as each series shows evidence for them: the models are averaged by marginal likelihood.
    """
    time_yr = sampling.time_yr - sampling.time_yr[0]
    fixed = np.column_stack([np.ones(time_yr.size), time_yr, sampling.design()[:, 0]])
    left, singular, _ = np.linalg.svd(fixed)
    contrasts = left[:, np.count_nonzero(singular > 1e-9 * singular[0]) :]
    freedom = contrasts.shape[1]
    projected = series @ contrasts
    noise = (contrasts.T * date_variance) @ contrasts

    def scaled(kernel: np.ndarray) -> np.ndarray:
        reduced = contrasts.T @ kernel @ contrasts
        return reduced * freedom / np.trace(reduced)

    earlier, later = np.minimum.outer(time_yr, time_yr), np.maximum.outer(time_yr, time_yr)
    bend, walk = scaled(earlier**2 * (3 * later - earlier)), scaled(earlier)
    season = contrasts.T @ np.cos(2 * np.pi * (later - earlier)) @ contrasts
    shapes = [level * bend for level in _BEND_LEVELS] + [level * walk for level in _WALK_LEVELS]

    steps = contrasts.T @ np.tril(np.ones((time_yr.size, time_yr.size)))[:, 2:-1]
    projected = _without_step(projected, steps, noise + 10 * bend + 0.5 * season)
    total, weight_sum = np.zeros_like(projected), np.zeros(len(series))
    top = np.full(len(series), -np.inf)
    for shape, level in itertools.product(shapes, _SEASON_LEVELS):
        covariance = noise + shape + level * season
        solved = projected @ np.linalg.inv(covariance)
        misfit = np.maximum(np.einsum("ij,ij->i", solved, projected), 1e-12)
        evidence = -0.5 * (freedom * np.log(misfit) + np.linalg.slogdet(covariance)[1])
        new_top = np.maximum(top, evidence)
        fade, weight = np.exp(top - new_top), np.exp(evidence - new_top)
        total = total * fade[:, None] + solved * weight[:, None]
        weight_sum, top = weight_sum * fade + weight, new_top
    return (total / weight_sum[:, None]) @ contrasts.T * date_variance


def _without_step(series: np.ndarray, steps: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Take out a sudden, lasting change where one is beyond doubt, so that it is not smoothed."""
    precision = np.linalg.inv(covariance)
    strength = np.einsum("ij,ij->j", steps, precision @ steps)
    sizes = series @ precision @ steps / strength
    best = np.argmax(sizes**2 * strength, axis=1)
    size = sizes[np.arange(len(series)), best]
    explained = size**2 * strength[best]
    rest = (np.einsum("ij,ij->i", series @ precision, series) - explained) / len(covariance)
    return series - (size * (explained > _STEP_SIGMAS**2 * rest))[:, None] * steps.T[best]


def date_variances(xy_m: np.ndarray, air_rad: np.ndarray) -> np.ndarray:
    """How rough each date's air is beside the others', from differences between near places."""
    near = cKDTree(xy_m).query(xy_m, k=[min(12, len(xy_m))])[1][:, 0]
    variance = np.mean((air_rad - air_rad[near]) ** 2, axis=0)
    if not variance.mean() > 0:
        return np.ones(variance.size)
    # Few places give a poor estimate, so it is drawn toward equal variances.
    doubt = 0.15 + 30 / (30 + len(xy_m))
    return (variance / variance.mean() + doubt) / (1 + doubt)


def structure_function(xy_m: np.ndarray, residual_rad: np.ndarray) -> np.ndarray:
    """Rows of distance and the mean squared difference of (points, dates) residuals over it."""
    generator = np.random.default_rng(0)
    first = generator.integers(len(xy_m), size=6000)
    second = generator.integers(len(xy_m), size=first.size)
    second[::3] = cKDTree(xy_m).query(xy_m[first[::3]], k=[min(6, len(xy_m))])[1][:, 0]
    first, second = first[first != second], second[first != second]
    distance_m = np.hypot(*(xy_m[first] - xy_m[second]).T)
    squared = np.mean((residual_rad[first] - residual_rad[second]) ** 2, axis=1)
    bins = np.array_split(np.argsort(distance_m), min(15, distance_m.size))
    distances, means = np.array([[distance_m[b].mean(), squared[b].mean()] for b in bins]).T
    return np.array([distances, np.maximum.accumulate(means)])
