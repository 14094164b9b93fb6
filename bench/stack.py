"""The whole DSI chain, files to points, on simulated sites: beside dolphin, and as it grows."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from pathlib import Path

from ..algorithms.job import Job
from ..algorithms.settings.site import SiteSettings
from ..algorithms.workflows.chain import read_run
from ..algorithms.workflows.simulate_site import simulate_site
from .linking import dolphin_pixels_per_second
from .measure import Cost, Figure, command_cost


def chain_cost(folder: Path, side: int, dates: int, cores: int = 2) -> tuple[Cost, int]:
    """The cost, and the number of points."""
    site = simulate_site(SiteSettings(side, side, dates), out=folder / "site", job=Job())
    out = folder / "out"
    shutil.rmtree(out, ignore_errors=True)
    flags = ["--dem", site / "dem.tif", "--dem-heights", "ellipsoid"]
    flags += ["--temperature", site / "temperature.csv"]
    for name in ("primary", "reference"):
        flags += [f"--{name}", (site / f"{name}.txt").read_text().strip()]
    cost = command_cost(["stack", site, "--out", out, *flags], cores)
    return cost, read_run(out, "stack")["counts"]["points"]


def run(folder: Path) -> Iterator[Figure]:
    chain_cost(folder, 100, 40)  # Compiles the kernels.
    dolphin_s = 1e6 / max(dolphin_pixels_per_second(folder).values())
    (two, points), (one, _) = chain_cost(folder, 1000, 22), chain_cost(folder, 1000, 22, cores=1)
    yield Figure(f"1000 × 1000 × 22 ({points:,} points), on two cores", two.wall_s, "s")
    yield Figure("  CPU time", two.cpu_s, "s")
    yield Figure("  over dolphin's for phase linking alone", two.cpu_s / dolphin_s, "×", at_most=1)
    yield Figure("  peak memory", two.peak_gb, "GB", at_most=2)
    yield Figure("  speed on two cores over one", one.wall_s / two.wall_s, "×", at_least=1.7)

    (short, _), (long, _) = chain_cost(folder, 300, 22), chain_cost(folder, 300, 220)
    yield Figure(
        "300 × 300: time for 220 dates over 22", long.wall_s / short.wall_s, "×", at_most=15
    )
    yield Figure("  peak memory", long.peak_gb, "GB")
    city, points = chain_cost(folder, 3200, 22)
    name = f"3200 × 3200 × 22 ({points:,} points): time over 1000 × 1000"
    yield Figure(name, city.wall_s / two.wall_s, "×", at_most=12)
    yield Figure("  peak memory", city.peak_gb, "GB", at_most=4)
