"""One simulated sinking bowl beside a hill, seen twice."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from support.echoes import C, Flight, bump, ecef, focus, speckle, write_dem

DEPTH_MM, SD_M = -20.0, 250.0
RIGHT_M, UP_M = 70.0, 30.0


@dataclass(frozen=True)
class Take:
    """An image and what its header has to say."""

    flight: Flight
    first_s: float
    line_s: float
    near_m: float
    spacing_m: float
    wavelength_m: float
    doppler_hz: float
    pixels: np.ndarray
    sweep_hz_s: float = 0.0

    @property
    def start(self):
        return self.flight.moment(self.first_s)

    @property
    def date(self):
        return f"{self.start:%Y%m%d}"

    @property
    def middle_s(self):
        return self.first_s + len(self.pixels) / 2 * self.line_s

    def vectors(self, count=11, step_s=10.0):
        times_s = round(self.first_s) + step_s * (np.arange(count) - count // 2)
        return [(time_s, self.flight.state(time_s)) for time_s in times_s]


class Bowl:
    wavelength_m = C / 5.331e9

    def __init__(
        self, shape=(208, 176), line_s=1 / 625, spacing_m=7.8, sweep_hz_s=0.0, rising=False
    ):
        self.line_s, self.spacing_m, self.sweep_hz_s = line_s, spacing_m, sweep_hz_s
        way = (111.0, 23.0) if rising else (-65.0, 157.0)
        first = Flight.circular(datetime(2006, 3, 4), 9000.0, *way)
        self.flights = first, first.repeated(35, RIGHT_M, UP_M)
        self.times_s = 9000.0 + np.arange(shape[0]) * line_s
        self.ranges_m = 8.5e5 + np.arange(shape[1]) * spacing_m
        level = first.ground(self.times_s[:: shape[0] // 8], self.ranges_m[:: shape[1] // 8])
        self.centre, self.hill, self.stable = (
            (level[0][at], level[1][at]) for at in ((3, 3), (5, 5), (7, 1))
        )
        self.lon, self.lat, self.heights = first.ground(self.times_s, self.ranges_m, self.height)
        self.points = ecef(self.lon, self.lat, self.heights)

    def height(self, lon, lat):
        return 50 + 90 * bump(self.hill, 350.0, lon, lat)

    def up_mm(self, lon, lat):
        return DEPTH_MM * bump(self.centre, SD_M, lon, lat)

    def write_dem(self, path):
        return write_dem(path, self.lon, self.lat, self.height)

    def echoes(self, index, lon, lat, *, flattened=False):
        """Each scatterer's echo, time and range. `flattened` takes out the unmoved ground's."""
        still, flight = ecef(lon, lat, self.height(lon, lat)), self.flights[index]
        moved = ecef(lon, lat, self.height(lon, lat) + index * self.up_mm(lon, lat) / 1000)
        at_s, at_m = flight.sees(moved, 9000.0)
        path_m = at_m - flight.sees(still, 9000.0)[1] if flattened else at_m
        return speckle(lon.shape, 0) * np.exp(-4j * np.pi * path_m / self.wavelength_m), at_s, at_m

    def takes(self, state="raw"):
        """Both images: "raw" (each on its own grid), "coregistered" or "flattened"."""
        found = []
        for index, flight in enumerate(self.flights):
            echoes, at_s, at_m = self.echoes(
                index, self.lon, self.lat, flattened=state == "flattened"
            )
            first_s, near_m = self.times_s[0], self.ranges_m[0]
            if state != "raw":
                at_s, at_m = np.broadcast_arrays(self.times_s[:, None], self.ranges_m)
            elif index:
                first_s = round(at_s[0, 0] - 2.5 * self.line_s, 3)
                near_m = at_m[0, 0] - 1.4 * self.spacing_m
            times_s = first_s + np.arange(len(self.times_s)) * self.line_s
            ranges_m = near_m + np.arange(len(self.ranges_m)) * self.spacing_m
            doppler_hz, middle_s = 0.3 / self.line_s, first_s + len(times_s) / 2 * self.line_s

            def carrier(time_s, _, middle_s=middle_s, doppler_hz=doppler_hz):
                since_s = time_s - middle_s
                return 2 * np.pi * doppler_hz * since_s + np.pi * self.sweep_hz_s * since_s**2

            pixels = focus(echoes, at_s, at_m, times_s, ranges_m, carrier)
            grid = first_s, self.line_s, near_m, self.spacing_m
            found.append(
                Take(flight, *grid, self.wavelength_m, doppler_hz, pixels, self.sweep_hz_s)
            )
        return found

    def look(self, lon, lat):
        """East, north and up, from the ground toward the first pass."""
        points = ecef(lon, lat, self.height(lon, lat))
        toward = self.flights[0].position(self.flights[0].sees(points, 9000.0)[0]) - points
        toward /= np.linalg.norm(toward, axis=-1, keepdims=True)
        up = ecef(lon, lat, 1.0) - ecef(lon, lat, 0.0)
        east = np.stack([-np.sin(np.radians(lon)), np.cos(np.radians(lon)), 0 * lon], axis=-1)
        return np.array([(toward * axis).sum(axis=-1) for axis in (east, np.cross(up, east), up)])

    def baseline_m(self):
        """Perpendicular, positive where the second pass is farther right and higher."""
        sensor, point = self.flights[0].position(9000.0), self.points[0, len(self.ranges_m) // 2]
        cosine = (sensor - point) @ sensor / np.linalg.norm(sensor - point) / np.linalg.norm(sensor)
        return RIGHT_M * cosine + UP_M * np.sqrt(1 - cosine**2)
