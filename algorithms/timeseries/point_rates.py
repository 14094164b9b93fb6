"""Each point's series from its first date, its straight-line rate, and how sure they are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .sampling import Sampling, spans_of

# Of a series' degrees of freedom, about this many keep their air: rate, bending and seasons.
_UNFILTERED_PER_SEGMENT = 4


@dataclass(frozen=True)
class Motion:
    series: np.ndarray
    rate: np.ndarray  # A year.
    rate_sd: np.ndarray
    series_sd: np.ndarray


def summarise_motion(
    motion: np.ndarray, noise: np.ndarray, air_variance: np.ndarray, sampling: Sampling
) -> Motion:
    """`noise` is each point's own; `air_variance` is of one date's air against the reference."""
    result = Motion(motion.copy(), *np.full((3, len(motion)), np.nan, dtype=np.float32))
    for members, dates in spans_of(motion, 2):
        part, series = sampling.during(dates), motion[members, dates]
        result.series[members] -= series[:, :1]
        result.rate[members] = series @ part.rate_weights()
        for index in members[np.isnan(result.rate[members])]:  # Rare: a date missing in the middle.
            seen = np.isfinite(motion[index])
            result.rate[index] = np.polyfit(sampling.time_yr[seen], motion[index, seen], 1)[0]
        own, air = noise[members] ** 2, air_variance[members]
        variance = own * part.rate_variance(thermal=True) + air * part.rate_variance(thermal=False)
        result.rate_sd[members] = np.sqrt(variance)
        unfiltered = _UNFILTERED_PER_SEGMENT * (len(part.segments()) - 1) / len(part)
        result.series_sd[members] = np.sqrt(own + air * unfiltered)
    return result
