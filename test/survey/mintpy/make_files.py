"""Writes the two synthetic files here, with LZF chunks and a boolean mask. It needs h5py."""

from pathlib import Path

import h5py
import numpy as np

rows, cols = np.mgrid[:30, :40]
images = {
    "longitude": 114 + cols / 1024,
    "latitude": 22 + rows / 1024,
    "incidenceAngle": 35 + np.sin(rows * cols),  # Incompressible, so its chunks are stored plain.
}
with h5py.File(Path(__file__).with_name("geometryRadar.h5"), "w") as file:
    file.attrs["FILE_TYPE"] = "geometry"
    for name, values in images.items():
        file.create_dataset(name, data=values.astype("f4"), chunks=(16, 16), compression="lzf")
with h5py.File(Path(__file__).with_name("maskTempCoh.h5"), "w") as file:
    file["mask"] = rows != 3
