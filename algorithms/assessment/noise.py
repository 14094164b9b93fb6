"""Each series' noise, taken as first-order autoregressive from reading to reading.

One series shows little of noise that wanders over months, yet that is what misleads a trend. So a
layer's typical correlation is measured over many series, and none is assumed to have less.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..jit import kernel

FLOOR_MM = 0.01  # No survey is better, and exact series must not divide by zero.
SEASONAL_SPAN_YR = 1.5  # A shorter series cannot tell a yearly cycle from a bend.
_MAX_CORRELATION = 0.95
_MIN_FREEDOM = 2.0
_READINGS_PER_TERM = 5
_MAX_TERMS = 6
_MOTION_TERMS, _SLOW_TERMS = 4, 3  # Polynomials that may be motion, and the next, taken as noise.
_LEAST_SAMPLE, _LEAST_READ = 30, 0.9


@dataclass(frozen=True)
class Noise:
    """One value for each series; NaN where there are too few readings to tell."""

    sd_mm: np.ndarray
    correlation: np.ndarray
    freedom: np.ndarray  # Effective degrees of freedom.

    def of_sum(self, weights: np.ndarray) -> np.ndarray:
        """The standard deviation of each series' readings summed with these weights."""
        shaped = np.broadcast_to(weights, (len(self.sd_mm), weights.shape[-1]))
        return self.sd_mm * np.sqrt(_sum_variance(np.ascontiguousarray(shaped), self.correlation))


def as_series(series_mm: np.ndarray, time_yr: np.ndarray) -> np.ndarray:
    """Contiguous float64, shaped (series, epochs), with NaN for anything not finite."""
    series = np.array(series_mm, dtype=np.float64, order="C", ndmin=2)
    if series.ndim != 2 or series.shape[1] != len(time_yr):
        raise ValueError(f"Expected series shaped (points, {len(time_yr)}), got {series.shape}")
    series[np.isinf(series)] = np.nan
    return series


def serial_correlation(
    lag_one: np.ndarray, count: np.ndarray, terms: np.ndarray | int, least: float = 0.0
) -> np.ndarray:
    """The noise's correlation from that of residuals, which fitting `terms` terms has lowered."""
    unbiased = (count * np.nan_to_num(lag_one) + terms) / np.maximum(count - terms - 2, 1)
    # A handful of readings cannot show strong correlation, only suggest it by chance.
    most = np.minimum(_MAX_CORRELATION, (count - terms) / 20)
    return np.maximum(np.minimum(unbiased, most), np.nan_to_num(least))


def typical_correlation(series_mm: np.ndarray, time_yr: np.ndarray) -> float:
    """The correlation that gives slow noise the share it has in the median series.

    Series with many gaps are left out. Too few series, or too short, give NaN.
    """
    series = as_series(series_mm, time_yr)
    shared = np.isfinite(series).sum(axis=0) >= np.isfinite(series).sum(axis=0).max() / 2
    series, time_yr = series[:, shared], time_yr[shared]
    series = series[np.isfinite(series).mean(axis=1) >= _LEAST_READ]
    if len(series) < _LEAST_SAMPLE or len(time_yr) < 3:
        return np.nan
    for row in np.flatnonzero(np.isnan(series).any(axis=1)):
        seen = np.isfinite(series[row])
        series[row] = np.interp(time_yr, time_yr[seen], series[row, seen])
    count, span_yr = len(time_yr), time_yr[-1] - time_yr[0]
    scaled = 2 * (time_yr - time_yr[0]) / span_yr - 1
    terms = np.polynomial.legendre.legvander(scaled, _MOTION_TERMS + _SLOW_TERMS - 1)
    if span_yr >= SEASONAL_SPAN_YR:
        cycle = 2 * np.pi * time_yr
        terms = np.column_stack([np.cos(cycle), np.sin(cycle), terms])
    spare = count - terms.shape[1]
    if spare < _MOTION_TERMS:
        return np.nan
    basis = np.ascontiguousarray(np.linalg.qr(terms)[0].T)
    # Motion that the points share, or share in proportion to their rates, is not noise.
    common = np.column_stack([np.ones(len(series)), series @ (scaled - scaled.mean())])
    series = series - common @ np.linalg.lstsq(common, series, rcond=None)[0]
    shares = series @ basis.T
    slow = (shares[:, -_SLOW_TERMS:] ** 2).mean(axis=1)
    fast = ((series - shares @ basis) ** 2).sum(axis=1) / spare
    ratio = np.median(slow / np.maximum(fast, 100 * FLOOR_MM**2))
    trials = np.linspace(0, _MAX_CORRELATION, 20)
    held = np.array([_sum_variance(basis, np.full(len(basis), trial)) for trial in trials])
    expected = held[:, -_SLOW_TERMS:].mean(axis=1) / (count - held.sum(axis=1)) * spare
    expected *= special.fdtri(_SLOW_TERMS, spare, 0.5)
    return round(float(np.interp(ratio, np.maximum.accumulate(expected), trials)), 2)


def effective_freedom(
    count: np.ndarray, terms: np.ndarray | int, correlation: np.ndarray
) -> np.ndarray:
    """Degrees of freedom, reduced because the correlation is itself an estimate."""
    spare = count - terms
    reduced = np.maximum(spare * (1 - correlation) / (1 + correlation), _MIN_FREEDOM)
    return np.where(spare > 0, np.minimum(reduced, spare), np.nan)


def student(freedom: np.ndarray, probability: float) -> np.ndarray:
    """Student's quantile, interpolated in 1/freedom: the exact one costs more than a fit."""
    inverse = np.linspace(1e-4, 1, 101)
    return np.exp(
        np.interp(1 / freedom, inverse, np.log(special.stdtrit(1 / inverse, probability)))
    )


def estimate_noise(
    series_mm: np.ndarray, time_yr: np.ndarray, least_correlation: float = 0.0
) -> Noise:
    """The scatter about a smooth trend. Motion that the trend cannot follow counts as noise."""
    series = as_series(series_mm, time_yr)
    count = np.isfinite(series).sum(axis=1)
    terms = np.clip(count // _READINGS_PER_TERM + 1, 2, _MAX_TERMS)
    squares, lag_one = _detrend(series, np.asarray(time_yr, dtype=np.float64), terms)
    correlation = serial_correlation(lag_one, count, terms, least_correlation)
    # A smooth trend absorbs more than its share of correlated noise.
    absorbed = np.minimum(terms * (1 + correlation) / (1 - correlation), (count + terms) / 2)
    spare = np.where(count > terms, count - absorbed, np.nan)
    sd = np.maximum(np.sqrt(squares / spare), FLOOR_MM)
    return Noise(sd, correlation, effective_freedom(count, terms, correlation))


def roughness_noise(series_mm: np.ndarray, time_yr: np.ndarray, correlation: float) -> Noise:
    """The noise of a given correlation that explains how far readings lie from their neighbours.

    For alarms: brisk motion, such as a tunnel's passing, must not be able to pass for noise.
    """
    series = as_series(series_mm, time_yr)
    spare = np.isfinite(series).sum(axis=1) - 2.0
    spare[spare < 1] = np.nan
    shown = (1 - correlation) * (3 - correlation) / 3
    variance = _roughness(series, np.asarray(time_yr, dtype=np.float64)) / (spare * shown)
    sd = np.maximum(np.sqrt(variance), FLOOR_MM)
    # Neighbouring differences share their readings, which about halves the information.
    return Noise(sd, np.full(len(series), correlation), (spare + 1) / 2)


@kernel
def _roughness(series: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Sums of squared departures from the line between neighbours, scaled as for white noise."""
    squares = np.zeros(len(series))
    for point, values in enumerate(series):
        first = middle = -1
        for last in range(len(values)):
            if np.isfinite(values[last]):
                if first >= 0:
                    part = (time[middle] - time[first]) / (time[last] - time[first])
                    line = values[first] + part * (values[last] - values[first])
                    squares[point] += (values[middle] - line) ** 2 / (1 + part**2 + (1 - part) ** 2)
                first, middle = middle, last
    return squares


@kernel
def _detrend(
    series: np.ndarray, time: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals' sum of squares and lag-one correlation, by orthogonal polynomials."""
    squares, lag_one = np.full(len(series), np.nan), np.zeros(len(series))
    for point in range(len(series)):
        seen = np.isfinite(series[point])
        rest, at = series[point][seen], time[seen]
        if len(rest) <= terms[point]:
            continue
        at = (at - at[0]) / (at[-1] - at[0])
        before, basis, norm_before = np.zeros(len(at)), np.ones(len(at)), 1.0
        for _ in range(terms[point]):
            norm = share = centre = 0.0
            for i in range(len(at)):
                norm += basis[i] ** 2
                share += basis[i] * rest[i]
                centre += basis[i] ** 2 * at[i]
            for i in range(len(at)):
                rest[i] -= share / norm * basis[i]
                following = (at[i] - centre / norm) * basis[i] - norm / norm_before * before[i]
                before[i], basis[i] = basis[i], following
            norm_before = norm
        squares[point] = (rest * rest).sum()
        lag_one[point] = (rest[1:] * rest[:-1]).sum() / (squares[point] + 1e-30)
    return squares, lag_one


@kernel
def _sum_variance(weights: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    variance = np.zeros(len(weights))
    for point in range(len(weights)):
        carried = 0.0
        for weight in weights[point]:
            variance[point] += weight * (weight + 2 * carried)
            carried = correlation[point] * (carried + weight)
    return variance
