"""One simulated sinking bowl, written as each processor would write it.

Phase comes from the distance to a satellite, and files from GDAL and numpy alone.
"""

import zipfile
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
from osgeo import gdal, ogr, osr

gdal.UseExceptions()
WAVELENGTH_M = 0.05546576
LOOK = np.array([-0.594, -0.133, 0.793])  # Incidence 37.5°, heading -12.6°.
WEST, NORTH, STEP = 114.0, 22.4, 0.0005
CENTRE = (17, 23)
RANGE_M = 880e3


def place(row, col):
    return WEST + (col + 0.5) * STEP, NORTH - (row + 0.5) * STEP


STABLE = "{},{}".format(*place(36, 3))


def write_tiff(path, values, *, corner=(0, 0), no_data=None, on_map=True, **tags):
    path.parent.mkdir(parents=True, exist_ok=True)
    kind = {"c": gdal.GDT_CFloat32, "u": gdal.GDT_Byte}.get(values.dtype.kind, gdal.GDT_Float32)
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *values.shape[::-1], 1, kind)
    if on_map:
        west, north = WEST + corner[1] * STEP, NORTH - corner[0] * STEP
        dataset.SetGeoTransform((west, STEP, 0, north, 0, -STEP))
        dataset.SetProjection(osr.GetUserInputAsWKT("EPSG:4326"))
    dataset.SetMetadata({key: str(value) for key, value in tags.items()})
    if no_data is not None:
        dataset.GetRasterBand(1).SetNoDataValue(no_data)
    dataset.GetRasterBand(1).WriteArray(values)
    dataset.FlushCache()
    return path


def write_box(path, top, left, bottom, right):
    """A polygon round these rows and columns, inclusive."""
    (west, north), (east, south) = place(top - 0.5, left - 0.5), place(bottom + 0.5, right + 0.5)
    ring = [[west, north], [east, north], [east, south], [west, south], [west, north]]
    path.write_text(f'{{"type": "Polygon", "coordinates": [{ring}]}}')
    return path


def read_points(folder):
    """Each field as an array, with x, y and `series` (points, dates)."""
    dataset = ogr.Open(str(folder / "points.gpkg"))
    rows = [
        {**feature.items(), "x": feature.geometry().GetX(), "y": feature.geometry().GetY()}
        for feature in dataset.GetLayerByName("points")
    ]
    fields = {
        name: np.array([row[name] for row in rows], dtype=object if name == "kind" else float)
        for name in rows[0]
    }
    fields["series"] = np.column_stack([fields[name] for name in fields if name.startswith("D2")])
    return fields


def as_image(points, name, shape=(40, 50)):
    image = np.full((*shape, *points[name].shape[1:]), np.nan)
    image[points["row"].astype(int), points["col"].astype(int)] = points[name]
    return image


@dataclass
class Bowl:
    """`up_mm` is (dates, rows, cols). Tests may change it, `phases` and `coherence`."""

    dates: int = 5
    step_days: int = 73
    depth_mm: float = 10.0
    pairs: list = field(default_factory=list)
    shape: tuple = (40, 50)

    def __post_init__(self):
        self.days = [date(2021, 1, 5) + timedelta(self.step_days * i) for i in range(self.dates)]
        self.years = np.arange(self.dates) * self.step_days / 365.25
        self.pairs = self.pairs or [
            (a, b) for a in range(self.dates) for b in range(a + 1, min(a + 4, self.dates))
        ]
        rows, cols = np.indices(self.shape)
        bowl = np.exp(-((rows - CENTRE[0]) ** 2 + (cols - CENTRE[1]) ** 2) / 60)
        self.up_mm = -self.depth_mm * bowl * (self.years / self.years[-1])[:, None, None]
        self.coherence = np.full(self.shape, 0.8)
        self.baselines_m = 150 * np.sin(2.3 * np.arange(self.dates) ** 2)
        self.observe()

    def observe(self, delay_mm=0.0):
        ground_m = self.up_mm[..., None] / 1000 * [0, 0, 1]
        range_m = np.linalg.norm(RANGE_M * LOOK - ground_m, axis=-1) + delay_mm / 1000
        echo_rad = -4 * np.pi * range_m / WAVELENGTH_M
        # Every processor leaves its own constant in each interferogram.
        self.phases = {
            (a, b): echo_rad[a] - echo_rad[b] + 0.7 + a - 0.45 * b for a, b in self.pairs
        }

    def named(self, form="%Y%m%d"):
        for (a, b), phase in self.phases.items():
            baseline_m = self.baselines_m[b] - self.baselines_m[a]
            yield self.days[a].strftime(form), self.days[b].strftime(form), phase, baseline_m

    def flat(self, value):
        return np.full(self.shape, value, dtype=np.float32)

    def geotiff(self, folder, *, backward=(), form=lambda phase: phase, kind="unw", on_map=True):
        tags = {"WAVELENGTH_METRES": WAVELENGTH_M, "INCIDENCE_DEGREES": 37.5, "on_map": on_map}
        for number, (first, second, phase, _) in enumerate(self.named()):
            if number in backward:
                first, second, phase = second, first, -phase
            write_tiff(folder / f"{first}_{second}_{kind}.tif", form(phase), **tags)
            write_tiff(folder / f"{first}_{second}_coh.tif", self.coherence, on_map=on_map)
        return folder

    def gamma(self, folder, *, wrapped=False, radar=False):
        folder.mkdir(parents=True)
        rows, cols = self.shape
        for first, second, phase, _ in self.named():
            values = np.exp(1j * phase).astype(">c8") if wrapped else phase.astype(">f4")
            values.tofile(folder / f"{first}_{second}.{'diff' if wrapped else 'unw'}")
            self.coherence.astype(">f4").tofile(folder / f"{first}_{second}.cc")
        for day in self.days:
            (folder / f"{day:%Y%m%d}.mli.par").write_bytes(
                f"Gamma\ntitle: été\ndate: {day:%Y %m %d}\nstart_time: 37000.0 s\n"
                f"range_samples: {cols if radar else 90}\nazimuth_lines: {rows if radar else 80}\n"
                f"radar_frequency: {299792458 / WAVELENGTH_M} Hz\nheading: -12.6 degrees\n"
                "incidence_angle: 37.5 degrees\nazimuth_angle: 90.0 degrees\n".encode("latin-1")
            )
        if radar:
            for name, values in zip(("lon", "lat"), place(*np.indices(self.shape))):
                values.astype(">f4").tofile(folder / f"20210105.{name}")
        else:
            longitude, latitude = place(0, 0)
            (folder / "site.dem_par").write_text(
                f"Gamma\nDEM_projection: EQA\ndata_format: REAL*4\nwidth: {cols}\nnlines: {rows}\n"
                f"corner_lat: {latitude} decimal degrees\ncorner_lon: {longitude} decimal degrees\n"
                f"post_lat: {-STEP} decimal degrees\npost_lon: {STEP} decimal degrees\n"
            )
        return folder

    def roi_pac(self, folder, *, wrapped=False):
        folder.mkdir(parents=True)
        for first, second, phase, baseline_m in self.named("%y%m%d"):
            rasters = {"cor": np.stack([self.flat(900), self.coherence], 1).astype("<f4")}
            if wrapped:
                rasters["int"] = (900 * np.exp(1j * phase)).astype("<c8")
            else:
                rasters["unw"] = np.stack([self.flat(900), phase], 1).astype("<f4")
            for suffix, values in rasters.items():
                values.tofile(folder / f"geo_{first}-{second}.{suffix}")
                (folder / f"geo_{first}-{second}.{suffix}.rsc").write_text(
                    f"WIDTH {self.shape[1]}\nFILE_LENGTH {self.shape[0]}\nX_FIRST {WEST}\n"
                    f"X_STEP {STEP}\nY_FIRST {NORTH}\nY_STEP {-STEP}\nWAVELENGTH {WAVELENGTH_M}\n"
                    f"DATE12 {first}-{second}\nHEADING_DEG -12.6\nINCIDENCE_ANGLE 37.5\n"
                    f"STARTING_RANGE {RANGE_M}\nP_BASELINE_TOP_HDR {-baseline_m}\n"
                )
        return folder

    def hyp3(self, folder, *, burst=False, zipped=False, water=None):
        for number, (first, second, phase, baseline_m) in enumerate(self.named()):
            name = f"S1AA_{first}T101640_{second}T101641_VVP012_INT80_G_ueF_48FE"
            if burst:
                name = f"S1_056072_IW2_{first}_{second}_VV_INT80_E09B"
            theta = self.flat(0.9163)
            theta[0, -1] = 0
            rasters = {
                "unw_phase": phase,
                "corr": self.coherence,
                "lv_theta": theta,
                "lv_phi": self.flat(-2.9217),
                "dem": self.flat(12),
                "vert_disp": self.flat(5),
                "water_mask": np.uint8(np.ones(self.shape) if water is None else ~water),
            }
            # Each product has its own extent.
            margin = ((number % 3, 0), (0, number % 2))
            for kind, values in rasters.items():
                path = folder / name / f"{name}_{kind}.tif"
                write_tiff(path, np.pad(values, margin), corner=(-margin[0][0], 0))
            (folder / name / f"{name}.txt").write_text(
                f"Baseline: {-baseline_m if burst else baseline_m}\nUTC time: 37000.1\n"
                f"Heading: -12.6\nSlant range center: {RANGE_M}\n"
                "Range looks: 20\nAzimuth looks: 4\n"
            )
            if zipped:
                with zipfile.ZipFile(folder / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
                    for file in sorted((folder / name).iterdir()):
                        archive.write(file, f"{name}/{file.name}")
                        file.unlink()
        return folder

    def licsar(self, folder):
        for first, second, phase, _ in self.named():
            stem = folder / "GEOC" / f"{first}_{second}" / f"{first}_{second}.geo"
            write_tiff(stem.with_suffix(".geo.unw.tif"), phase)
            write_tiff(stem.with_suffix(".geo.diff_pha.tif"), np.angle(np.exp(1j * phase)))
            write_tiff(stem.with_suffix(".geo.cc.tif"), np.uint8(255 * self.coherence))
        for axis, value in zip(("E", "N", "U", "hgt"), (*LOOK, 12)):
            write_tiff(folder / "GEOC" / f"011A_06749_131313.geo.{axis}.tif", self.flat(value))
        (folder / "metadata.txt").write_text("center_time=10:16:40.5\nheading=-12.6\n")
        (folder / "baselines").write_text(
            "".join(
                f"{self.days[0]:%Y%m%d} {day:%Y%m%d} {baseline_m} {(day - self.days[0]).days}\n"
                for day, baseline_m in zip(self.days, self.baselines_m)
            )
        )
        return folder
