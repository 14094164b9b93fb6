"""Settings for restating a result against another place or date."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from .options import Settings, number, optional


@dataclass(frozen=True)
class RereferenceSettings(Settings):
    reference: tuple[float, float] | Path | None = optional(
        "place",
        "REFERENCE",
        "New reference",
        help="Ground known not to move: the mean of the points there is held still.",
    )
    radius_m: float = number(
        20.0,
        "REFERENCE_RADIUS",
        "Radius around a reference point (m)",
        low=0.01,
    )
    date: datetime | None = optional(
        "moment", "REFERENCE_DATE", "Zero date", help="The nearest date of the series becomes zero."
    )
