"""Settings of phase unwrapping on rasters."""

from __future__ import annotations

from dataclasses import dataclass

from .options import Settings, choice, integer, number


@dataclass(frozen=True)
class UnwrapSettings(Settings):
    method: str = choice(
        "flow",
        "METHOD",
        "Unwrapping method",
        ("flow", "branch-cut"),
        help="Minimum-cost flow copes with noise; Goldstein's branch cuts leave more untied.",
        advanced=True,
    )
    looks: float | None = number(
        None,
        "LOOKS",
        "Independent looks in the coherence",
        low=1,
        help="Taken from the file when it says.",
        advanced=True,
    )
    min_coherence: float = number(
        0.2,
        "TIE_COHERENCE",
        "Least coherence that ties ground together",
        low=0,
        high=1,
        help="Measured over 7 × 7 pixels, less the bias of few looks.",
        advanced=True,
    )
    min_pixels: int = integer(
        100, "MIN_COMPONENT", "Smallest connected component (pixels)", low=1, advanced=True
    )
    tile_size: int = integer(
        1024,
        "TILE_SIZE",
        "Unwrapping tile (pixels)",
        low=192,
        high=8192,
        help="Larger rasters are unwrapped in overlapping tiles of at most this side.",
        advanced=True,
    )
