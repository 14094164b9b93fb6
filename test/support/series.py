"""Simulated settlement series and point layers, from closed forms."""

from datetime import datetime, timedelta, timezone

import numpy as np

from settlesar.algorithms.io.point_writer import PointWriter
from settlesar.algorithms.io.points import Points
from settlesar.algorithms.model import Description

START = datetime(2020, 1, 6, tzinfo=timezone.utc)
CRS = "EPSG:32650"
EAST, NORTH = 500_000.0, 2_470_000.0


def sampling(count, step_days=12):
    """Epochs, and their times in years."""
    days = np.arange(count) * step_days
    return [START + timedelta(days=float(day)) for day in days], days / 365.25


def noise(seed, shape, sd=3.0, correlation=0.0):
    """Stationary noise along the last axis."""
    values = np.random.default_rng(seed).normal(0, sd, shape)
    for i in range(1, shape[-1]):
        fresh = np.sqrt(1 - correlation**2) * values[..., i]
        values[..., i] = correlation * values[..., i - 1] + fresh
    return values


def zeroed(series):
    """As radar gives it: the first reading's noise is in every other."""
    return series - series[..., :1]


def write_layer(path, x, y, series, epochs, *, component="vertical", crs=CRS, **fields):
    """Points at metres from the site's corner, unless another CRS is given."""
    if crs == CRS:
        x, y = EAST + np.asarray(x, float), NORTH + np.asarray(y, float)
    description = Description("displacement", "mm", component, tuple(epochs))
    fields = {"point_id": np.arange(len(x)), **{k: np.asarray(v) for k, v in fields.items()}}
    with PointWriter(path, crs, description) as writer:
        writer.write(Points(x, y, fields, np.asarray(series, np.float32)))
    return path
