"""From adjusted arcs to a network that candidates can be tied to: unwrap, model, and iterate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..blocks import plan_chunks, run_blocks, run_whole
from ..conventions import wrap_rad
from ..job import Job
from .arcs import Adjustment, unwrap_residuals
from .densify import Densified, Densifier, Network
from .ground_model import model_ground, moves_apart
from .periodogram import SearchLimits
from .sampling import Sampling

_OVERRULING_COHERENCE = 0.96


@dataclass(frozen=True)
class NetworkProblem:
    xy_m: np.ndarray
    phase_rad: np.ndarray  # (points, dates), wrapped.
    sampling: Sampling
    limits: SearchLimits
    reach_m: float
    air_scale_m: float


def solve_network(
    problem: NetworkProblem, adjusted: Adjustment, anchor: int, job: Job
) -> Densifier:
    """Solve the anchor's group. Other groups stay wrapped, as islands, unless they can be tied."""
    xy_m, phase_rad = problem.xy_m, problem.phase_rad.copy()
    tied = adjusted.cluster == adjusted.cluster[anchor]
    with job.part(0, 0.4):
        relative_rad = wrap_rad(phase_rad[tied] - phase_rad[anchor])
        model_rad = adjusted.model_rad[tied] - adjusted.model_rad[anchor]
        phase_rad[tied] = (
            unwrap_residuals(xy_m[tied], relative_rad, model_rad, job) + phase_rad[anchor]
        )

    def modelled(trusted: np.ndarray) -> Densifier:
        at_anchor = int(np.count_nonzero(trusted[:anchor]))
        points = xy_m[trusted], phase_rad[trusted]
        ground = run_whole(
            model_ground, *points, problem.sampling, at_anchor, problem.air_scale_m, job=job
        )
        used = tied | (adjusted.cluster >= 0)
        rules = problem.sampling, problem.limits, problem.reach_m
        return Densifier(Network(*rules, ground, xy_m[used], phase_rad[used], tied[used]))

    # Arcs know nothing of the air or of how the ground bends. Once those are modelled, the points
    # that they lost, or that they tied across a sharp edge, are unwrapped again.
    trusted = tied.copy()
    trusted[tied] = ~moves_apart(xy_m[tied], phase_rad[tied], problem.sampling)
    trusted[anchor] = True
    if trusted.sum() < 3:
        trusted = tied.copy()
    densifier, doubted = modelled(trusted), np.flatnonzero(~trusted)
    if not doubted.size:
        return densifier
    chunks = [
        doubted[chunk]
        for chunk in plan_chunks(doubted.size, 100 * len(problem.sampling), job, largest=1000)
    ]
    with job.part(0.5, 0.9):
        for chunk, again in zip(
            chunks, run_blocks(_retry, chunks, densifier, problem, job=job, local=True)
        ):
            better = np.isfinite(again.unwrapped_rad).all(axis=1)
            better &= ~tied[chunk] | (again.coherence >= _OVERRULING_COHERENCE)
            phase_rad[chunk[better]], tied[chunk[better]] = again.unwrapped_rad[better], True
    return modelled(tied)


def _retry(chunk: np.ndarray, densifier: Densifier, problem: NetworkProblem) -> Densified:
    return densifier(problem.xy_m[chunk], problem.phase_rad[chunk])


def level_heights(densifier: Densifier, xy_m: np.ndarray, phase_rad: np.ndarray) -> Densifier:
    """Put the median height of these candidates' ground points at zero. Phase cannot tell it."""
    network, sample = densifier.network, densifier(xy_m, phase_rad)
    heights_m = sample.height_m[~sample.structure & np.isfinite(sample.height_m)]
    if not heights_m.size:
        return densifier
    level_m, ground = float(np.median(heights_m)), network.ground
    air_rad = ground.air_rad + (level_m * network.sampling.height_rad_m).astype(np.float32)
    ground = replace(ground, height_m=ground.height_m - level_m, air_rad=air_rad)
    return Densifier(replace(network, ground=ground))
