"""Bringing the scenes to one brightness, and finding those that would spoil the result."""

from __future__ import annotations

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..blocks import plan_blocks, run_blocks
from ..epochs import format_moment
from ..errors import InputError
from ..io.raster import read_raster
from ..io.stack_file import save_stack
from ..job import Job
from ..model import Stack, Window
from ..settings.stack import EqualiseSettings
from .stack_images import GAINS, load_prepared, require_dates
from .step import folder_step

SCENE_REPORT = "scenes.csv"
_CELL = 8
_POOR_SHARE = 0.3  # Of the typical scene's squared coherence with its neighbours in time.
_POOR_COVER = 0.8


@folder_step
def equalise_scenes(source: Path, settings: EqualiseSettings, *, out: Path, job: Job) -> None:
    """Record each scene's gain, and report its cover and coherence in scenes.csv."""
    stack, grid = load_prepared(source)
    count = len(stack.scenes)
    blocks = plan_blocks(grid.window, 4 * count + 64, job, largest=256)
    cover, amplitude, squared, cells = sum(
        run_blocks(_measure, blocks, stack, job=job), np.zeros((4, count))
    )
    if not amplitude.all():
        raise InputError(
            "No pixel has data on every date",
            "Leave out the scenes that do not cover the site, with --exclude.",
            stack.scenes[int(np.argmin(cover))].source or source,
        )
    # A scene is judged by the better of its neighbours, so one bad scene does not taint two more.
    with_previous = np.maximum(squared / np.maximum(cells, 1) - 1 / _CELL**2, 0)
    quality = np.maximum(with_previous, np.append(with_previous[1:], 0))
    cover = cover / cover.max()
    poor = (quality < _POOR_SHARE * np.median(quality)) | (cover < _POOR_COVER)
    gains = np.median(amplitude) / amplitude if settings.equalise else np.ones(count)
    _write_report(out / SCENE_REPORT, stack, np.array([gains, cover, np.sqrt(quality)]), poor)

    dropped = poor & settings.drop_poor
    dropped[stack.primary] = False  # Its geometry is the stack's.
    days = np.array([f"{epoch:%Y%m%d}" for epoch in stack.epochs])
    if poor.any():
        dates = ",".join(days[poor])
        action = (
            "They were dropped"
            if (dropped == poor).all()
            else f"Leave them out with --exclude {dates}"
        )
        job.warn(f"Scenes with poor coherence or cover: {dates}. {action}; see {SCENE_REPORT}.")
    kept = np.flatnonzero(~dropped).tolist()
    stack = replace(
        stack,
        scenes=tuple(stack.scenes[index] for index in kept),
        primary=kept.index(stack.primary),
        extra={**stack.extra, GAINS: gains[kept].tolist()},
    )
    require_dates(stack, source)
    job.count(
        scenes=len(kept),
        poor_scenes=int(poor.sum()),
        dropped_scenes=",".join(days[dropped]),
        primary=f"{stack.scenes[stack.primary].epoch:%Y%m%d}",
    )
    save_stack(stack, out)


def _measure(window: Window, stack: Stack) -> np.ndarray:
    """Per scene: valid pixels, summed amplitude, summed squared coherence and its cells."""
    whole = Window(window.row, window.col, *(-(-side // _CELL) * _CELL for side in window.shape))
    totals = np.zeros((4, len(stack.scenes)))
    amplitudes = np.empty((len(stack.scenes), *whole.shape), dtype=np.float32)
    previous = None
    for index, scene in enumerate(stack.scenes):
        image = read_raster(scene.raster, whole)
        amplitudes[index] = np.abs(image)
        unit = image * (1 / amplitudes[index])  # Bright targets must not outvote the ground.
        if previous is not None:
            product = (unit * previous.conj()).reshape(-1, _CELL, whole.cols).sum(axis=1)
            squared = np.abs(product.reshape(-1, _CELL).sum(axis=1) / _CELL**2) ** 2
            totals[2:, index] = np.nansum(squared), np.isfinite(squared).sum()
        previous = unit
    valid = np.isfinite(amplitudes)
    totals[0] = valid.sum(axis=(1, 2))
    totals[1] = amplitudes[:, valid.all(axis=0)].sum(axis=1, dtype=np.float64)
    return totals


def _write_report(path: Path, stack: Stack, measures: np.ndarray, poor: np.ndarray) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["epoch", "baseline_m", "gain", "cover", "coherence", "verdict"])
        for index, scene in enumerate(stack.scenes):
            baseline = "" if scene.baseline_m is None else f"{scene.baseline_m:.1f}"
            verdict = "poor" if poor[index] else "primary" if index == stack.primary else "good"
            figures = [f"{value:.3f}" for value in measures[:, index]]
            table.writerow([format_moment(scene.epoch), baseline, *figures, verdict])
