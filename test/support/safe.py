"""Simulated Sentinel-1 products, on a real annotation or a made-up one."""

import copy
import re
import xml.etree.ElementTree as ElementTree
import zipfile
from datetime import datetime, timedelta

import numpy as np
from osgeo import gdal

from support.echoes import C, Flight, ecef, focus, write_tiff, xml

LINE_S, SAMPLING_HZ, FREQUENCY_HZ = 2.0555563e-3, 64345238.126, 5.405000454e9


def annotation(flight, first_s, near_m, shape, *, bursts=0, swath="IW2", **other):
    """`shape` is a burst's, or without bursts the stripmap image's."""
    rows, cols = shape
    line_s, start = other.get("line_s", LINE_S), flight.moment(first_s)
    valid = {"first": 0, "last": cols - 1}
    burst_list = [
        {
            "azimuthTime": flight.moment(first_s + index * round(0.886 * rows) * line_s),
            **{
                f"{end}ValidSample": " ".join(map(str, [-1] * 5 + [col] * (rows - 10) + [-1] * 5))
                for end, col in valid.items()
            },
        }
        for index in range(bursts)
    ]
    record = {"azimuthTime": start, "t0": 2 * near_m / C}
    product = {
        "adsHeader": {
            "missionId": "S1A",
            "polarisation": "VV",
            "mode": swath[:2],
            "swath": swath,
            "startTime": start,
        },
        "generalAnnotation": {
            "productInformation": {
                "rangeSamplingRate": other.get("sampling_hz", SAMPLING_HZ),
                "radarFrequency": other.get("frequency_hz", FREQUENCY_HZ),
                "azimuthSteeringRate": 0.98,
            },
            "orbitList": {"orbit": _state_vectors(flight)},
            "azimuthFmRateList": {
                "azimuthFmRate": {**record, "azimuthFmRatePolynomial": "-2196 4e5 -6e7"}
            },
        },
        "imageAnnotation": {
            "imageInformation": {
                "productFirstLineUtcTime": start,
                "slantRangeTime": 2 * near_m / C,
                "azimuthTimeInterval": line_s,
                "numberOfSamples": cols,
                "numberOfLines": rows * max(bursts, 1),
            }
        },
        "dopplerCentroid": {
            "dcEstimateList": {
                "dcEstimate": {**record, "dataDcPolynomial": f"{other.get('doppler_hz', 25)} 0 0"}
            }
        },
        "swathTiming": {"linesPerBurst": rows, "burstList": {"burst": burst_list}},
    }
    return ElementTree.fromstring(xml("product", product))


def _state_vectors(flight):
    return [
        {
            "time": flight.moment(time_s),
            "position": dict(zip("xyz", flight.position(time_s))),
            "velocity": dict(zip("xyz", flight.position(time_s, 1))),
        }
        for time_s in round(flight.middle_s) + np.arange(-80.0, 81, 10)
    ]


def cut_down(root, bursts, cols):
    """A real annotation with only its first bursts and samples, all of them valid."""
    listed = root.find("swathTiming/burstList")
    listed[:] = listed[:bursts]
    for name, col in (("first", 0), ("last", cols - 1)):
        for element in listed.iter(f"{name}ValidSample"):
            element.text = re.sub(r"(?<!\S)\d+", str(col), element.text)
    root.find(".//imageInformation/numberOfSamples").text = str(cols)
    lines = bursts * int(root.findtext(".//linesPerBurst"))
    root.find(".//imageInformation/numberOfLines").text = str(lines)
    return root


class Tops:
    """One swath's bursts over a strip of ground, for any number of passes."""

    def __init__(self, root, height=lambda lon, lat: 0 * lon + 40):
        self.root = root
        start = datetime.fromisoformat(root.findtext("adsHeader/startTime"))
        self.day = datetime(start.year, start.month, start.day)
        vectors = list(root.iterfind("generalAnnotation/orbitList/orbit"))
        self.flight = Flight.through(
            self.day,
            [self._seconds(vector, "time") for vector in vectors],
            [[float(axis.text) for axis in vector.find("position")] for vector in vectors],
        )
        self.line_s, self.lines = (
            self._number("azimuthTimeInterval"),
            int(self._number("linesPerBurst")),
        )
        self.wavelength_m = C / self._number("radarFrequency")
        self.starts_s = [self._seconds(burst, "azimuthTime") for burst in root.iter("burst")]
        samples = np.arange(self._number("imageInformation/numberOfSamples"))
        two_way_s = self._number("imageInformation/slantRangeTime")
        self.ranges_m = C / 2 * (two_way_s + samples / self._number("rangeSamplingRate"))
        rows = round((self.starts_s[-1] - self.starts_s[0]) / self.line_s) + self.lines
        self.times_s = self.starts_s[0] + np.arange(rows) * self.line_s
        self.height = height
        self.lon, self.lat, self.heights = self.flight.ground(self.times_s, self.ranges_m, height)

    def _number(self, name):
        return float(self.root.findtext(f".//{name}"))

    def _seconds(self, element, name):
        return (datetime.fromisoformat(element.findtext(name)) - self.day).total_seconds()

    def _carrier(self, start_s):
        middle_s = start_s + self.lines / 2 * self.line_s

        def nearest(tag, name, range_m):
            record = min(
                self.root.iter(tag), key=lambda r: abs(self._seconds(r, "azimuthTime") - middle_s)
            )
            terms = [float(term) for term in record.findtext(name).split()]
            return np.polyval(terms[::-1], 2 * range_m / C - float(record.findtext("t0")))

        def phase(time_s, range_m):
            fm, doppler = (
                [nearest(*names, at_m) for at_m in (range_m, self.ranges_m.mean())]
                for names in (
                    ("azimuthFmRate", "azimuthFmRatePolynomial"),
                    ("dcEstimate", "dataDcPolynomial"),
                )
            )
            speed = np.linalg.norm(self.flight.position(middle_s, 1))
            steering = (
                2 * speed * np.radians(self._number("azimuthSteeringRate")) / self.wavelength_m
            )
            since = time_s - middle_s + doppler[0] / fm[0] - doppler[1] / fm[1]
            return (
                np.pi * fm[0] * steering / (fm[0] - steering) * since**2
                + 2 * np.pi * doppler[0] * since
            )

        return phase

    def write(
        self, folder, reflectivity, *, days=0, right_m=0.0, up_mm=0.0, late_lines=0.0, **more
    ):
        """A SAFE folder. Its lines are really taken `late_lines` after their annotated times."""
        flight = self.flight.repeated(days, right_m, right_m / 3)
        points = ecef(self.lon, self.lat, self.heights + np.asarray(up_mm) / 1000)
        at_s, at_m = flight.sees(points, self.times_s[:, None])
        echoes = reflectivity * np.exp(-4j * np.pi * at_m / self.wavelength_m)
        bursts = []
        for start_s in self.starts_s:
            times_s = start_s + (np.arange(self.lines) + late_lines) * self.line_s
            near = np.abs(self.times_s - times_s.mean()) < (self.lines / 2 + 20) * self.line_s
            seen = echoes[near], at_s[near], at_m[near]
            bursts.append(focus(*seen, times_s, self.ranges_m, self._carrier(start_s)))
        root = copy.deepcopy(self.root)
        for element in root.iter():
            if re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:.]+", element.text or ""):
                moment = datetime.fromisoformat(element.text) + timedelta(days=days)
                element.text = moment.isoformat(timespec="microseconds")
        step = flight.position(flight.middle_s) - self.flight.position(flight.middle_s)
        for position in root.iterfind("generalAnnotation/orbitList/orbit/position"):
            for axis, part in zip(position, step):
                axis.text = str(float(axis.text) + part)
        return write_safe(folder, root, np.vstack(bursts), **more)


def write_safe(folder, root, pixels=None, *, made="2023-01-01T00:00:00", name=None):
    start = re.sub(r"[-:]", "", root.findtext("adsHeader/startTime"))[:15]
    swath, polarisation = (
        root.findtext(f"adsHeader/{n}").lower() for n in ("swath", "polarisation")
    )
    safe = folder / (name or f"S1A_{swath[:2].upper()}_SLC__1SSV_{start}_{made[:4]}.SAFE")
    stem = f"s1a-{swath}-slc-{polarisation}-{start.lower()}-001"
    (safe / "annotation").mkdir(parents=True, exist_ok=True)
    ElementTree.ElementTree(root).write(safe / "annotation" / f"{stem}.xml")
    (safe / "manifest.safe").write_text(f'<safe:processing stop="{made}"/> sentinel-1')
    if pixels is None:
        size = [
            int(root.findtext(f".//imageInformation/numberOf{n}")) for n in ("Lines", "Samples")
        ]
        pixels = np.ones(size, dtype=complex)
    write_tiff(safe / "measurement" / f"{stem}.tiff", np.round(200 * pixels), gdal.GDT_CInt16)
    return safe


def zipped(product, folder, compression=zipfile.ZIP_DEFLATED):
    folder.mkdir(exist_ok=True)
    path = folder / f"{product.stem}.zip"
    with zipfile.ZipFile(path, "w", compression) as archive:
        for file in product.rglob("*") if product.is_dir() else [product]:
            archive.write(file, file.relative_to(product.parent))
    return path


def write_orbit_file(folder, flight, first, last, satellite="1A", kind="POEORB"):
    """Valid from `first` to `last`, with vectors wherever the flight is known between them."""
    times_s = round(flight.middle_s) + np.arange(-90.0, 91, 10)
    names = ("X", "Y", "Z", "VX", "VY", "VZ")
    vectors = [
        {"UTC": f"UTC={flight.moment(t).isoformat()}", **dict(zip(names, flight.state(t)))}
        for t in times_s
        if first <= flight.moment(t) <= last
    ]
    period = {
        "Validity_Start": f"UTC={first.isoformat()}",
        "Validity_Stop": f"UTC={last.isoformat()}",
    }
    header = {
        "Mission": f"Sentinel-{satellite}",
        "File_Type": f"AUX_{kind}",
        "Validity_Period": period,
    }
    content = {"Fixed_Header": header, "Data_Block": {"List_of_OSVs": {"OSV": vectors}}}
    folder.mkdir(exist_ok=True)
    path = folder / f"S{satellite}_OPER_AUX_{kind}_V{first:%Y%m%dT%H%M%S}_{last:%Y%m%dT%H%M%S}.EOF"
    path.write_text(xml("Earth_Explorer_File", content))
    return path
