"""Times dolphin's selection and phase linking, warm, on the block in the given .npy file."""

import json
import sys
import time

import numpy as np
from dolphin import shp
from dolphin._types import HalfWindow
from dolphin.phase_link import run_phase_linking


def link(slc: np.ndarray, use_evd: bool) -> int:
    """Returns the number of pixels linked."""
    amplitude = np.abs(slc)
    neighbours = shp.estimate_neighbors(
        halfwin_rowcol=(7, 7),
        alpha=0.05,
        mean=amplitude.mean(axis=0),
        var=amplitude.var(axis=0),
        nslc=len(slc),
        method="glrt",
    )
    linked = run_phase_linking(
        slc, HalfWindow(7, 7), use_evd=use_evd, neighbor_arrays=neighbours, compute_crlb=False
    )
    return int(np.asarray(linked.cpx_phase)[0].size)


def main() -> None:
    slc = np.ascontiguousarray(np.moveaxis(np.load(sys.argv[1]), 2, 0))
    rates = {}
    for name in ("evd", "emi"):
        times = []
        for _ in range(3):  # The first compiles.
            started = time.process_time()
            pixels = link(slc, name == "evd")
            times.append(time.process_time() - started)
        rates[name] = pixels / min(times)
    print(json.dumps(rates))


if __name__ == "__main__":
    main()
