"""Unwrapping in time: the rate, height and thermal coefficient that best explain wrapped phase."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.special import i0e, i1e

from ..jit import vector_kernel
from .sampling import Sampling

FALSE_ALARM = 1e-3  # The chance that random phase is accepted.
_STEP_RAD = 0.8  # RMS phase between neighbouring cells of the search.
_MAX_CELLS = 401
_CONVINCING = 0.9
_PEAKS = 4
_TWO_PI = np.float32(2 * math.pi)


@dataclass(frozen=True)
class SearchLimits:
    """How far two nearby points may differ, either way."""

    rate_rad_yr: float
    height_m: float
    thermal_rad_c: float
    least_coherence: float


@dataclass(frozen=True)
class Fit:
    unwrapped_rad: np.ndarray  # (series, dates)
    coherence: np.ndarray  # Zero where the fit is not accepted.


class Periodogram:
    """Fits the model of `Sampling.design` to differences of phase between nearby points."""

    def __init__(self, sampling: Sampling, limits: SearchLimits) -> None:
        self.basis = orth(sampling.design())
        self._edges = sampling.segments()
        runs = [sampling.time_yr[start:end] for start, end in zip(self._edges, self._edges[1:])]
        time_yr = np.concatenate([run - run.mean() for run in runs])
        # Beyond half a cycle between the closest dates, rates alias.
        fastest = min(limits.rate_rad_yr, math.pi / np.median(np.diff(sampling.time_yr)))
        rates = _trials(time_yr, fastest)
        heights = _trials(sampling.height_rad_m * sampling.has_height, limits.height_m)
        thermals = _trials(sampling.temperature_c * sampling.has_thermal, limits.thermal_rad_c)
        self._rates = _tables(rates)
        self._cells = _tables(
            (heights[:, :, None] + thermals[:, None, :]).reshape(len(time_yr), -1)
        )

        free = self.basis.shape[1] - 1
        trials = rates.shape[1] ** len(runs) * heights.shape[1] * thermals.shape[1]
        by_chance = [chance_coherence(len(time_yr), free, count) for count in (1, trials)]
        self.least_direct, self.least_searched = np.maximum(by_chance, limits.least_coherence)

    def fit(self, phase_rad: np.ndarray, *, search: bool = True) -> Fit:
        """`phase_rad` is (series, dates), with NaN for a missing date.

        Series that nearly fit as they are skip the search, which is most of the cost.
        """
        if phase_rad.shape[1:] != (len(self.basis),):
            raise ValueError(f"Expected (series, {len(self.basis)}), got {phase_rad.shape}")
        unwrapped = np.array(phase_rad, dtype=np.float32, order="C")
        coherence = np.empty(len(unwrapped), dtype=np.float32)
        thresholds = np.array([self.least_direct, self.least_searched if search else 2.0])
        basis = np.ascontiguousarray(self.basis.T, dtype=np.float32)
        _fit(unwrapped, basis, self._edges, self._rates, self._cells, thresholds, coherence)
        return Fit(unwrapped, coherence)


def chance_coherence(dates: int, free: int, trials: float) -> float:
    """The coherence that random phase passes with probability FALSE_ALARM.

    Large deviations give the chance for one model; each of the `free` parameters multiplies it
    by the number of independent values that it can take, since refining reaches two cells.
    """
    concentration = np.geomspace(0.3, 300, 400)
    coherence = i1e(concentration) / i0e(concentration)
    rate = concentration * (coherence - 1) - np.log(i0e(concentration))
    sharpness = np.sqrt(dates * concentration * coherence / (2 * math.pi))
    log_chance = math.log(2 * trials) + free * np.log(2 * np.maximum(sharpness, 1)) - dates * rate
    passed = np.flatnonzero(log_chance > math.log(FALSE_ALARM))
    return float(
        coherence[min(passed[-1] + 1, coherence.size - 1)] if passed.size else coherence[0]
    )


def _trials(column: np.ndarray, limit: float) -> np.ndarray:
    """Phase (dates, trials) for evenly spaced values of one parameter, zero among them."""
    steps = min(math.ceil(limit * column.std() / _STEP_RAD), _MAX_CELLS // 2)
    return np.outer(column, np.arange(-steps, steps + 1) * limit / max(steps, 1))


def _tables(phase_rad: np.ndarray) -> np.ndarray:
    return np.array([np.cos(phase_rad), np.sin(phase_rad), phase_rad], dtype=np.float32)


@vector_kernel
def _fit(
    phase: np.ndarray,
    basis: np.ndarray,
    edges: np.ndarray,
    rates: np.ndarray,
    cells: np.ndarray,
    thresholds: np.ndarray,
    coherence: np.ndarray,
) -> None:
    dates = phase.shape[1]
    model, best, residual = np.empty((3, dates), dtype=np.float32)
    whole = np.array([0, dates])
    for index in range(len(phase)):
        series = phase[index]
        model[:] = 0
        _align(series, model, whole)
        quality = _refine(series, model, basis, residual)
        best[:] = model
        coherence[index] = quality if quality >= thresholds[0] else 0
        if quality < max(_CONVINCING, thresholds[0]) and thresholds[1] <= 1:
            power, rate_index = _search(series, edges, rates, cells)
            for _ in range(min(_PEAKS, power.size)):
                cell = np.argmax(power)
                power[cell] = -1
                for segment in range(edges.size - 1):
                    for k in range(edges[segment], edges[segment + 1]):
                        model[k] = cells[2, k, cell] + rates[2, k, rate_index[segment, cell]]
                _align(series, model, edges)
                _join(model, cells[2, :, cell], edges)
                found = _refine(series, model, basis, residual)
                if found > quality + 1e-4:
                    quality, coherence[index] = found, found if found >= thresholds[1] else 0
                    best[:] = model
        for k in range(dates):
            series[k] -= _TWO_PI * np.rint((series[k] - best[k]) / _TWO_PI)


@vector_kernel
def _align(series: np.ndarray, model: np.ndarray, edges: np.ndarray) -> None:
    """Give each segment of the model the offset that fits best."""
    for segment in range(edges.size - 1):
        real = imag = 0.0
        for k in range(edges[segment], edges[segment + 1]):
            if not np.isnan(series[k]):
                real += math.cos(series[k] - model[k])
                imag += math.sin(series[k] - model[k])
        offset = math.atan2(imag, real)
        for k in range(edges[segment], edges[segment + 1]):
            model[k] += offset


@vector_kernel
def _join(model: np.ndarray, not_motion: np.ndarray, edges: np.ndarray) -> None:
    """Shift segments by whole cycles so that the motion runs on across their edges."""
    for edge in edges[1:-1]:
        jump = model[edge] - not_motion[edge] - model[edge - 1] + not_motion[edge - 1]
        for k in range(edge, model.size):
            model[k] -= _TWO_PI * np.rint(jump / _TWO_PI)


@vector_kernel
def _refine(
    series: np.ndarray, model: np.ndarray, basis: np.ndarray, residual: np.ndarray
) -> float:
    """Least squares on the wrapped residual, repeated until it settles; returns the coherence."""
    for _ in range(8):
        for k in range(series.size):
            difference = series[k] - model[k]
            wrapped = difference - _TWO_PI * np.rint(difference / _TWO_PI)
            residual[k] = model[k] + (np.float32(0) if np.isnan(wrapped) else wrapped)
        moved = np.float32(0)
        for k in range(series.size):
            moved -= (residual[k] - model[k]) ** 2
            model[k] = 0
        for term in range(len(basis)):
            weight = np.float32(0)
            for k in range(series.size):
                weight += basis[term, k] * residual[k]
            for k in range(series.size):
                model[k] += weight * basis[term, k]
        for k in range(series.size):
            moved += (residual[k] - model[k]) ** 2
        if abs(moved) < 1e-2:
            break
    total, seen = 0.0, 0
    for k in range(series.size):
        if not np.isnan(series[k]):
            total += math.cos(series[k] - model[k])
            seen += 1
    return total / max(seen, 1)


@vector_kernel
def _search(
    series: np.ndarray, edges: np.ndarray, rates: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell of height and thermal coefficient: its power, and each segment's best rate."""
    count = cells.shape[2]
    power = np.zeros(count, dtype=np.float32)
    rate_index = np.zeros((edges.size - 1, count), dtype=np.int32)
    real, imag, best = (
        np.empty(count, np.float32),
        np.empty(count, np.float32),
        np.empty(count, np.float32),
    )
    known = ~np.isnan(series)
    cosine = np.where(known, np.cos(series), np.float32(0))
    sine = np.where(known, np.sin(series), np.float32(0))
    for segment in range(edges.size - 1):
        best[:] = -1
        for rate in range(rates.shape[2]):
            real[:], imag[:] = 0, 0
            for k in range(edges[segment], edges[segment + 1]):
                a = cosine[k] * rates[0, k, rate] + sine[k] * rates[1, k, rate]
                b = sine[k] * rates[0, k, rate] - cosine[k] * rates[1, k, rate]
                for cell in range(count):
                    real[cell] += a * cells[0, k, cell] + b * cells[1, k, cell]
                    imag[cell] += b * cells[0, k, cell] - a * cells[1, k, cell]
            for cell in range(count):
                value = real[cell] * real[cell] + imag[cell] * imag[cell]
                rate_index[segment, cell] = (
                    rate if value > best[cell] else rate_index[segment, cell]
                )
                best[cell] = max(value, best[cell])
        for cell in range(count):
            power[cell] += np.sqrt(best[cell])
    return power, rate_index
