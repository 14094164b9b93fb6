"""Acceleration, the yearly cycle, and the date at which a series changed its rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy import special

from ..conventions import DAYS_PER_YEAR, years_since
from ..jit import kernel
from ..settings.assessment import ChangeSettings
from .noise import (
    FLOOR_MM,
    SEASONAL_SPAN_YR,
    as_series,
    effective_freedom,
    estimate_noise,
    serial_correlation,
)
from .period import Estimate

MIN_READINGS = 8
_SEASONAL_READINGS = 14
_EDGE = 3  # Readings that a change needs on each side.


@dataclass(frozen=True)
class Change:
    """One value for each series. NaN where it cannot be told, or no change is significant."""

    acceleration_mm_yr2: Estimate
    seasonal_mm: Estimate  # Half of the range from trough to peak.
    peak_day: np.ndarray  # Of the year, where the cycle is significant.
    probability: np.ndarray  # That a steady series would show so strong a change at any date.
    time_yr: np.ndarray  # Of the change, since the first epoch.
    rate_before_mm_yr: np.ndarray
    rate_after_mm_yr: np.ndarray
    rate_change_sd_mm_yr: np.ndarray


def find_change(
    series_mm: np.ndarray,
    epochs: Sequence[datetime],
    settings: ChangeSettings,
    least_correlation: float = 0.0,
) -> Change:
    """Test a straight line against one with a bend, both with a yearly cycle if long enough."""
    time = years_since(epochs)
    series = as_series(series_mm, time)
    seen = np.isfinite(series)
    count = seen.sum(axis=1)
    span = time[::-1][seen[:, ::-1].argmax(axis=1)] - time[seen.argmax(axis=1)]
    terms = np.where((span >= SEASONAL_SPAN_YR) & (count >= _SEASONAL_READINGS), 4, 2)
    new_year = epochs[0].replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    angle = 2 * np.pi * years_since(epochs, new_year)
    design = np.array([np.ones_like(time), time, np.cos(angle), np.sin(angle)])

    lag_one = _fit(series, design, terms, np.zeros(len(series)))[-1]
    # Smooth motion that one bend cannot follow would pass for correlated noise, and hide itself.
    least = np.nan_to_num(least_correlation)
    own = np.minimum(
        serial_correlation(lag_one, count, terms + 2), estimate_noise(series, time).correlation
    )
    correlation = np.maximum(own, least)
    results = _fit(series, design, terms, correlation)
    date, before, bend, bend_sd, length, acceleration, acceleration_sd = results[:7]
    cosine, sine, seasonal_sd = results[7:10]
    # The layer's correlation is well known; only what a series adds to it is in doubt.
    freedom = effective_freedom(count, terms + 2, (correlation - least) / (1 - correlation * least))
    probability = _anywhere(np.abs(bend / bend_sd), length, freedom)
    level = settings.false_alarm_percent / 100
    changed = (probability < level) & (np.abs(bend) >= settings.min_change_mm_yr)
    amplitude = np.hypot(cosine, sine)
    cyclic = special.fdtrc(2, freedom, (amplitude / seasonal_sd) ** 2 / 2) < level
    peak_day = 1 + np.floor(np.arctan2(sine, cosine) / (2 * np.pi) % 1 * DAYS_PER_YEAR)
    return Change(
        Estimate(acceleration, acceleration_sd),
        Estimate(amplitude, seasonal_sd),
        np.where(cyclic, peak_day, np.nan),
        probability,
        *(np.where(changed, value, np.nan) for value in (date, before, before + bend, bend_sd)),
    )


def _anywhere(score: np.ndarray, length: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The chance that the best of all dates scores this high, by Hotelling's tube formula.

    `length` is the angle through which the bend's direction turns as its date moves.
    """
    crossings = length / np.pi * (1 + score**2 / freedom) ** ((1 - freedom) / 2)
    return np.minimum(2 * special.stdtr(freedom, -score) + crossings, 1)


@kernel
def _whiten(values: np.ndarray, correlation: float) -> np.ndarray:
    white = np.empty(len(values))
    white[0] = values[0] * np.sqrt(1 - correlation**2)
    for i in range(1, len(values)):
        white[i] = values[i] - correlation * values[i - 1]
    return white


@kernel
def _project_out(vector: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Remove orthonormal rows from `vector`, in place, and return its share of each."""
    shares = np.zeros(len(basis))
    for row in range(len(basis)):
        for i in range(len(vector)):
            shares[row] += basis[row, i] * vector[i]
        for i in range(len(vector)):
            vector[i] -= shares[row] * basis[row, i]
    return shares


@kernel
def _orthonormal(design: np.ndarray, correlation: float) -> tuple[np.ndarray, np.ndarray]:
    """The whitened design's basis, and the matrix that turns shares of it into coefficients."""
    basis, inverse = np.empty(design.shape), np.zeros((len(design), len(design)))
    for row in range(len(design)):
        vector = _whiten(design[row], correlation)
        shares = _project_out(vector, basis[:row])
        norm = np.sqrt((vector * vector).sum())
        for i in range(len(vector)):
            basis[row, i] = vector[i] / norm
        inverse[row, row] = 1 / norm
        for term in range(row):
            inverse[term, row] = -(inverse[term, :row] * shares).sum() / norm
    return basis, inverse


@kernel
def _best_bend(
    time: np.ndarray, rest: np.ndarray, basis: np.ndarray, correlation: float
) -> tuple[int, float]:
    """The reading at which a bend explains most, by running sums, and the tube's length."""
    terms, keep = len(basis), 1 - correlation
    sums, moments = np.zeros(terms + 1), np.zeros(terms + 1)  # Of the basis, then of `rest`.
    shares, shares_before = np.zeros(terms + 1), np.zeros(terms + 1)
    count = total = power = norm_before = length = most = 0.0
    best = _EDGE
    for at in range(len(time) - 2, _EDGE - 2, -1):
        # Bending one reading earlier adds a constant to the whitened ramp, and one new value.
        gap = time[at + 1] - time[at]
        step = keep * gap
        overlap = power + step * total
        power += 2 * step * total + count * step**2 + gap**2
        total += count * step + gap
        count += 1
        for term in range(terms + 1):
            value = basis[term, at + 1] if term < terms else rest[at + 1]
            moments[term] += step * sums[term] + gap * value
            sums[term] += value
            shares_before[term], shares[term] = shares[term], moments[term]
        norm = np.sqrt(max(power - (shares[:terms] ** 2).sum(), 1e-30))
        if count > _EDGE:
            turn = (overlap - (shares[:terms] * shares_before[:terms]).sum()) / (norm * norm_before)
            length += np.arccos(min(max(turn, -1.0), 1.0))
        if count >= _EDGE and abs(shares[terms]) / norm > most:
            best, most = at, abs(shares[terms]) / norm
        norm_before = norm
    return best, length


@kernel
def _with_term(
    term: np.ndarray, rest: np.ndarray, basis: np.ndarray
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """Add a whitened term: its coefficient and norm, its shares of the basis, and the residual."""
    shares = _project_out(term, basis)
    norm = np.sqrt((term * term).sum())
    coefficient = (term * rest).sum() / norm**2
    return coefficient, norm, shares, rest - coefficient * term


@kernel
def _fit(
    series: np.ndarray, design: np.ndarray, terms: np.ndarray, correlation: np.ndarray
) -> np.ndarray:
    """Rows as `find_change` unpacks them; the last is the residuals' lag-one correlation."""
    results = np.full((11, len(series)), np.nan)
    for point in range(len(series)):
        seen = np.flatnonzero(np.isfinite(series[point]))
        if len(seen) < MIN_READINGS:
            continue
        time, carry, out = design[1][seen], correlation[point], results[:, point]
        basis, inverse = _orthonormal(design[: terms[point]][:, seen], carry)
        rest = _whiten(series[point][seen], carry)
        fitted = _project_out(rest, basis)
        spare = len(seen) - terms[point] - 1

        square = _whiten((time - time.mean()) ** 2 / 2, carry)
        out[5], norm, shares, left = _with_term(square, rest, basis)
        curved_sd = max(np.sqrt((left * left).sum() / spare), FLOOR_MM)
        out[6] = curved_sd / norm
        if terms[point] > 2:
            for row in (2, 3):
                out[5 + row] = (inverse[row] * (fitted - out[5] * shares)).sum()
            leak = ((inverse[2] * shares).sum() ** 2 + (inverse[3] * shares).sum() ** 2) / norm**2
            out[9] = curved_sd * np.sqrt(((inverse[2:] ** 2).sum() + leak) / 2)

        at, out[4] = _best_bend(time, rest, basis, carry)
        ramp = _whiten(np.maximum(time - time[at], 0.0), carry)
        out[2], norm, shares, left = _with_term(ramp, rest, basis)
        out[0], out[1] = time[at], (inverse[1] * (fitted - out[2] * shares)).sum()
        out[3] = max(np.sqrt((left * left).sum() / spare), FLOOR_MM) / norm
        out[10] = (left[1:] * left[:-1]).sum() / ((left * left).sum() + 1e-30)
    return results
