"""Time isce3's radar to ground on the scene that bench/geometry.py saved."""

import ctypes
import json
import os
import sys
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"  # Idle threads would spin, and count against it.

import isce3
import numpy as np
from osgeo import gdal


def main(folder: Path) -> None:
    gdal.UseExceptions()
    scene, zero = np.load(folder / "geometry.npz"), isce3.core.DateTime(2020, 1, 1)
    states = zip(scene["times_s"], scene["positions_m"], scene["velocities_m_s"])
    vectors = [isce3.core.StateVector(zero + isce3.core.TimeDelta(t), p, v) for t, p, v in states]
    time_s, range_m, heights = scene["time_s"], scene["range_m"], scene["heights_m"]
    grid = isce3.product.RadarGridParameters(
        time_s[0],
        0.056,
        1 / (time_s[1] - time_s[0]),
        range_m[0],
        range_m[1] - range_m[0],
        isce3.core.LookSide.Right,
        time_s.size,
        range_m.size,
        zero,
    )
    step, dem = float(scene["east_step_deg"]), str(folder / "dem.tif")
    dataset = gdal.GetDriverByName("GTiff").Create(dem, *heights.shape, 1, gdal.GDT_Float32)
    dataset.SetGeoTransform(
        (scene["west_deg"] - step / 2, step, 0, scene["north_deg"] + step / 2, 0, -step)
    )
    dataset.SetProjection("EPSG:4326")
    dataset.GetRasterBand(1).WriteArray(heights)
    del dataset
    solver = isce3.geometry.Rdr2Geo(
        grid,
        isce3.core.Orbit(vectors, zero),
        isce3.core.Ellipsoid(),
        isce3.core.LUT2d(),
        dem_interp_method=isce3.core.DataInterpMethod.BICUBIC,
        compute_mask=False,
    )
    paths, seconds = [str(folder / f"{axis}.rdr") for axis in "xyz"], []
    for _ in range(2):
        layers = [
            isce3.io.Raster(path, range_m.size, time_s.size, 1, gdal.GDT_Float64, "ENVI")
            for path in paths
        ]
        started = time.process_time()
        solver.topo(isce3.io.Raster(dem), *layers)
        seconds.append(time.process_time() - started)
        del layers
    np.save(folder / "isce3.npy", [np.fromfile(path).reshape(time_s.size, -1) for path in paths])
    ctypes.CDLL(None).fflush(None)  # Or isce3's own messages would follow the result.
    print("\n" + json.dumps({"cpu_s": min(seconds)}))


main(Path(sys.argv[1]))
