"""Kernels that fit offset + amplitude × shape, where the shape has one free parameter.

The shapes are tabulated once for all series, a row for each value of the parameter, so a trial
fit is an interpolation and a few sums. Offset and amplitude are solved exactly at each trial.
"""

from __future__ import annotations

import numpy as np

from ..jit import kernel, vector_kernel
from .noise import FLOOR_MM

NODES = 12  # The best fit, then curves from one end of the confidence region to the other.
ROW, OFFSET, AMPLITUDE, CENTRE, SLACK, SPREAD = range(6)  # What is kept of each node.
_COARSE = 13
_GOLDEN = 0.381966


@kernel
def _load(
    values: np.ndarray, correlation: float, seen: np.ndarray, white: np.ndarray
) -> tuple[int, float, float, float]:
    """Gather and whiten the readings: their count, mean, sum of squares, and the mean's weight."""
    count = 0
    for epoch in range(len(values)):
        if np.isfinite(values[epoch]):
            seen[count] = epoch
            count += 1
    if count < 2:
        return count, np.nan, np.nan, np.nan
    first, rest = np.sqrt(1 - correlation**2), 1 - correlation
    weight = first**2 + (count - 1) * rest**2
    white[0] = first * values[seen[0]]
    total = first * white[0]
    for i in range(1, count):
        white[i] = values[seen[i]] - correlation * values[seen[i - 1]]
        total += rest * white[i]
    mean, squares = total / weight, 0.0
    for i in range(count):
        white[i] -= mean * (rest if i else first)
        squares += white[i] ** 2
    return count, mean, squares, weight


@vector_kernel
def _trial(row: float, problem: tuple) -> tuple[float, float, float, float]:
    """The misfit and amplitude at this row, and the shape's mean and sum of squares."""
    table, seen, white, shape, count, correlation, squares, weight = problem
    below = max(0, min(int(row), len(table) - 2))
    above, part = min(below + 1, len(table) - 1), row - below
    if count == table.shape[1]:
        for i in range(count):
            shape[i] = table[below, i] + part * (table[above, i] - table[below, i])
    else:
        for i in range(count):
            low = table[below, seen[i]]
            shape[i] = low + part * (table[above, seen[i]] - low)
    total = power = cross = 0.0
    for i in range(count - 1):
        value = shape[i + 1] - correlation * shape[i]
        total += value
        power += value * value
        cross += value * white[i + 1]
    first = 1 - correlation**2
    centre = (first * shape[0] + (1 - correlation) * total) / weight
    spread = max(power + first * shape[0] ** 2 - weight * centre**2, 1e-12)
    cross += np.sqrt(first) * shape[0] * white[0]
    return max(squares - cross**2 / spread, 0.0), cross / spread, centre, spread


@kernel
def _search(problem: tuple, coarse: np.ndarray, tolerance: float) -> tuple[float, float]:
    """The best row and its misfit: a coarse scan, kept in `coarse`, then golden sections."""
    step = (len(problem[0]) - 1) / (_COARSE - 1)
    for i in range(_COARSE):
        coarse[i] = _trial(i * step, problem)[0]
    at = int(np.argmin(coarse))
    left, right = max(at - 1, 0), min(at + 1, _COARSE - 1)
    low, best, high = left * step, at * step, right * step
    at_low, least, at_high = coarse[left], coarse[at], coarse[right]
    for _ in range(40):
        if max(at_low, at_high) - least < tolerance * (least / problem[4] + FLOOR_MM**2):
            break
        upward = high - best > best - low
        row = best + _GOLDEN * ((high if upward else low) - best)
        misfit = _trial(row, problem)[0]
        if misfit < least:
            row, best, misfit, least, upward = best, row, least, misfit, not upward
        if upward:
            high, at_high = row, misfit
        else:
            low, at_low = row, misfit
    return best, least


@kernel
def _edge(
    problem: tuple, coarse: np.ndarray, best: float, least: float, allowed: float, side: int
) -> float:
    """The furthest row on one side whose misfit exceeds the least by no more than `allowed`."""
    step = (len(problem[0]) - 1) / (_COARSE - 1)
    # The root of the excess is nearly linear in the row, so false position converges at once.
    inner, at_inner, outer, at_outer = best, -1.0, np.nan, np.nan
    for i in range(_COARSE):
        index = _COARSE - 1 - i if side > 0 else i
        if (index * step - best) * side <= 0:
            break
        excess = np.sqrt(max(coarse[index] - least, 0.0) / allowed) - 1
        if excess <= 0:
            inner, at_inner = index * step, excess
            break
        outer, at_outer = index * step, excess
    if np.isnan(outer):
        return inner
    row = inner
    for _ in range(12):
        row = inner + (outer - inner) * at_inner / (at_inner - at_outer)
        excess = np.sqrt(max(_trial(row, problem)[0] - least, 0.0) / allowed) - 1
        if abs(excess) < 0.01:
            break
        if excess < 0:
            inner, at_inner = row, excess
        else:
            outer, at_outer = row, excess
    return row


@kernel
def best_fits(
    series: np.ndarray, table: np.ndarray, correlation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' least misfit, and the lag-one correlation of what that fit leaves."""
    misfit, lag_one = np.full(len(series), np.nan), np.zeros(len(series))
    epochs = series.shape[1]
    seen, white, shape = np.empty(epochs, np.int64), np.empty(epochs), np.empty(epochs)
    coarse = np.empty(_COARSE)
    for point in range(len(series)):
        count, mean, squares, weight = _load(series[point], correlation[point], seen, white)
        if count < 3:
            continue
        problem = (table, seen, white, shape, count, correlation[point], squares, weight)
        best, misfit[point] = _search(problem, coarse, 0.5)
        _, amplitude, centre, _ = _trial(best, problem)
        before = power = cross = 0.0
        for i in range(count):
            rest = series[point, seen[i]] - mean - amplitude * (shape[i] - centre)
            power += rest * rest
            cross += rest * before
            before = rest
        lag_one[point] = cross / (power + 1e-30)
    return misfit, lag_one


@kernel
def confidence_regions(
    series: np.ndarray, table: np.ndarray, correlation: np.ndarray, margin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes across the curves whose misfit is within `margin` (a share) of the least.

    Returns the nodes, shaped (6, NODES, series), and for each series its least misfit, the excess
    allowed, the weight of its mean, and the misfits of a constant and of the table's first row.
    A NaN margin skips a series.
    """
    nodes = np.full((6, NODES, len(series)), np.nan)
    fits = np.full((5, len(series)), np.nan)
    epochs = series.shape[1]
    seen, white, shape = np.empty(epochs, np.int64), np.empty(epochs), np.empty(epochs)
    coarse = np.empty(_COARSE)
    across = (1 - np.cos(np.linspace(0, np.pi, NODES - 1))) / 2
    for point in range(len(series)):
        count, mean, squares, weight = _load(series[point], correlation[point], seen, white)
        if count < 3 or np.isnan(margin[point]):
            continue
        problem = (table, seen, white, shape, count, correlation[point], squares, weight)
        best, least = _search(problem, coarse, 0.02)
        allowed = margin[point] * max(least, count * FLOOR_MM**2)
        low = _edge(problem, coarse, best, least, allowed, -1)
        high = _edge(problem, coarse, best, least, allowed, 1)
        for node in range(NODES):
            row = low + (high - low) * across[node - 1] if node else best
            misfit, amplitude, centre, spread = _trial(row, problem)
            nodes[ROW, node, point], nodes[AMPLITUDE, node, point] = row, amplitude
            nodes[OFFSET, node, point] = mean - amplitude * centre
            nodes[CENTRE, node, point], nodes[SPREAD, node, point] = centre, spread
            nodes[SLACK, node, point] = max(least + allowed - misfit, 0.0)
        fits[0, point], fits[1, point] = least, allowed
        fits[2, point], fits[3, point] = weight, squares
        fits[4, point] = coarse[0]
    return nodes, fits
