"""Along a runway, railway or seawall: differential settlement and change of gradient."""

from __future__ import annotations

import numpy as np

from .point_group import PointGroup

STATIONS_PER_BASE = 2


def station_chainages_m(length_m: float, base_m: float) -> np.ndarray:
    spacing_m = base_m / STATIONS_PER_BASE
    return np.arange(round(length_m / spacing_m) + 1) * spacing_m


def line_fields(
    chainage_m: np.ndarray, group: PointGroup, length_m: float, base_m: float
) -> dict[str, np.ndarray]:
    """Values at stations half a base length apart, each from the points nearest to it.

    Slopes use the points' mean chainage, not the station's, so uneven cover does not bend a ramp.
    A value that needs a station without points is NaN: gaps are never bridged.
    """
    stations = station_chainages_m(length_m, base_m)
    nearest = np.rint(chainage_m * STATIONS_PER_BASE / base_m).astype(int)
    nearest = np.minimum(nearest, len(stations) - 1)
    counts = np.bincount(nearest, minlength=len(stations))

    def means(values: np.ndarray) -> np.ndarray:
        totals = np.zeros((len(stations), values.shape[1]))
        np.add.at(totals, nearest, values)
        return totals / np.where(counts, counts, np.nan)[:, None]

    series, at = means(group.series_mm), means(chainage_m[:, None])
    # Scatter is taken about each station's own slope, which is motion and not error.
    moved, aside = group.moved_mm[:, None], chainage_m[:, None] - at[nearest]
    moved = moved - means(moved)[nearest]
    slope = means(moved * aside) / np.maximum(means(aside**2), 1e-9)
    spare = np.where(counts > 2, counts - 2, np.nan)
    variance = means((moved - slope[nearest] * aside) ** 2) / spare[:, None]

    def summed(weights: dict[int, np.ndarray | float]) -> tuple[np.ndarray, np.ndarray]:
        total = sum(_shifted(series, by) * weight for by, weight in weights.items())
        spatial = sum(_shifted(variance, by) * weight**2 for by, weight in weights.items())
        measure = group.measure_series(np.asarray(total), np.sqrt(spatial)[:, 0], spare)
        return measure.value, measure.sd

    across = 1 / (_shifted(at, 1) - _shifted(at, -1))
    ahead, behind = 1 / (_shifted(at, 2) - at), 1 / (at - _shifted(at, -2))
    stretch = 2 * base_m / (_shifted(at, 2) - _shifted(at, -2))
    bend = {-2: stretch * behind, 0: -stretch * (ahead + behind), 2: stretch * ahead}
    fields = {"chainage": stations, "points": counts}
    fields["settlement"], fields["settlement_sd"] = summed({0: 1.0})
    gradient, gradient_sd = summed({-1: -across, 1: across})
    fields["differential"], fields["differential_sd"] = gradient * base_m, gradient_sd * base_m
    fields["gradient"], fields["gradient_sd"] = gradient, gradient_sd
    fields["gradient_change"], fields["gradient_change_sd"] = summed(dict(bend))
    return fields


def _shifted(values: np.ndarray, by: int) -> np.ndarray:
    """Each station's neighbour `by` stations ahead, and NaN past the ends."""
    padded = np.pad(values, ((abs(by), abs(by)), (0, 0)), constant_values=np.nan)
    return padded[abs(by) + by :][: len(values)]
