"""Which scattered points stand for the reference. Coordinates are in metres."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.polygons import Rings, inside_polygons

_NEIGHBOURS = 12


def nearest_point(xy_m: np.ndarray, place_m: Sequence[float]) -> tuple[int, float]:
    """The index of the point nearest to a place, and its distance."""
    distance_m = np.hypot(*(xy_m - np.asarray(place_m)).T)
    index = int(np.argmin(distance_m))
    return index, float(distance_m[index])


def points_inside(xy_m: np.ndarray, polygons: Sequence[Rings]) -> np.ndarray:
    return np.flatnonzero(inside_polygons(polygons, xy_m[:, 0], xy_m[:, 1]))


def steadiest_point(xy_m: np.ndarray, coherence: np.ndarray, rate: np.ndarray | None = None) -> int:
    """A coherent point among coherent ones that, given rates (up positive), sink least.

    That is the best guess on settling ground, but only a guess: radar measures differences.
    """
    _, near = cKDTree(xy_m).query(xy_m, k=list(range(1, min(_NEIGHBOURS, len(xy_m)) + 1)))
    score = coherence + coherence[near].mean(axis=1)
    if rate is not None:
        # Not the very highest rates, which may be heave or noise.
        local = np.median(rate[near], axis=1)
        low, high = np.percentile(local, [75, 90], method="nearest")
        agrees = np.abs(rate - local) <= np.percentile(np.abs(rate - local), 75)
        score = score + 4 * ((local >= low) & (local <= high)) + 2 * agrees
    return int(np.argmax(score))


def companions(
    xy_m: np.ndarray, rate: np.ndarray, index: int, *, radius_m: float, tolerance: float
) -> np.ndarray:
    """The points near one point that move as it does; averaging them lowers its own noise."""
    near = np.hypot(*(xy_m - xy_m[index]).T) <= radius_m
    return np.flatnonzero(near & (np.abs(rate - rate[index]) <= tolerance))
