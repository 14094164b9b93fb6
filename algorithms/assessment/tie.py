"""The correction that brings radar onto the survey's datum, and how well it predicts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import ProcessingError
from .matching import rates_mm_yr

_LEAST_FOR_PLANE = 4
_LEAST_WIDTH = 0.05  # Of the benchmarks' length: narrower than this, they lie on a line.


@dataclass(frozen=True)
class Tie:
    centre_m: np.ndarray
    terms_mm: np.ndarray  # (1 or 3, epochs): at the centre, then per metre east and north.
    before_mm_yr: np.ndarray  # Radar minus survey at each benchmark,
    after_mm_yr: np.ndarray  # the same once tied,
    left_out_mm_yr: np.ndarray  # and once tied by the other benchmarks alone.

    def correction_mm(self, x_m: np.ndarray, y_m: np.ndarray) -> np.ndarray:
        """What to add at these places, shaped (places, epochs)."""
        return _design(x_m, y_m, self.centre_m)[:, : len(self.terms_mm)] @ self.terms_mm


def fit_tie(
    xy_m: np.ndarray, time_yr: np.ndarray, misfit_mm: np.ndarray, *, plane: bool, history: bool
) -> Tie:
    """`misfit_mm` is survey minus radar, (benchmarks, epochs), and NaN where they do not meet."""
    centre_m = xy_m.mean(axis=0)
    if plane:
        _check_spread(xy_m - centre_m)
    design = _design(xy_m[:, 0], xy_m[:, 1], centre_m)[:, : 3 if plane else 1]
    rates = rates_mm_yr(time_yr, misfit_mm)
    if history:
        target_mm = np.array([_extended(time_yr, *row) for row in zip(misfit_mm, rates)])
    else:
        target_mm = np.outer(rates, time_yr)
    inverse = np.linalg.pinv(design)
    terms_mm = inverse @ (target_mm - target_mm[:, :1])
    after = rates_mm_yr(time_yr, design @ terms_mm - misfit_mm)
    # Leaving a row out of least squares divides its residual by one minus its leverage.
    spare = 1 - np.einsum("ij,ji->i", design, inverse)
    return Tie(centre_m, terms_mm, -rates, after, after / np.where(spare > 1e-9, spare, np.nan))


def _design(x_m: np.ndarray, y_m: np.ndarray, centre_m: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(x_m)), x_m - centre_m[0], y_m - centre_m[1]])


def _extended(time_yr: np.ndarray, misfit_mm: np.ndarray, rate: float) -> np.ndarray:
    """Dates that the survey does not reach follow the misfit's own straight line."""
    seen = np.isfinite(misfit_mm)
    line_mm = misfit_mm[seen].mean() + rate * (time_yr - time_yr[seen].mean())
    return np.where(seen, misfit_mm, line_mm)


def _check_spread(offsets_m: np.ndarray) -> None:
    if len(offsets_m) >= _LEAST_FOR_PLANE:
        length, width = np.linalg.svd(offsets_m, compute_uv=False)
        if width > _LEAST_WIDTH * length:
            return
    raise ProcessingError(
        f"A plane needs {_LEAST_FOR_PLANE} benchmarks that do not lie on a line, and these "
        f"{len(offsets_m)} cannot fix one",
        "Choose the correction 'offset', or add benchmarks around the site.",
    )
