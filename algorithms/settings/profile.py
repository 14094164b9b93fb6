"""Settings of a profile along a line."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from .options import Settings, choice, group, number, optional, text


@dataclass(frozen=True)
class CorridorSettings(Settings):
    width_m: float = number(
        0.0,
        "WIDTH",
        "Corridor width (m; 0: auto)",
        low=0,
        help="Half lies on each side. 0: about three points, or a fiftieth of the length.",
    )
    spacing_m: float = number(
        0.0,
        "SPACING",
        "Station spacing (m; 0: auto)",
        low=0,
        help="0: about that of the points, or a hundredth of the length.",
    )
    surface: str = choice(
        "all",
        "SURFACE",
        "Points to use",
        ("all", "ground", "structure"),
        help="For layers that have the field 'surface'.",
    )
    curve: str = choice(
        "smooth", "CURVE", "Fitted curve", ("smooth", "linear", "quadratic", "cubic", "none")
    )
    smoothing_m: float = number(
        0.0,
        "SMOOTHING",
        "Smoothing length (m; 0: auto)",
        low=0,
        help="The SD of the smooth curve's Gaussian weights. 0: one station.",
    )


@dataclass(frozen=True)
class ProfileSettings(Settings):
    corridor: CorridorSettings = group(CorridorSettings)
    field: str | None = text(
        None,
        "FIELD",
        "Field to profile",
        help="Default: the velocity, or else the last date or the raster's value.",
    )
    zones: Path | None = optional(
        "polygons", "ZONES", "Zones", help="Such as geology; each station is given its zone."
    )
    zone_field: str | None = text(None, "ZONE_FIELD", "Field that names the zones")
