"""Importing, decomposing and comparing a million points: time and peak memory."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from .measure import Figure, command_cost

POINTS, DATES, SIDE_M = 1_000_000, 30, 20_000
_CORNER = np.array([200_000, 2_470_000])
_CRS = ("--table-crs", "EPSG:32650")
_DAYS = [date(2020, 1, 1) + timedelta(days=24 * k) for k in range(DATES)]


def _write_track(path: Path, los_east: float) -> Path:
    generator = np.random.default_rng(int(los_east > 0))
    with path.open("w") as file:
        file.write("x,y,los_east,los_up," + ",".join(f"{day:%Y%m%d}" for day in _DAYS) + "\n")
        for _ in range(POINTS // 10_000):
            xy = _CORNER + generator.uniform(0, SIDE_M, (10_000, 2))
            series_mm = generator.normal(-0.5 * np.arange(DATES), 2, (len(xy), DATES))
            rows = np.hstack([xy, np.tile([los_east, 0.8], (len(xy), 1)), series_mm])
            np.savetxt(file, rows, "%.1f", ",")
    return path


def _write_levelling(path: Path) -> Path:
    places = _CORNER + np.random.default_rng(2).uniform(0, SIDE_M, (500, 2))
    rows = [
        f"B{index},{x},{y},{day},{-0.625 * k}"
        for index, (x, y) in enumerate(places)
        for k, day in list(enumerate(_DAYS))[::4]
    ]
    path.write_text("\n".join(["benchmark,x,y,date,level_mm", *rows]))
    return path


def run(folder: Path) -> Iterator[Figure]:
    first, second = folder / "ascending.gpkg", folder / "descending.gpkg"
    levelling = _write_levelling(folder / "levelling.csv")
    command_cost(["import", _write_track(folder / "d.csv", 0.6), *_CRS, "--out", second])
    commands = {
        "Import": ["import", _write_track(folder / "a.csv", -0.6), *_CRS, "--out", first],
        "Decompose two of": ["decompose", first, second, "--out", folder / "decomposed"],
        "Compare 500 benchmarks with": ["compare", first, levelling, *_CRS, "--out", folder / "c"],
    }
    for name, words in commands.items():
        cost = command_cost(words)
        yield Figure(f"{name} {POINTS:,} points × {DATES} dates", cost.wall_s, "s")
        yield Figure("  peak memory", cost.peak_gb, "GB")
