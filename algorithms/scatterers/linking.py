"""Phase linking: one consistent history for each distributed scatterer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .covariance import LANES, compressed_covariances, covariances, empty_batches, triangle
from .estimators import estimate_phasors
from .homogeneous import count_neighbours

MAX_WHOLE_DATES = 36  # Longer stacks go by mini-stacks, whose cost grows only linearly.
_MINI_STACK_DATES = 20
_PIXELS_PER_CALL = 16 * LANES


@dataclass(frozen=True)
class Linked:
    phasors: np.ndarray  # (pixels, dates): the echo's phase, up to a constant; zero where unknown.
    goodness: np.ndarray


def link_pixels(
    slc: np.ndarray, masks: np.ndarray, rows: np.ndarray, cols: np.ndarray, estimator: str
) -> Linked:
    """Link the pixels at `rows` and `cols` of `masks`, given in raster order.

    `slc` is (rows, cols, dates) with a halo of half a window.
    """
    looks = count_neighbours(masks)[rows, cols]
    dates = slc.shape[2]
    if dates <= MAX_WHOLE_DATES:
        return _link_whole(slc, masks, rows, cols, looks, estimator)

    edges = np.linspace(0, dates, -(-dates // _MINI_STACK_DATES) + 1).round().astype(np.int64)
    parts = [
        _link_whole(slc[:, :, start:end], masks, rows, cols, looks, estimator)
        for start, end in zip(edges, edges[1:])
    ]
    phasors = np.hstack([part.phasors for part in parts])
    fits = np.column_stack([part.goodness for part in parts])
    goodness = np.empty(rows.size, dtype=np.float32)
    slc = np.ascontiguousarray(slc, dtype=np.complex64)
    for start in range(0, rows.size, _PIXELS_PER_CALL):
        some = slice(start, start + _PIXELS_PER_CALL)
        batches = empty_batches(looks[some].size, triangle(len(parts)))
        compressed_covariances(slc, masks, rows[some], cols[some], phasors[some], edges, batches)
        datums, datum_fit = estimate_phasors(batches, looks[some], len(parts), estimator)
        phasors[some] *= np.repeat(datums, np.diff(edges), axis=1)
        used = datums != 0
        mean_fit = (fits[some] * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
        goodness[some] = np.where(used.sum(axis=1) > 1, np.minimum(mean_fit, datum_fit), mean_fit)
    return Linked(phasors, goodness)


def _link_whole(
    slc: np.ndarray,
    masks: np.ndarray,
    rows: np.ndarray,
    cols: np.ndarray,
    looks: np.ndarray,
    estimator: str,
) -> Linked:
    dates = slc.shape[2]
    phasors = np.empty((rows.size, dates), dtype=np.complex64)
    goodness = np.empty(rows.size, dtype=np.float32)
    for part, batches in covariances(slc, masks, rows, cols):
        phasors[part], goodness[part] = estimate_phasors(batches, looks[part], dates, estimator)
    return Linked(phasors, goodness)
