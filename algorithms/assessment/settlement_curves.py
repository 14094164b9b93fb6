"""Settlement curves, and all of one family that a series cannot rule out.

Time runs from 0 to 1 over the readings fitted. Each shape does the same, and its `bend` says how
far it departs from a straight line, which every family approaches as the bend goes to zero.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np

from ..timeseries.curves import DECAYS
from . import curve_search as search

_SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **DECAYS,
    "creep": DECAYS["logarithmic"],
    "growth": np.expm1,
}
_ROWS = 481
_STRAIGHT = 1e-7
_ONE_SIDED_99 = 1.41  # The misfit that rules out a straight line, against a 95% interval's.
_EVEN_BELOW = 0.1  # Bends are spaced evenly below this, and in ratio above.
_MAX_BENDS = {"exponential": 100.0, "hyperbolic": 1000.0, "creep": 10_000.0, "growth": 20.0}


class Interval(NamedTuple):
    """Estimates with their 95% limits. NaN is no number."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def where(self, kept: np.ndarray) -> Interval:
        return Interval(*(np.where(kept, part, np.nan) for part in self))


@dataclass(frozen=True)
class Family:
    """A kind of curve: exponential, hyperbolic, creep, or growth (which speeds up)."""

    name: str
    fixed_bend: float | None = None

    @property
    def terms(self) -> int:
        return 3 if self.fixed_bend is None else 2

    def bend(self, row: np.ndarray) -> np.ndarray:
        if self.fixed_bend is not None:
            return np.full(row.shape, self.fixed_bend)
        reach = np.arcsinh(_MAX_BENDS[self.name] / _EVEN_BELOW)
        return _STRAIGHT + _EVEN_BELOW * np.sinh(row * (reach / (_ROWS - 1)))

    def table(self, time: np.ndarray) -> np.ndarray:
        rows = np.arange(_ROWS if self.fixed_bend is None else 1, dtype=np.float64)
        bend = self.bend(rows)[:, None]
        return np.ascontiguousarray(self.rise(bend, time) / self.rise(bend, 1.0))

    def rise(self, bend: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        """The shape before it is scaled to reach 1. Its slope at time zero is the bend."""
        scaled = bend * time
        return _SHAPES[self.name](scaled)

    def time_to_slow(self, bend: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """When the rate has fallen to 1/factor of its first value."""
        factor = np.maximum(factor, 1)
        if self.name == "creep":
            return (factor - 1) / bend
        return (np.sqrt(factor) - 1 if self.name == "hyperbolic" else np.log(factor)) / bend


@dataclass(frozen=True)
class Region:
    """The 95% profile-likelihood region of each series, as curves shaped (nodes, series).

    The first node is the estimate. At each, `slack` is the misfit that offset and amplitude may
    still add, so the range of any quantity is an envelope over the nodes.
    """

    family: Family
    bend: np.ndarray
    offset: np.ndarray
    amplitude: np.ndarray
    centre: np.ndarray
    slack: np.ndarray
    play: np.ndarray  # How far the amplitude may move.
    scale: np.ndarray  # The shape is the family's rise times this.
    weight: np.ndarray  # From here on, one value for each series.
    misfit: np.ndarray
    allowed: np.ndarray
    moving: np.ndarray  # A constant is ruled out.
    slowing: np.ndarray  # A straight line is ruled out.

    def shape(self, time: np.ndarray | float) -> np.ndarray:
        return self.family.rise(self.bend, time) * self.scale

    def level(self, time: np.ndarray | float, datum_play: np.ndarray | float = 0.0) -> Interval:
        """The curve's value, measured from a datum that is itself uncertain by `datum_play`."""
        shape = self.shape(time)
        variance = self.slack / self.weight + (self.play * (shape - self.centre)) ** 2
        variance += datum_play**2 * self.slack / self.allowed
        return envelope(self.offset + self.amplitude * shape, np.sqrt(variance))

    def change(self, start: np.ndarray | float, end: np.ndarray | float) -> Interval:
        step = self.shape(end) - self.shape(start)
        return envelope(self.amplitude * step, self.play * np.abs(step))

    def time_to_rate(self, rate: float) -> Interval:
        """When the motion becomes slower than `rate`, in mm for each unit of time."""
        per_mm, size = self.bend * self.scale / rate, np.abs(self.amplitude)
        early = self.family.time_to_slow(self.bend, (size - self.play) * per_mm)
        late = self.family.time_to_slow(self.bend, (size + self.play) * per_mm)
        best = self.family.time_to_slow(self.bend[0], size[0] * per_mm[0])
        return Interval(best, early.min(axis=0), late.max(axis=0))

    def with_estimate(self, bend: np.ndarray, offset: np.ndarray, final: np.ndarray) -> Region:
        """This region, widened to hold another method's curve as its estimate."""
        scale = 1 / self.family.rise(bend, 1.0)
        first = {"bend": bend, "offset": offset, "amplitude": (final - offset) / scale}
        first.update(scale=scale, centre=self.centre[0], slack=0 * bend, play=0 * bend)
        stacked = {name: np.vstack([row, getattr(self, name)]) for name, row in first.items()}
        return dataclasses.replace(self, family=self.family, **stacked)


def envelope(values: np.ndarray, play: np.ndarray | float) -> Interval:
    return Interval(values[0], (values - play).min(axis=0), (values + play).max(axis=0))


def fit_region(
    family: Family,
    series: np.ndarray,
    time: np.ndarray,
    correlation: np.ndarray,
    margin: np.ndarray,
) -> Region:
    """`margin` is the share by which a curve's misfit may exceed the least."""
    nodes, fits = search.confidence_regions(series, family.table(time), correlation, margin)
    misfit, allowed, weight, flat, straight = fits
    bend = family.bend(nodes[search.ROW])
    return Region(
        family,
        bend,
        nodes[search.OFFSET],
        nodes[search.AMPLITUDE],
        nodes[search.CENTRE],
        nodes[search.SLACK],
        np.sqrt(nodes[search.SLACK] / nodes[search.SPREAD]),
        1 / family.rise(bend, 1.0),
        weight,
        misfit,
        allowed,
        # Twice the allowance, because the bend was free to chase the noise too.
        moving=flat - misfit > 2 * allowed,
        slowing=(straight - misfit > _ONE_SIDED_99 * allowed) | (family.fixed_bend is not None),
    )
