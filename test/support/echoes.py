"""Simulated focused radar images. Nothing here comes from the product, so no error can cancel."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.polynomial import Polynomial
from osgeo import gdal, osr

C = 299_792_458.0
MAJOR_M, SQUASH = 6_378_137.0, 0.00669437999014


def ecef(lon, lat, height):
    lon, lat = np.radians(lon), np.radians(lat)
    normal = MAJOR_M / np.sqrt(1 - SQUASH * np.sin(lat) ** 2)
    ring = (normal + height) * np.cos(lat)
    z = (normal * (1 - SQUASH) + height) * np.sin(lat)
    return np.stack(np.broadcast_arrays(ring * np.cos(lon), ring * np.sin(lon), z), axis=-1)


@dataclass(frozen=True)
class Flight:
    """One pass. Times are seconds since `day` began."""

    day: datetime
    middle_s: float
    axes: tuple  # A polynomial in time for each of x, y and z.

    @classmethod
    def through(cls, day, times_s, positions_m):
        axes = tuple(Polynomial.fit(times_s, axis, 7) for axis in np.transpose(positions_m))
        return cls(day, float(np.mean(times_s)), axes)

    @classmethod
    def circular(cls, day, middle_s, node_deg=104.0, phase_deg=22.0):
        """A sun-synchronous orbit under which the Earth turns. Past 90° of phase it descends."""
        since = np.linspace(-90, 90, 19)
        angle, tilt = np.radians(phase_deg) + 1.06e-3 * since, np.radians(98.2)
        level = np.cos(angle) + 1j * np.sin(angle) * np.cos(tilt)
        level *= np.exp(1j * (np.radians(node_deg) - 7.292e-5 * since))
        path = 7.07e6 * np.column_stack([level.real, level.imag, np.sin(angle) * np.sin(tilt)])
        return cls.through(day, middle_s + since, path)

    def position(self, time_s, order=0):
        return np.stack([axis.deriv(order)(time_s) for axis in self.axes], axis=-1)

    def state(self, time_s):
        return np.concatenate([self.position(time_s), self.position(time_s, 1)], axis=-1)

    def moment(self, time_s):
        return self.day + timedelta(seconds=float(time_s))

    def repeated(self, days, right_m, up_m=0.0):
        up, ahead = self.position(self.middle_s), self.position(self.middle_s, 1)
        right = np.cross(ahead, up)
        step = right_m * right / np.linalg.norm(right) + up_m * up / np.linalg.norm(up)
        axes = tuple(axis + part for axis, part in zip(self.axes, step))
        return replace(self, day=self.day + timedelta(days=days), axes=axes)

    def sees(self, points, near_s):
        """The time and distance of closest approach."""
        time_s = np.broadcast_to(near_s, points.shape[:-1]).astype(float)
        for _ in range(4):
            offset, velocity = points - self.position(time_s), self.position(time_s, 1)
            slope = (velocity**2 - offset * self.position(time_s, 2)).sum(axis=-1)
            time_s = time_s + (offset * velocity).sum(axis=-1) / slope
        return time_s, np.linalg.norm(points - self.position(time_s), axis=-1)

    def ground(self, times_s, ranges_m, height=lambda lon, lat: 0 * lon):
        """Longitude, latitude and height to the right, shaped (times, ranges)."""
        sensor, velocity = (self.position(times_s, order)[:, None] for order in (0, 1))
        right = np.cross(velocity, sensor)
        guess = 0.9 * sensor + 5e5 * right / np.linalg.norm(right, axis=-1, keepdims=True)
        x, y, z = np.moveaxis(guess + 0 * np.asarray(ranges_m)[:, None], -1, 0)
        lon, lat = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

        def miss(lon, lat):
            offset = ecef(lon, lat, height(lon, lat)) - sensor
            return np.array(
                [(offset * velocity).sum(-1), np.linalg.norm(offset, axis=-1) - ranges_m]
            )

        for _ in range(7):
            now = miss(lon, lat)
            (a, c), (b, d) = (
                (miss(lon + 1e-6, lat) - now) / 1e-6,
                (miss(lon, lat + 1e-6) - now) / 1e-6,
            )
            lon = lon - (d * now[0] - b * now[1]) / (a * d - b * c)
            lat = lat - (a * now[1] - c * now[0]) / (a * d - b * c)
        return lon, lat, height(lon, lat)


def speckle(shape, seed):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ np.array([1, 1j])


def focus(echoes, at_s, at_m, times_s, ranges_m, carrier=None, band=0.7):
    """The image of scatterers in rows at times `at_s` and columns at ranges `at_m`.

    `carrier(time, range)` is the phase that the beam's squint gives to each one's response.
    """

    def response(wanted, given):
        lag = (wanted[:, None] - given) / (wanted[1] - wanted[0])
        near = np.abs(lag) < 16
        weights = np.zeros(lag.shape, dtype=np.float32)
        weights[near] = np.sinc(band * lag[near]) * np.cos(np.pi * lag[near] / 32) ** 2
        return weights

    if carrier:
        echoes = echoes * np.exp(-1j * carrier(at_s, at_m))
    down = response(times_s, at_s[:, at_s.shape[1] // 2])
    across = response(ranges_m, at_m[len(at_m) // 2]).T
    image = (down @ echoes.real.astype("f4") + 1j * (down @ echoes.imag.astype("f4"))) @ across
    return image * np.exp(1j * carrier(times_s[:, None], ranges_m)) if carrier else image


def metres_from(centre, lon, lat):
    return (lon - centre[0]) * 111_320 * np.cos(np.radians(centre[1])), (lat - centre[1]) * 110_700


def bump(centre, sd_m, lon, lat):
    east, north = metres_from(centre, lon, lat)
    return np.exp(-(east**2 + north**2) / (2 * sd_m**2))


def write_tiff(path, values, kind, transform=None, epsg=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), *values.shape[::-1], 1, kind)
    dataset.GetRasterBand(1).WriteArray(values)
    if transform:
        crs = osr.SpatialReference()
        crs.ImportFromEPSG(epsg)
        dataset.SetGeoTransform(transform)
        dataset.SetProjection(crs.ExportToWkt())
    return path


def write_dem(path, lon, lat, height):
    step = 3e-4
    west, north = lon.min() - 0.02, lat.max() + 0.02
    x = np.arange(west, lon.max() + 0.02, step) + step / 2
    y = np.arange(north, lat.min() - 0.02, -step) - step / 2
    heights = height(*np.meshgrid(x, y))
    return write_tiff(path, heights, gdal.GDT_Float32, (west, step, 0, north, 0, -step), 4326)


def write_area(path, lon, lat):
    ring = [[float(x), float(y)] for x, y in zip([*lon, lon[0]], [*lat, lat[0]])]
    path.write_text(f'{{"type": "Polygon", "coordinates": [{ring}]}}')
    return path


def xml(tag, content):
    """Nested dictionaries as XML. A list repeats its tag, which may carry attributes."""
    if isinstance(content, list):
        return "".join(xml(tag, item) for item in content)
    if isinstance(content, dict):
        content = "".join(xml(*item) for item in content.items())
    if isinstance(content, datetime):
        content = content.isoformat(timespec="microseconds")
    return f"<{tag}>{content}</{tag.split()[0]}>"
