"""Ties any candidate to the network around it, and splits its phase into its terms."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..jit import vector_kernel
from . import flags
from .ground_model import STRUCTURE_HEIGHT_M, GroundModel
from .periodogram import Periodogram, SearchLimits
from .sampling import LEAST_DATES, Sampling, spans_of

_NEAR = 6
_SURE = 0.93
_NOTABLE_BEND_RAD = 0.2


@dataclass(frozen=True)
class Network:
    sampling: Sampling
    limits: SearchLimits
    reach_m: float
    ground: GroundModel
    xy_m: np.ndarray  # Every network point, on structures and islands too.
    phase_rad: np.ndarray  # Unwrapped where tied, and wrapped on islands.
    tied: np.ndarray


@dataclass(frozen=True)
class Densified:
    """One row for each candidate; `coherence` is zero for those that are not scatterers."""

    unwrapped_rad: np.ndarray
    motion_rad: np.ndarray
    height_m: np.ndarray
    thermal_rad_c: np.ndarray
    noise_rad: np.ndarray
    coherence: np.ndarray
    structure: np.ndarray
    flags: np.ndarray

    def take(self, which: np.ndarray) -> Densified:
        return Densified(*(values[which] for values in vars(self).values()))


@dataclass(frozen=True)
class _Surroundings:
    """The ground model, interpolated to candidates."""

    air_rad: np.ndarray
    motion_rad: np.ndarray
    height_m: np.ndarray


class Densifier:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._ground, self._all = cKDTree(network.ground.xy_m), cKDTree(network.xy_m)
        self._periodogram = functools.lru_cache(maxsize=64)(self._make_periodogram)

    def __call__(self, xy_m: np.ndarray, phase_rad: np.ndarray) -> Densified:
        """`phase_rad` is wrapped, (candidates, dates), and NaN outside each one's own dates."""
        count, dates = phase_rad.shape
        series = np.full((2, count, dates), np.nan, dtype=np.float32)
        numbers = np.full((3, count), np.nan, dtype=np.float32)
        zeros = np.zeros(count, np.float32), np.zeros(count, bool), np.zeros(count, np.int32)
        result = Densified(series[0], series[1], numbers[0], numbers[1], numbers[2], *zeros)
        for members, span in spans_of(phase_rad, LEAST_DATES):
            self._tie(xy_m[members], phase_rad[members, span], span, result, members)
        result.flags[np.isnan(phase_rad).any(axis=1)] |= flags.PARTIAL
        return result

    def _make_periodogram(self, first: int, end: int) -> Periodogram:
        return Periodogram(self.network.sampling.during(slice(first, end)), self.network.limits)

    def _surroundings(self, xy_m: np.ndarray, dates: slice) -> tuple[_Surroundings, np.ndarray]:
        ground = self.network.ground
        distance_m, near = self._ground.query(
            xy_m, k=list(range(1, min(_NEAR, len(ground.xy_m)) + 1))
        )
        # A network point is not its own witness.
        distance_m[distance_m == 0] = 1e6
        nearest_m = distance_m.min(axis=1, keepdims=True)
        weights = 1 / (distance_m**2 + nearest_m**2)
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        around = _Surroundings(
            _blend(ground.air_rad, near, weights)[:, dates],
            _blend(ground.motion_rad, near, weights)[:, dates],
            (ground.height_m[near] * weights).sum(axis=1).astype(np.float32),
        )
        return around, nearest_m[:, 0]

    def _tie(
        self,
        xy_m: np.ndarray,
        phase_rad: np.ndarray,
        dates: slice,
        out: Densified,
        rows: np.ndarray,
    ) -> None:
        network, periodogram = self.network, self._periodogram(dates.start, dates.stop)
        sampling = network.sampling.during(dates)
        around, ground_m = self._surroundings(xy_m, dates)
        height_term = np.outer(around.height_m, sampling.height_rad_m.astype(np.float32))
        like_ground = around.air_rad + around.motion_rad + height_term
        bend = sampling.detrended(around.motion_rad).astype(np.float32)
        unwrapped, coherence = (
            np.full_like(like_ground, np.nan),
            np.zeros(len(xy_m), dtype=np.float32),
        )

        def attempt(which: np.ndarray, expected: np.ndarray, search: bool = True) -> np.ndarray:
            fit = periodogram.fit(phase_rad[which] - expected, search=search)
            better = fit.coherence > coherence[which]
            unwrapped[which[better]] = (fit.unwrapped_rad + expected)[better]
            coherence[which[better]] = fit.coherence[better]
            return which[better]

        # A point moves like the ground, or steadily as a piled building does, or as its neighbour.
        reached = ground_m <= network.reach_m
        attempt(np.flatnonzero(reached), like_ground[reached])
        # Against ground that bends, a steady point can fit well with a cycle slipped at a gap.
        apart = ~(np.ptp(unwrapped - like_ground, axis=1) < np.pi) | (coherence < _SURE)
        steady = np.flatnonzero(reached & apart & (bend.std(axis=1) > _NOTABLE_BEND_RAD))
        attempt(steady, like_ground[steady] - bend[steady])
        which = np.flatnonzero(coherence == 0)
        distance_m, near = self._all.query(xy_m[which], k=2)
        itself = (distance_m[:, 0] == 0).astype(int)
        distance_m, near = (values[np.arange(which.size), itself] for values in (distance_m, near))
        usable = distance_m <= network.reach_m
        which, near = which[usable], near[usable]
        improved = attempt(which, network.phase_rad[near, dates], search=False)
        island = np.intersect1d(improved, which[~network.tied[near]])

        out.coherence[rows] = coherence
        out.flags[rows[island]] = flags.UNCONNECTED
        coherence[island] = 0
        kept = np.flatnonzero(coherence)
        around = _Surroundings(around.air_rad[kept], around.motion_rad[kept], around.height_m[kept])
        _split(
            unwrapped[kept], like_ground[kept], bend[kept], around, sampling, dates, out, rows[kept]
        )


def _split(
    unwrapped_rad: np.ndarray,
    like_ground_rad: np.ndarray,
    bend_rad: np.ndarray,
    around: _Surroundings,
    sampling: Sampling,
    dates: slice,
    out: Densified,
    rows: np.ndarray,
) -> None:
    """Height and thermal motion are measured against the ground nearby, where air cancels.

    So ground that follows the seasons keeps that motion in its series.
    """
    design = sampling.design().astype(np.float32)
    solver = np.linalg.pinv(design.astype(np.float64)).astype(np.float32)
    rejector = np.eye(len(design), dtype=np.float32) - design @ solver
    difference = unwrapped_rad - like_ground_rad
    known = np.isfinite(difference)
    if not known.all():
        difference = np.where(known, difference, np.nanmean(difference, axis=1, keepdims=True))
    variance = ((difference @ rejector) ** 2).sum(axis=1)
    steady_variance = (((difference + bend_rad) @ rejector) ** 2).sum(axis=1)
    steady = steady_variance < 0.8 * variance
    difference[steady] += bend_rad[steady]
    noise_rad = np.sqrt(np.where(steady, steady_variance, variance) / np.trace(rejector))

    above_m, thermal_rad_c = solver[:2] @ difference.T
    height_m = around.height_m + above_m
    terms = np.column_stack([height_m, thermal_rad_c]) @ design[:, :2].T
    out.unwrapped_rad[rows, dates] = unwrapped_rad
    out.motion_rad[rows, dates] = unwrapped_rad - around.air_rad - terms
    out.noise_rad[rows] = noise_rad
    if sampling.has_height:
        out.height_m[rows] = height_m
        height_sd_m = noise_rad * np.linalg.norm(solver[0])
        out.structure[rows] = above_m > np.maximum(STRUCTURE_HEIGHT_M, 2.5 * height_sd_m)
    if sampling.has_thermal:
        out.thermal_rad_c[rows] = thermal_rad_c


@vector_kernel
def _blend(values: np.ndarray, near: np.ndarray, weights: np.ndarray) -> np.ndarray:
    blended = np.zeros((len(near), values.shape[1]), dtype=np.float32)
    for point, neighbour in np.ndindex(near.shape):
        source, weight = near[point, neighbour], weights[point, neighbour]
        for k in range(values.shape[1]):
            blended[point, k] += weight * values[source, k]
    return blended
