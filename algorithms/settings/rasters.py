"""Settings for turning points into rasters."""

from __future__ import annotations

from dataclasses import dataclass

from .options import Settings, number


@dataclass(frozen=True)
class CellSettings(Settings):
    cell: float | None = number(
        None,
        "CELL",
        "Raster cell size (m)",
        low=0.01,
        help="Default: a little wider than the spacing of the points.",
        advanced=True,
    )
