"""Settings of a profile along a line."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from .options import Settings, choice, group, number, optional, text


@dataclass(frozen=True)
class CorridorSettings(Settings):
    width_m: float = number(
        30.0, "WIDTH", "Corridor width (m)", low=0.01, help="Half of it lies on each side."
    )
    spacing_m: float = number(10.0, "SPACING", "Station spacing (m)", low=0.01)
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
        20.0,
        "SMOOTHING",
        "Smoothing length (m)",
        low=0.01,
        help="The standard deviation of the smooth curve's Gaussian weights.",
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
