"""The arc network: fit each arc in time, adjust robustly, and unwrap what is left in space."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree

from ..blocks import plan_chunks, run_blocks, run_whole
from ..conventions import wrap_rad
from ..job import Job
from ..unwrapping.points import PointNetwork
from .periodogram import Periodogram

_NEAREST = 8
_LEAST_ARCS = 2
_MISCLOSURE_RAD = 0.35  # RMS over the dates. Arcs that are unwrapped alike close exactly.
_REWEIGHTINGS = 5


@dataclass(frozen=True)
class Arcs:
    ends: np.ndarray  # (arcs, 2): tail and head.
    coefficients: np.ndarray  # Head minus tail, on the periodogram's basis.
    coherence: np.ndarray

    def take(self, which: np.ndarray) -> Arcs:
        return Arcs(self.ends[which], self.coefficients[which], self.coherence[which])


@dataclass(frozen=True)
class Adjustment:
    cluster: np.ndarray  # For each point: which group it is tied into, or -1.
    model_rad: np.ndarray  # (points, dates), from an arbitrary point of its group.
    arcs: int
    rejected_arcs: int


def adjust_network(
    xy_m: np.ndarray, phase_rad: np.ndarray, periodogram: Periodogram, max_length_m: float, job: Job
) -> Adjustment:
    """`phase_rad` is (points, dates) and wrapped."""
    alive = np.arange(len(xy_m))
    # Noisy points can wall good ones apart, so the survivors of one round are joined afresh.
    for start, end in ((0, 0.45), (0.45, 0.9)):
        ends = alive[run_whole(_connect, xy_m[alive], max_length_m, job=job)]
        with job.part(start, end):
            arcs = _fit_arcs(ends, phase_rad, periodogram, job)
        arcs = arcs.take(arcs.coherence > 0)
        alive = np.unique(arcs.ends)
    kept, cluster, coefficients = run_whole(_adjust, arcs, len(xy_m), len(phase_rad.T), job=job)
    model_rad = (coefficients @ periodogram.basis.T).astype(np.float32)
    return Adjustment(cluster, model_rad, kept, len(ends) - kept)


def _connect(xy_m: np.ndarray, max_length_m: float) -> np.ndarray:
    """Delaunay edges, which reach across gaps, and nearest neighbours, for redundancy."""
    count = len(xy_m)
    if count < 2:
        return np.empty((0, 2), dtype=np.int64)
    mesh = PointNetwork(xy_m[:, 0], xy_m[:, 1])
    near = cKDTree(xy_m).query(xy_m, k=list(range(2, min(_NEAREST + 1, count) + 1)))[1]
    tail = np.concatenate([mesh.tail, np.repeat(np.arange(count), near.shape[1])]).astype(np.int64)
    head = np.concatenate([mesh.head, near.ravel()]).astype(np.int64)
    keys = np.unique(np.minimum(tail, head) * count + np.maximum(tail, head))
    ends = np.column_stack(np.divmod(keys, count))
    return ends[np.hypot(*(xy_m[ends[:, 1]] - xy_m[ends[:, 0]]).T) <= max_length_m]


def _fit_arcs(ends: np.ndarray, phase_rad: np.ndarray, periodogram: Periodogram, job: Job) -> Arcs:
    dates, terms = periodogram.basis.shape
    chunks = plan_chunks(len(ends), 20 * dates, job, largest=100_000 // dates)
    arcs = Arcs(ends, np.empty((len(ends), terms), np.float32), np.empty(len(ends), np.float32))
    fits = run_blocks(_fit_chunk, chunks, ends, phase_rad, periodogram, job=job, local=True)
    for chunk, fitted in zip(chunks, fits):
        arcs.coefficients[chunk], arcs.coherence[chunk] = fitted
    return arcs


def _fit_chunk(
    chunk: slice, ends: np.ndarray, phase_rad: np.ndarray, periodogram: Periodogram
) -> tuple[np.ndarray, np.ndarray]:
    difference = phase_rad[ends[chunk, 1]] - phase_rad[ends[chunk, 0]]
    fit = periodogram.fit(difference)
    # Pinning one date's cycles to zero makes sound arcs close exactly round every loop.
    middle = difference.shape[1] // 2
    pinned = fit.unwrapped_rad - (fit.unwrapped_rad - difference)[:, middle, None]
    return pinned @ periodogram.basis, fit.coherence


def _adjust(arcs: Arcs, points: int, dates: int) -> tuple[int, np.ndarray, np.ndarray]:
    """Reweighted least squares toward the L1 solution, which leaves errors on the bad arcs."""
    arcs = _prune(arcs, points)
    trust = 1 / (1.05 - arcs.coherence)
    misclosure = np.zeros(len(trust))
    for _ in range(_REWEIGHTINGS):
        solved = _solve(arcs, trust / np.maximum(misclosure, _MISCLOSURE_RAD / 10), points)
        closing = solved[arcs.ends[:, 1]] - solved[arcs.ends[:, 0]] - arcs.coefficients
        misclosure, before = np.linalg.norm(closing, axis=1) / np.sqrt(dates), misclosure
        if np.array_equal(misclosure > _MISCLOSURE_RAD, before > _MISCLOSURE_RAD):
            break
    arcs = _prune(arcs.take(misclosure <= _MISCLOSURE_RAD), points)
    tied = np.bincount(arcs.ends.ravel(), minlength=points) > 0
    solved = _solve(arcs, 1 / (1.05 - arcs.coherence), points)
    return len(arcs.ends), np.where(tied, _clusters(arcs, points), -1), solved


def _prune(arcs: Arcs, points: int) -> Arcs:
    """Drop points that hang by one arc, which nothing can check."""
    while True:
        degree = np.bincount(arcs.ends.ravel(), minlength=points)
        checked = (degree[arcs.ends] >= _LEAST_ARCS).all(axis=1)
        if checked.all():
            return arcs
        arcs = arcs.take(checked)


def _clusters(arcs: Arcs, points: int) -> np.ndarray:
    graph = sparse.coo_matrix((np.ones(len(arcs.ends)), arcs.ends.T), shape=(points, points))
    return connected_components(graph, directed=False)[1]


def _solve(arcs: Arcs, weights: np.ndarray, points: int) -> np.ndarray:
    count = len(arcs.ends)
    incidence = sparse.csr_matrix(
        (np.tile([-1.0, 1.0], count), arcs.ends.ravel(), np.arange(0, 2 * count + 1, 2)),
        shape=(count, points),
    )
    held = np.zeros(points)
    held[np.unique(_clusters(arcs, points), return_index=True)[1]] = 1
    weighted = incidence.T @ sparse.diags(weights)
    normal = (weighted @ incidence + sparse.diags(held)).tocsc()
    factors = splu(
        normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    return factors.solve(weighted @ arcs.coefficients)


def unwrap_residuals(
    xy_m: np.ndarray, phase_rad: np.ndarray, model_rad: np.ndarray, job: Job
) -> np.ndarray:
    """Unwrapped phase of one group's points: the model, plus its residual unwrapped in space."""
    mesh = run_whole(PointNetwork, xy_m[:, 0], xy_m[:, 1], job=job)
    residuals = list(wrap_rad(phase_rad - model_rad).T)
    unwrapped = run_blocks(mesh.unwrap, residuals, job=job, local=True)
    return model_rad + np.column_stack([column.astype(np.float32) for column in unwrapped])
