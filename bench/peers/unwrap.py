"""Unwrap FOLDER/wrapped.npz with SNAPHU and whirlwind; print the CPU seconds of each."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import snaphu
import whirlwind


def cpu_s() -> float:
    """SNAPHU runs as a child process, so children count."""
    return sum(os.times()[:4])


def main(folder: Path, looks: float) -> None:
    scene = np.load(folder / "wrapped.npz")
    interferogram, coherence = np.exp(1j * scene["phase"]).astype(np.complex64), scene["coherence"]
    peers = {
        "SNAPHU": lambda: snaphu.unwrap(interferogram, coherence, looks, cost="smooth", init="mst"),
        "whirlwind": lambda: whirlwind.unwrap(interferogram, coherence, looks),
    }
    seconds = {}
    for name, unwrap in peers.items():
        started = cpu_s()
        phase, _ = unwrap()
        seconds[name] = cpu_s() - started
        np.save(folder / f"{name}.npy", phase)
    print(json.dumps(seconds))


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
