"""Flow unwrapping beside SNAPHU and whirlwind, on simulated bowls and lakes."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from ..algorithms.conventions import wrap_rad
from ..algorithms.settings.unwrapping import UnwrapSettings
from ..algorithms.unwrapping.grid import unwrap_grid
from ..algorithms.unwrapping.points import PointNetwork
from .measure import Figure, cpu_seconds, run_peer

SIDE, LOOKS, GOOD_COHERENCE = 1000, 5, 0.35


def simulate(seed: int) -> dict[str, np.ndarray]:
    """The noisy true phase, its sample coherence, and the true coherence."""
    generator = np.random.default_rng(seed)

    def rough(*scales: float) -> np.ndarray:
        noises = generator.normal(size=(len(scales), SIDE, SIDE))
        field = sum(gaussian_filter(noise, s) * s**1.5 for noise, s in zip(noises, scales))
        return (field - np.mean(field)) / np.std(field)

    rows, cols = np.indices((SIDE, SIDE))
    signal_rad = 3 * rough(10, 40, 100)
    for row, col, width in zip(*generator.uniform(0, SIDE, (2, 6)), generator.uniform(30, 80, 6)):
        signal_rad += 0.8 * width * np.exp(-((rows - row) ** 2 + (cols - col) ** 2) / width**2)
    true = np.where(rough(4, 15, 60) > 1.5, 0, np.clip(0.55 + 0.18 * rough(3, 12, 50), 0.1, 0.95))
    first, own = generator.normal(size=(2, LOOKS, SIDE, SIDE, 2)) @ np.array([1, 1j])
    second = true * first + np.sqrt(1 - true**2) * own
    product = (first * second.conj()).sum(axis=0)
    power = np.sqrt((abs(first) ** 2).sum(axis=0) * (abs(second) ** 2).sum(axis=0))
    phase_rad, coherence = signal_rad + np.angle(product), abs(product) / power
    return {"phase": phase_rad, "coherence": coherence.astype(np.float32), "true": true}


def right_percent(found_rad: np.ndarray, scene: dict[str, np.ndarray]) -> float:
    cycles = np.rint((found_rad - scene["phase"]) / (2 * np.pi))[scene["true"] > GOOD_COHERENCE]
    return 100 * float(np.mean(cycles == np.nanmedian(cycles)))


def run(folder: Path) -> Iterator[Figure]:
    scene, settings = simulate(1), UnwrapSettings(looks=LOOKS)
    wrapped_rad, coherence = wrap_rad(scene["phase"]).astype(np.float32), scene["coherence"]
    np.savez(folder / "wrapped.npz", phase=wrapped_rad, coherence=coherence)
    ours_s = cpu_seconds(lambda: unwrap_grid(wrapped_rad, coherence, settings))
    found = unwrap_grid(wrapped_rad, coherence, settings)
    yield Figure(f"Flow unwrapping, {SIDE} × {SIDE}", ours_s, "CPU s")
    yield Figure("  right cycles", right_percent(found.phase_rad, scene), "%")
    peers_s = run_peer("unwrap.py", folder, LOOKS)
    for name, seconds in peers_s.items():
        yield Figure(f"{name}, the same scene", seconds, "CPU s")
        yield Figure("  right cycles", right_percent(np.load(folder / f"{name}.npy"), scene), "%")
    yield Figure(
        "Flow unwrapping over the faster peer", min(peers_s.values()) / ours_s, "×", at_least=1
    )

    rows, cols = np.nonzero(coherence > np.quantile(coherence, 0.9))
    network = PointNetwork(cols, rows)
    seconds = cpu_seconds(lambda: network.unwrap(wrapped_rad[rows, cols]))
    yield Figure(f"Flow unwrapping, {rows.size:,} points", seconds, "CPU s")
