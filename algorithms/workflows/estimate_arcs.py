"""The step that solves the arc network on the best points, and models the air and the ground."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..blocks import plan_blocks, run_blocks, run_whole
from ..conventions import UNVERIFIED_REFERENCE, los_mm_per_rad
from ..errors import ProcessingError
from ..io.network_file import NetworkSummary, save_network
from ..io.temperatures import read_temperatures
from ..job import Job
from ..model import Grid, Reference, Stack, Window
from ..settings.stack import ArcSettings
from ..timeseries.arcs import adjust_network
from ..timeseries.joint_estimation import NetworkProblem, level_heights, solve_network
from ..timeseries.periodogram import Periodogram, SearchLimits
from ..timeseries.sampling import Sampling
from .arc_reference import ReferenceChooser
from .candidates import (
    CandidateFiles,
    Candidates,
    candidate_files,
    join_candidates,
    read_candidates,
)
from .stack_images import ground_pixel_m, load_prepared, mean_look, sampling_of
from .step import folder_step

_LEAST_CELL = 8  # Pixels. Closer distributed scatterers share their windows, and so their noise.
_LEAST_CELLS_ACROSS = 16
_LEAST_POINTS = 3
_NOTABLE_OFFSET_M = 10.0
_SAMPLE_VALUES = 500_000


def network_bytes(settings: ArcSettings, grid: Grid, dates: int) -> float:
    """The memory that the network needs at once."""
    points = min(settings.network_points, grid.rows * grid.cols / _LEAST_CELL**2)
    return points * (4000 + 100 * dates)


@folder_step
def estimate_arcs(
    source: Path,
    persistent: Path,
    linked: Path | None,
    settings: ArcSettings,
    kept: Reference | None = None,
    *,
    out: Path,
    job: Job,
) -> None:
    """`kept` is an earlier result's reference, used again if the settings give none."""
    stack, grid = load_prepared(source)
    files = candidate_files(stack, persistent, linked)
    pixel_m, look = ground_pixel_m(stack), mean_look(stack, grid)
    chooser = ReferenceChooser(files, settings, kept, pixel_m, source)
    sampling = _sampling(stack, look, settings, job)
    rad_per_mm = -1 / los_mm_per_rad(stack.wavelength_m)
    limits = SearchLimits(
        settings.rate_mm_yr * rad_per_mm,
        settings.height_m,
        settings.thermal_mm_c * rad_per_mm,
        settings.coherence,
    )
    periodogram = Periodogram(sampling, limits)

    with job.part(0, 0.3):
        nodes, sample = _best_points(files, grid, settings.network_points, job)
    xy_m = nodes.xy_m(pixel_m)
    with job.part(0.3, 0.75):
        adjusted = adjust_network(xy_m, nodes.phase_rad, periodogram, settings.arc_length_m, job)
    if np.count_nonzero(adjusted.cluster >= 0) < _LEAST_POINTS:
        raise ProcessingError(
            f"Of {len(xy_m)} candidates, fewer than {_LEAST_POINTS} are joined by coherent arcs",
            _relax(settings, periodogram) + " More scenes help most.",
            source,
        )
    anchor = chooser.anchor(
        nodes, adjusted.cluster, adjusted.model_rad @ sampling.steady_solver()[0]
    )
    problem = NetworkProblem(
        xy_m,
        nodes.phase_rad,
        sampling,
        limits,
        settings.arc_length_m,
        settings.air_scale_m,
    )
    with job.part(0.75, 0.95):
        densifier = solve_network(problem, adjusted, anchor, job)
    densifier = run_whole(level_heights, densifier, sample.xy_m(pixel_m), sample.phase_rad, job=job)
    datum = run_whole(chooser.datum, densifier, nodes, anchor, job=job)
    if not datum.reference.verified:
        job.warn(f"The result is {UNVERIFIED_REFERENCE}: it may be sinking. Give --reference.")
    if datum.offset_m > max(_NOTABLE_OFFSET_M, 2 * max(pixel_m)):
        job.warn(
            f"The nearest scatterer is {datum.offset_m:.0f} m from the reference given. Check that "
            f"{datum.reference.longitude:.6f},{datum.reference.latitude:.6f} is stable too."
        )
    tied = densifier.network.tied
    if not tied.all():
        job.warn(
            f"{np.count_nonzero(~tied)} network points cannot be tied to the {tied.sum()} joined "
            "to the reference; points there are flagged and have no values. "
            + _relax(settings, periodogram)
        )
    job.count(
        network_points=tied.sum(),
        reference_offset_m=round(datum.offset_m, 1),
        arcs=adjusted.arcs,
        rejected_arcs=adjusted.rejected_arcs,
        coherence_threshold=round(float(periodogram.least_searched), 3),
    )
    summary = NetworkSummary(
        limits,
        settings.arc_length_m,
        pixel_m,
        None if look is None else tuple(look),
        datum.reference,
        tuple(datum.xy_m),
        tuple(datum.motion_rad),
    )
    save_network(densifier.network, summary, out)


def _relax(settings: ArcSettings, periodogram: Periodogram) -> str:
    other = f"lower --min-coherence ({settings.coherence:g})"
    if periodogram.least_searched > settings.coherence:  # Chance sets the threshold, not the user.
        other = "narrow --max-height and --max-rate"
    return f"Raise --max-arc-length ({settings.arc_length_m:g} m) or {other}."


def _sampling(stack: Stack, look: np.ndarray | None, settings: ArcSettings, job: Job) -> Sampling:
    table = settings.thermal.temperature
    temperatures_c = (
        read_temperatures(table, stack.epochs, settings.table.date_order) if table else None
    )
    sampling = sampling_of(stack, look, temperatures_c)
    if not sampling.has_height:
        job.warn(
            "The stack has no baselines, so heights are not estimated, and ground is not told "
            "from structures."
        )
    if table and not sampling.has_thermal:
        job.warn("Thermal motion is not fitted: there are too few dates, or too even a climate.")
        sampling = replace(sampling, temperature_c=np.zeros(len(sampling)))
    return sampling


def _best_points(
    files: CandidateFiles, grid: Grid, most: int, job: Job
) -> tuple[Candidates, Candidates]:
    """The network's points, and an even sample of all the candidates."""
    least = max(1, min(_LEAST_CELL, max(grid.rows, grid.cols) // _LEAST_CELLS_ACROSS))
    pixels, dates = grid.rows * grid.cols, len(files.stack.scenes)
    cell = max(least, math.ceil(math.sqrt(pixels / most)))
    stride = math.ceil(math.sqrt(pixels * dates / _SAMPLE_VALUES))
    blocks = plan_blocks(grid.window, 36 * dates, job, largest=256)
    best, sample = zip(*run_blocks(_thin_block, blocks, files, cell, stride, job=job))
    return _best_of_cells(join_candidates(best), cell), join_candidates(sample)


def _thin_block(
    window: Window, files: CandidateFiles, cell: int, stride: int
) -> tuple[Candidates, Candidates]:
    found = read_candidates(window, files)
    sampled = (found.rows % stride == 0) & (found.cols % stride == 0)
    return _best_of_cells(found, cell), found.take(sampled)


def _best_of_cells(found: Candidates, cell: int) -> Candidates:
    """In each cell, the least noisy candidate that is coherent on every date."""
    whole = np.flatnonzero(np.isfinite(found.phase_rad.sum(axis=1)))
    rows, cols = found.rows[whole], found.cols[whole]
    keys = rows // cell * 2**32 + cols // cell
    # Rounded, so that the last bits of a sum seldom change which is chosen.
    order = np.lexsort((cols, rows, np.round(found.noise_rad[whole], 2), keys))
    return found.take(whole[order[np.unique(keys[order], return_index=True)[1]]])
