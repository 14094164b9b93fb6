"""The steps for distributed scatterers: choosing neighbours, and linking phase over them."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..blocks import plan_blocks, run_blocks
from ..epochs import epoch_names
from ..errors import InputError
from ..io.raster import band_names, raster_grid, read_bands, read_raster, require_quantity
from ..job import Job
from ..model import Stack, Window
from ..scatterers.homogeneous import count_neighbours, fashps, kolmogorov_smirnov
from ..scatterers.linking import link_pixels
from ..scatterers.same_motion import motion_halo, same_motion
from ..settings.stack import LinkSettings, NeighbourSettings
from ..timeseries.sampling import LEAST_DATES
from .select_persistent import CLASSES, MEAN_AMPLITUDE, POINT_TARGET, radar_writer
from .stack_images import load_prepared, read_scenes
from .step import folder_step

COUNTS, MASKS, LINKED, GOODNESS = "neighbours", "neighbour_masks", "linked_phase", "goodness_of_fit"


def step_raster(folder: Path, name: str, stack: Stack, step: str) -> Path:
    """One of an earlier step's rasters, checked to belong to this stack."""
    path, remedy = folder / f"{name}.tif", f"Give the output of '{step}' for this stack."
    if not path.is_file():
        raise InputError(f"It has no {path.name}", remedy, folder)
    about = require_quantity(path, name, remedy=remedy)
    shape = stack.grid.window.shape if stack.grid else None
    if (about.epochs, about.origin, raster_grid(path).window.shape) != (
        stack.epochs,
        stack.origin,
        shape,
    ):
        raise InputError("It was made from another stack", remedy, path)
    return path


def _block_side(stack: Stack) -> int:
    """Blocks shrink as dates grow, so that each takes about as long."""
    return max(64, int(900 / len(stack.scenes) ** 0.5))


@folder_step
def select_homogeneous(
    source: Path, persistent: Path, settings: NeighbourSettings, *, out: Path, job: Job
) -> None:
    stack, grid = load_prepared(source)
    mean, classes = (
        step_raster(persistent, name, stack, "Select persistent scatterers")
        for name in (MEAN_AMPLITUDE, CLASSES)
    )
    halo, side = motion_halo(settings.window), int(1.5 * _block_side(stack))
    blocks = plan_blocks(grid.window, 20 * len(stack.scenes) + 300, job, largest=side, halo=halo)
    rows = [f"window row {row}" for row in range(settings.window)]
    word = np.uint16 if settings.window <= 16 else np.uint32
    with (
        radar_writer(out, COUNTS, stack, grid, job) as counts,
        radar_writer(out, MASKS, stack, grid, job, bands=rows, dtype=word, scratch=True) as masks,
    ):
        results = run_blocks(_select, blocks, stack, mean, classes, settings, job=job)
        for window, (count, mask) in zip(blocks, results):
            counts.write(window, count)
            masks.write(window, mask)


def _select(
    window: Window, stack: Stack, mean_path: Path, classes: Path, settings: NeighbourSettings
) -> tuple[np.ndarray, np.ndarray]:
    size = settings.window
    halo = motion_halo(size) if settings.selection == "motion" else size // 2
    outer = window.padded(halo, halo)
    mean = read_raster(mean_path, outer)
    unusable = np.isnan(mean[window.inside(outer)])
    # Point targets and their side lobes have histories of their own, and are nobody's neighbours.
    mean[read_raster(classes, outer) >= POINT_TARGET] = np.nan
    if settings.selection == "fashps":
        masks = fashps(mean, len(stack.scenes), size)
    elif settings.selection == "ks":
        masks = kolmogorov_smirnov(np.abs(read_scenes(stack, outer)) + 0 * mean[:, :, None], size)
    else:
        slc = read_scenes(stack, outer)
        slc[np.isnan(mean)] = 0
        masks = same_motion(slc, mean, size)
    count = np.where(unusable, np.nan, np.maximum(count_neighbours(masks), 1)).astype(np.float32)
    return count, np.ascontiguousarray(np.moveaxis(masks, 2, 0))


@folder_step
def link_phase(
    source: Path, neighbours: Path, settings: LinkSettings, *, out: Path, job: Job
) -> None:
    """linked_phase.tif has a band for each date: first date × conj(that date), where accepted."""
    stack, grid = load_prepared(source)
    masks = step_raster(neighbours, MASKS, stack, "Select homogeneous pixels")
    size = len(band_names(masks))
    if settings.neighbours >= size**2:
        raise InputError(
            f"A window of {size} × {size} cannot hold more than {settings.neighbours} neighbours",
            "Lower --min-neighbours, or widen --window.",
        )
    blocks = plan_blocks(
        grid.window, 48 * len(stack.scenes) + 200, job, largest=_block_side(stack), halo=size // 2
    )
    accepted = 0
    with (
        radar_writer(out, GOODNESS, stack, grid, job) as goodness,
        radar_writer(
            out, LINKED, stack, grid, job, bands=epoch_names(stack.epochs), scratch=True
        ) as linked,
    ):
        results = run_blocks(_link, blocks, stack, masks, size, settings, job=job)
        for window, (phase_rad, fit, count) in zip(blocks, results):
            linked.write(window, phase_rad)
            goodness.write(window, fit)
            accepted += count
    job.count(distributed_candidates=accepted)


def _link(
    window: Window, stack: Stack, masks_path: Path, size: int, settings: LinkSettings
) -> tuple[np.ndarray, np.ndarray, int]:
    masks = np.ascontiguousarray(np.moveaxis(read_bands(masks_path, window), 0, 2), dtype=np.uint32)
    rows, cols = np.nonzero(count_neighbours(masks) > settings.neighbours)
    slc = read_scenes(stack, window.padded(size // 2, size // 2))
    linked = link_pixels(slc, masks, rows, cols, settings.estimator)
    known = linked.phasors != 0
    long_enough = known.sum(axis=1) >= LEAST_DATES
    goodness = np.full(window.shape, np.nan, dtype=np.float32)
    goodness[rows, cols] = np.where(long_enough, linked.goodness, 0)

    kept = np.flatnonzero(long_enough & (linked.goodness > settings.goodness))
    phasors, known = linked.phasors[kept], known[kept]
    first = phasors[np.arange(kept.size), known.argmax(axis=1), None]
    phase_rad = np.full((len(stack.scenes), *window.shape), np.nan, dtype=np.float32)
    phase_rad[:, rows[kept], cols[kept]] = np.where(
        known, np.angle(first * phasors.conj()), np.nan
    ).T
    return phase_rad, goodness, kept.size
