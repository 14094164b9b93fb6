"""The solved arc network on disk, where each block's task finds it."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Optional

import numpy as np

from ..errors import InputError
from ..model import Reference
from ..timeseries.densify import Densifier, Network
from ..timeseries.ground_model import GroundModel
from ..timeseries.periodogram import SearchLimits
from ..timeseries.sampling import Sampling
from .records import check_version, from_plain, read_json, write_json

NETWORK_VERSION = 1
_SUMMARY, _ARRAYS = "network.json", "network.npz"
_REMEDY = "Give the output of 'Estimate the arc network'."


@dataclass(frozen=True)
class NetworkSummary:
    """Everything but the network's points."""

    limits: SearchLimits
    reach_m: float
    pixel_m: tuple[float, ...]
    look: Optional[tuple[float, ...]]  # noqa: UP045  (evaluated when read, on Python 3.9 too)
    reference: Reference
    reference_xy_m: tuple[float, ...]
    reference_motion_rad: tuple[float, ...]


def save_network(network: Network, summary: NetworkSummary, folder: Path) -> None:
    ground = {f"ground_{name}": values for name, values in vars(network.ground).items()}
    points = {"xy_m": network.xy_m, "phase_rad": network.phase_rad, "tied": network.tied}
    arrays = {**vars(network.sampling), **ground, **points}
    np.savez(folder / _ARRAYS, **arrays)
    write_json(folder / _SUMMARY, {"version": NETWORK_VERSION, **vars(summary)})


def load_network(folder: Path) -> tuple[Densifier, NetworkSummary]:
    if not (folder / _ARRAYS).is_file():
        raise InputError(f"It has no {_ARRAYS}", _REMEDY, folder)
    return _load(folder, (folder / _ARRAYS).stat().st_mtime_ns)


@functools.lru_cache(maxsize=1)  # Every block needs it, and its trees take a while to build.
def _load(folder: Path, _modified: int) -> tuple[Densifier, NetworkSummary]:
    content = read_json(folder / _SUMMARY)
    check_version(content.get("version"), NETWORK_VERSION, folder / _SUMMARY)
    summary = from_plain(NetworkSummary, content)
    with np.load(folder / _ARRAYS, allow_pickle=False) as stored:
        sampling = Sampling(stored["time_yr"], stored["height_rad_m"], stored["temperature_c"])
        ground = GroundModel(
            **{key[7:]: stored[key] for key in stored if key.startswith("ground_")}
        )
        points = stored["xy_m"], stored["phase_rad"], stored["tied"]
    return Densifier(Network(sampling, summary.limits, summary.reach_m, ground, *points)), summary
