"""The pages that every report has: the map, the data, the panels and the series."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np

from ..algorithms.assessment.forecast import (
    MIN_READINGS,
    SINCE_FIRST_EPOCH,
    Band,
    describe_forecast,
    fitted_epochs,
    forecast_bands,
    forecast_series,
)
from ..algorithms.assessment.period import period_fields
from ..algorithms.conventions import DAYS_PER_YEAR, MOTION_SIGNS, SECONDS_PER_YEAR
from ..algorithms.epochs import format_moment
from ..algorithms.geometry.crs import spatial_reference
from ..algorithms.io.raster_writer import write_raster
from ..algorithms.job import Job
from ..algorithms.model import Description
from ..algorithms.settings.report import ReportSettings
from ..algorithms.workflows.assessed import VerticalLayer
from ..algorithms.workflows.overview import Overview, Plotted
from .chart import Axis, chart
from .content import ACCENT, INK, MUTED, Content, Table, day, figure, is_brief
from .maps import Maps
from .template import BASELINES_MM, SERIES_MM

_CURVE_COLOURS = {"creep": "#c4562c"}
_CURVE_COLOUR, _PAIR_COLOUR = "#2a8a78", "#8fb1d1"
_GAP_STEPS = 3
_LEAST_AXIS_MM = 10.0


@dataclass
class Study:
    """A result as read for the report, and where its pages go."""

    layer: VerticalLayer
    overview: Overview
    settings: ReportSettings
    folder: Path
    maps: Maps
    job: Job
    content: Content = dataclasses.field(default_factory=Content)
    backdrop: list[Any] = dataclasses.field(default_factory=list)  # The main map, faded.

    @property
    def direction(self) -> str:
        return "Vertical" if self.layer.component == "vertical" else "Line-of-sight"

    @property
    def by_rate(self) -> bool:
        period = self.layer.period
        return period.last - period.first > 1 and not is_brief(period.dates)

    @property
    def forecasts(self) -> bool:
        epochs = self.layer.period.epochs
        enough = fitted_epochs(epochs, self.settings.forecast).sum() >= MIN_READINGS
        return bool(self.settings.forecasts and enough and not is_brief(epochs))

    def day(self, index: int) -> str:
        epochs = self.layer.period.epochs
        return day(epochs[index], len({epoch.date() for epoch in epochs}) < len(epochs))

    @property
    def period_text(self) -> str:
        return f"{self.day(self.layer.period.first)} to {self.day(self.layer.period.last)}"


def add_maps(study: Study) -> None:
    """The summary's map, the reference's, and the panels by date."""
    overview, maps, content = study.overview, study.maps, study.content
    paths = [study.folder / f"map_{index}.tif" for index in range(len(overview.maps))]
    for index, (path, values) in enumerate(zip(paths, overview.maps)):
        kind = ("displacement", "mm") if index else ("velocity", "mm/yr")
        write_raster(
            path, values, overview.grid, Description(*kind, study.layer.component), job=study.job
        )
    main, values = (
        (paths[0], overview.rates_mm_yr) if study.by_rate else (paths[-1], overview.moved_mm)
    )
    title = "Rate (mm/yr)" if study.by_rate else "Displacement (mm)"
    shown = maps.raster(main, 1, title, values)
    study.backdrop = [maps.raster(main, 1, f"{title}, faded", values, faded=True), *maps.under]
    place = [("", *overview.reference_xy)] if overview.reference_xy else []
    reference = maps.markers("Reference", place, "triangle", INK)
    letters = [(letter, one.x, one.y) for letter, one in zip(ascii_uppercase, overview.plotted)]
    plotted = maps.markers("Plotted series", letters, "circle", "white")
    content.maps["summary_map"] = [*plotted, *reference, shown, *maps.under]
    content.legends["summary_legend"] = [shown, *reference, *plotted]
    content.texts["summary_caption"] = (
        f"{study.direction} {'rate' if study.by_rate else 'displacement'}, {study.period_text}; "
        f"{MOTION_SIGNS[study.layer.component]}. Each point is drawn as a small patch, on ground "
        "and structures alike. Where there is no patch nothing was measured. Grid north is up; "
        f"{spatial_reference(study.layer.metric_crs).GetName()}."
    )
    if reference:
        content.maps["data_map"] = [*reference, shown, *maps.under]

    content.texts["panels_heading"] = "Displacement by date"
    content.texts["panels_text"] = (
        f"{study.direction} displacement since {study.day(study.layer.period.first)}, on one "
        "colour scale. A single date carries that image's atmospheric noise, so trust what "
        "persists from panel to panel."
    )
    for number, (path, epoch) in enumerate(zip(paths[1:], overview.panels), start=1):
        panel = maps.raster(path, 1, "Displacement (mm)", overview.moved_mm)
        content.texts[f"panels_date_{number}"] = study.day(epoch)
        content.maps[f"panels_map_{number}"] = [*reference, panel, *maps.under]
        content.legends["panels_legend"] = [panel, *reference]


def add_data(study: Study) -> None:
    about, overview, content = study.layer.description, study.overview, study.content
    period = study.layer.period
    steps = np.diff(period.time_yr) * DAYS_PER_YEAR
    west, south, east, north = study.layer.metric_bounds
    look_up = study.layer.motion.look[2]
    facts = {
        "Images": f"{len(about.epochs)}, from {study.day(0)} to {study.day(-1)}",
        "Usual interval": _duration(float(np.median(steps))),
        "Longest gap": f"{_duration(steps.max())}, after {study.day(int(steps.argmax()))}",
        "Period reported": f"{study.period_text} ({period.last - period.first + 1} images)",
        "Interferograms": len(about.pairs) and f"{len(about.pairs)}",
        "Radar wavelength": about.wavelength_m and f"{1000 * about.wavelength_m:.1f} mm",
        "Incidence": np.isfinite(look_up) and f"{np.degrees(np.arccos(look_up)):.1f}°",
        "Component": f"{study.direction}; {MOTION_SIGNS[study.layer.component]}",
        "Points with values": f"{len(overview.rates_mm_yr):,}",
        "Extent": f"{(east - west) / 1000:.2f} km by {(north - south) / 1000:.2f} km",
        "Noise of one reading": np.isfinite(overview.noise_mm)
        and f"{overview.noise_mm:.1f} mm (median standard deviation)",
        "Precision of a rate": study.by_rate
        and f"{overview.rate_sd_mm_yr:.1f} mm/yr (median standard deviation)",
    }
    content.texts["data_heading"] = "Data"
    content.tables["data_table"] = Table((), (1, 3), [(k, str(v)) for k, v in facts.items() if v])
    content.texts["data_reference"] = _reference_text(study)
    content.pictures["data_plot"] = _baseline_plot(study)
    if steps.max() > _GAP_STEPS * np.median(steps):
        content.limits.append(f"There is a gap of {facts['Longest gap']}, when nothing was seen.")


def _duration(days: float) -> str:
    if days < 2:
        return f"{24 * days:.0f} hours" if days > 0.08 else f"{1440 * days:.0f} minutes"
    return f"{days:.0f} days"


def _reference_text(study: Study) -> str:
    reference = study.layer.description.reference
    relative = (
        "Radar measures differences. If the reference itself sinks, every settlement in this "
        "report is too small by that amount; tilt and distortion are not affected."
    )
    if reference is None:
        return f"The layer does not record its reference. Ask its supplier.\n\n{relative}"
    latitude = f"{abs(reference.latitude):.5f}° {'N' if reference.latitude >= 0 else 'S'}"
    longitude = f"{abs(reference.longitude):.5f}° {'E' if reference.longitude >= 0 else 'W'}"
    standing = (
        "It was specified as stable ground; the radar cannot confirm that."
        if reference.verified
        else "It was chosen by the program and is unverified: it may be sinking."
    )
    return f"All motion is relative to {latitude}, {longitude} (WGS84). {standing}\n\n{relative}"


def _baseline_plot(study: Study) -> Path:
    about, path = study.layer.description, study.folder / "baselines.png"
    seconds = np.array([epoch.timestamp() for epoch in about.epochs])
    baselines = np.array(about.baselines_m, dtype=float)
    known = (
        len(baselines) == len(seconds) and np.isfinite(baselines).all() and np.ptp(baselines) > 0
    )
    heights = baselines if known else np.arange(1.0, len(seconds) + 1)
    pairs = [list(pair) for pair in about.pairs if max(pair) < len(seconds)]
    key = [("Image", ACCENT)] + [("Interferogram", _PAIR_COLOUR)] * bool(pairs)
    upright = Axis.over(heights, "Perpendicular baseline (m)" if known else "Image number")
    with chart(path, BASELINES_MM, Axis.over(seconds, dates=True), upright, key) as plot:
        for pair in pairs:
            plot.line(seconds[pair], heights[pair], _PAIR_COLOUR, 0.2)
        plot.dots(seconds, heights, ACCENT, 0.8 if len(seconds) < 100 else 0.4)
    study.content.texts["data_caption"] = (
        "Each image by its date and by its orbit's distance from the primary image's, across the "
        "line of sight. Short baselines and intervals keep the signal clearest."
        if known
        else "The images by date. The result records no orbital baselines."
    )
    return path


def add_series(study: Study) -> None:
    content, period, settings = study.content, study.layer.period, study.settings.forecast
    forecasts = study.forecasts
    content.texts["series_heading"] = "Time series"
    content.texts["series_text"] = (
        f"{study.direction} displacement of single points, lettered on the first map; scales "
        "differ. Figures are for the period reported, ± one standard deviation."
        + (
            f" Bands are 95% intervals, drawn where the motion slows. {SINCE_FIRST_EPOCH}"
            * forecasts
        )
    )
    sheet = [{"date": format_moment(epoch)} for epoch in period.epochs]
    for number, (letter, one) in enumerate(zip(ascii_uppercase, study.overview.plotted), start=1):
        caption, bands = _period_text(study, one), []
        if forecasts:
            forecast = forecast_series(
                one.series_mm, period.epochs, settings, period.least_correlation
            )
            caption += " Forecast: " + _lowered(describe_forecast(forecast, settings))
            if any(curves.region.slowing[0] for curves in forecast.curves):
                bands = forecast_bands(forecast, 2 * period.time_yr[-1])
        content.texts[f"series_name_{number}"] = f"{letter}   Point {one.point}: {one.label}"
        content.texts[f"series_caption_{number}"] = caption
        content.pictures[f"series_plot_{number}"] = _series_plot(study, letter, one, bands)
        values: list[Any] = one.series_mm.astype(float).round(2).tolist()
        for row, value in zip(sheet, values):
            row[f"{letter}: point {one.point} (mm)"] = value
    content.sheets["Series"] = sheet


def _lowered(sentence: str) -> str:
    return (sentence[0].lower() + sentence[1:]).replace("-", "−")


def _period_text(study: Study, one: Plotted) -> str:
    found = {
        name: v[0] for name, v in period_fields(one.series_mm[None], study.layer.period).items()
    }
    text = f"{figure(found['period_displacement'], 1, found['period_displacement_sd'])} mm"
    if study.by_rate:
        text += f" at {figure(found['period_rate'], 1, found['period_rate_sd'])} mm/yr"
        if found["period_trend"]:
            text += f"; {figure(found['previous_rate'])} before ({found['period_trend']})"
    return text + "."


def _series_plot(study: Study, letter: str, one: Plotted, bands: list[Band]) -> Path:
    period, path = study.layer.period, study.folder / f"series_{letter}.png"
    zero = period.epochs[0].timestamp()
    seconds = zero + period.time_yr * SECONDS_PER_YEAR
    times = [zero + band.time_yr * SECONDS_PER_YEAR for band in bands]
    values = np.concatenate([one.series_mm, *(np.r_[b.low_mm, b.high_mm] for b in bands)])
    colours = [_CURVE_COLOURS.get(band.method, _CURVE_COLOUR) for band in bands]
    key = [("Radar", ACCENT), *((b.method.capitalize(), c) for b, c in zip(bands, colours))]
    across = Axis.over(np.concatenate([seconds, *times]), dates=True)
    upright = Axis.over(values, "Displacement (mm)", least=_LEAST_AXIS_MM)
    with chart(path, SERIES_MM, across, upright, key) as plot:
        if period.last - period.first + 1 < len(seconds):
            plot.band(
                seconds[[period.first, period.last]], [upright.low] * 2, [upright.high] * 2, MUTED
            )
        for band, time, colour in zip(bands, times, colours):
            plot.band(time, band.low_mm, band.high_mm, colour)
            plot.line(time, band.value_mm, colour)
        plot.dots(seconds, one.series_mm, ACCENT, 0.55 if len(seconds) < 80 else 0.3)
    return path
