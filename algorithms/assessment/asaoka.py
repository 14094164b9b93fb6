"""Asaoka's construction: each step's settlement against the one before."""

from __future__ import annotations

import numpy as np

from ..jit import kernel


def asaoka_curves(
    series: np.ndarray, time: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The exponential's decay rate, its value at time zero, and its final value.

    Noise in the earlier reading flattens an ordinary regression, which then predicts too little.
    So each step is a mean over its time, and the line is fitted at right angles to itself.
    """
    means, first, step = _step_means(series, time, steps)
    before, after = means[:, :-1], means[:, 1:]
    x, y = (part - part.mean(axis=1, keepdims=True) for part in (before, after))
    slope = np.tan(np.arctan2(2 * (x * y).sum(axis=1), (x * x - y * y).sum(axis=1)) / 2)
    slope[~((slope > 0) & (slope < 1))] = np.nan
    final = (after.mean(axis=1) - slope * before.mean(axis=1)) / (1 - slope)
    decay = -np.log(slope) / step
    # The mean of exp(-decay × time) over all the steps ties the curve to the readings.
    share = np.exp(-decay * first) * (1 - slope**steps) / (decay * step * steps)
    return decay, final + (means.mean(axis=1) - final) / share, final


@kernel
def _step_means(
    series: np.ndarray, time: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means of the readings, joined by straight lines, over equal steps; their start and length."""
    means = np.full((len(series), steps), np.nan)
    first, length = np.full(len(series), np.nan), np.full(len(series), np.nan)
    for point in range(len(series)):
        seen = np.isfinite(series[point])
        values, at = series[point][seen], time[seen]
        if len(at) < 2:
            continue
        first[point], length[point] = at[0], (at[-1] - at[0]) / steps
        i, whole, before = 0, 0.0, 0.0
        for step in range(steps):
            end = at[0] + (step + 1) * length[point]
            while i < len(at) - 2 and at[i + 1] < end:
                whole += (values[i] + values[i + 1]) / 2 * (at[i + 1] - at[i])
                i += 1
            part, slope = end - at[i], (values[i + 1] - values[i]) / (at[i + 1] - at[i])
            area = whole + part * (values[i] + slope * part / 2)
            means[point, step], before = (area - before) / length[point], area
    return means, first, length
