"""The pages that other tools' outputs add: the survey comparison, triggers, assets and zones."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

import numpy as np
from qgis.core import QgsCoordinateTransform, QgsRectangle

from ..algorithms.assessment.agreement import Comparison, regression_band
from ..algorithms.epochs import parse_moment
from ..algorithms.errors import InputError
from ..algorithms.geometry.crs import transform_xy
from ..algorithms.io.assessment_styles import CLASS_COLOURS, STATE_COLOURS
from ..algorithms.io.comparison_file import read_comparison
from ..algorithms.io.records import parse_description
from ..algorithms.io.vectors import open_layer
from ..algorithms.io.workbook import MAX_ROWS
from .chart import Axis, chart
from .content import ACCENT, INK, MUTED, NO_VALUE, Table, day, figure, one_in
from .maps import label_features
from .motion_pages import Study
from .template import SCATTER_MM

Row = Mapping[str, Any]
_MAX_LABELS = 40
_LEAST_SHARE = 0.15  # Of the whole map, shown round a small asset.


def add_comparison(study: Study, source: Path) -> None:
    comparison, content = read_comparison(source), study.content
    found, unit = comparison.agreement, comparison.unit
    statistics = {
        "Benchmarks compared": (found.benchmarks, 0),
        f"Mean difference ({unit})": (found.mean_difference, 1),
        f"RMS difference ({unit})": (found.rms_difference, 1),
        f"Mean absolute difference ({unit})": (found.mean_abs_difference, 1),
        f"SD of absolute differences ({unit})": (found.sd_abs_difference, 1),
        "Correlation": (found.correlation, 3),
        "Slope, radar on survey": (found.slope, 3),
        f"Intercept ({unit})": (found.intercept, 1),
    }
    content.texts["comparison_heading"] = "Comparison with survey"
    content.texts["comparison_text"] = " ".join(
        ["Differences are radar minus survey; the largest come first.", *comparison.notes]
    )
    figures = [(name, figure(*value)) for name, value in statistics.items()]
    content.tables["comparison_statistics"] = Table((), (4, -1), figures)
    matches = sorted(comparison.matches, key=lambda m: -abs(m.difference) if m.used else 1)
    content.tables["comparison_table"] = Table(
        (
            "Benchmark",
            *(f"{n} ({unit})" for n in ("Survey", "Radar", "Diff.")),
            "Points",
            "  Status",
        ),
        (3, -3, -3, -3, -1.5, 6),
        [
            (m.name, *map(figure, (m.survey, m.radar, m.difference)), f"{m.points:,}", m.status)
            for m in matches
        ],
    )
    content.sheets["Levelling"] = [
        {
            "benchmark": m.name,
            "x": m.x,
            "y": m.y,
            **{f"{name} ({unit})": getattr(m, name) for name in ("survey", "radar", "difference")},
            "points": m.points,
            "from": m.start and f"{m.start:%Y-%m-%d}",
            "to": m.end and f"{m.end:%Y-%m-%d}",
            "status": m.status,
            "note": m.note or None,
        }
        for m in comparison.matches
    ]
    content.sheets["Agreement"] = [{"figure": k, "value": v[0]} for k, v in statistics.items()]
    if not found.benchmarks:
        content.findings.append("Survey: no benchmark could be compared with the radar.")
        return
    content.pictures["comparison_plot"] = _scatter(comparison, study.folder / "comparison.png")
    content.findings.append(
        f"Survey: at {found.benchmarks} of {len(matches)} benchmarks the radar differs by "
        f"{figure(found.rms_difference)} {unit} RMS (mean {figure(found.mean_difference)})."
    )
    if comparison.crs:
        used = [match for match in matches if match.used]
        places = transform_xy(
            *np.array([(m.x, m.y) for m in used]).T, comparison.crs, study.layer.metric_crs
        )
        marks = study.maps.markers(
            "Benchmark", [("", x, y) for x, y in zip(*places)], "square", INK
        )
        content.maps["summary_map"][:0] = marks
        content.legends["summary_legend"] += marks


def _scatter(comparison: Comparison, path: Path) -> Path:
    survey, radar = comparison.values()
    across, upright = (
        Axis.over(np.r_[survey, radar], f"{name} ({comparison.unit})")
        for name in ("Survey", "Radar")
    )
    ends = np.linspace(across.low, across.high, 30)
    low, line, high = regression_band(survey, radar, ends)
    key = [("Equal", MUTED), ("Fit, with 95% band", ACCENT)]
    with chart(path, SCATTER_MM, across, upright, key) as plot:
        plot.line(ends, ends, MUTED, 0.2, dashed=True)
        plot.band(ends, low, high, ACCENT)
        plot.line(ends, line, ACCENT, 0.2)
        plot.dots(survey, radar, INK, 0.6)
    return path


@dataclass(frozen=True)
class Section:
    """How one tool's layer is shown. Rows are listed by rising `rank`."""

    heading: str
    legend: str
    rank: Callable[[Row], tuple[float, ...]]
    columns: Mapping[str, tuple[float, Callable[[Row], str]]]  # Heading: width and cell.
    finding: Callable[[list[Row], Counter[str]], str]
    explanation: str  # Formatted with the tool's settings.
    tallied: str = "status"
    label: str | None = "name"


def _number(name: str, digits: int = 1) -> Callable[[Row], str]:
    return lambda row: figure(row.get(name), digits, row.get(f"{name}_sd"))


def _word(name: str) -> Callable[[Row], str]:
    return lambda row: str(row.get(name) or NO_VALUE)


def _date(name: str) -> Callable[[Row], str]:
    return lambda row: day(parse_moment(row[name])) if row[name] else NO_VALUE


def _cause(row: Row) -> str:
    names = [n for n in ("total", "rate", "distortion") if row.get(f"{n}_status") == row["status"]]
    return NO_VALUE if row["status"] in ("green", "no coverage") else ", ".join(names)


def _tally(order: Mapping[str, str]) -> Callable[[list[Row], Counter[str]], str]:
    return lambda _, n: ", ".join(f"{n[state]:,} {state}" for state in order if n[state]) + "."


def _size(row: Row, name: str) -> float:
    return -abs(row[name]) if row[name] is not None else 1.0


def _zones_finding(rows: list[Row], _: Counter[str]) -> str:
    if not rows:
        return "no ground moves significantly."
    return (
        f"{len(rows)} of significant motion. The one of greatest volume covers "
        f"{figure(rows[0]['area'] / 1e4)} ha, with a peak of {figure(rows[0]['peak_rate'], 0)} mm/yr."
    )


def _peak_finding(name: str, words: str, unit: str) -> Callable[[list[Row], Counter[str]], str]:
    def finding(rows: list[Row], _: Counter[str]) -> str:
        if rows[0][name] is None:
            return f"no {words} could be measured."
        place = f"chainage {figure(rows[0]['chainage'], 0)} m of {rows[0]['name']}"
        return f"the greatest {words} is {_number(name, 2 - (unit == 'mm'))(rows[0])} {unit}, at {place}."

    return finding


_URGENCY = ("red", "amber", "unconfirmed", "no coverage", "green")
_GRAVITY = ("high", "moderate", "slight", "too few points", "negligible")
SECTIONS = {
    "triggers": Section(
        "Triggers",
        "Status",
        lambda row: (_URGENCY.index(row["status"]), _size(row, "total")),
        {
            "Asset": (2.6, lambda row: str(row.get("name") or f"Point {row.get('point_id', '')}")),
            "Status": (2.1, _word("status")),
            "Set by": (2.6, _cause),
            "Total\n(mm)": (-1.3, _number("total")),
            "Rate\n(mm/yr)": (-1.4, _number("rate")),
            "Distortion": (-1.9, lambda row: one_in(row.get("distortion"))),
            "First amber": (-2.2, _date("amber_date")),
            "First red": (-2.2, _date("red_date")),
        },
        _tally(STATE_COLOURS),
        "Amber and red are {amber_total:g} and {red_total:g} mm in total since the period began, "
        "{amber_rate:g} and {red_rate:g} mm/yr over {rate_window:g} days, and distortion of "
        "1/{amber_distortion:g} and 1/{red_distortion:g}. A level once passed stays passed; the "
        'values shown are the latest. "Unconfirmed" is beyond amber, but only once or within the '
        'noise. "No coverage" was not measured, and must not be read as safe.',
    ),
    "buildings": Section(
        "Buildings",
        "Class",
        lambda row: (_GRAVITY.index(row["class"]), _size(row, "max_settlement")),
        {
            "Building": (2.6, _word("name")),
            "Class": (2.3, _word("class")),
            "Set by": (1.8, _word("class_cause")),
            "Points": (-1.1, _number("points", 0)),
            "Mean\n(mm)": (-2, _number("settlement")),
            "Tilt\n(mm/m)": (-2, _number("tilt", 2)),
            "Distortion\n(mm/m)": (-2, _number("distortion", 2)),
            "Ground beside\n(mm)": (-2.4, _number("ground_settlement")),
        },
        _tally(CLASS_COLOURS),
        "The classes begin at {slight_settlement:g}, {moderate_settlement:g} and "
        "{high_settlement:g} mm at the worst place, tilt of 1/{slight_tilt:g}, 1/{moderate_tilt:g} "
        "and 1/{high_tilt:g}, and distortion of 1/{slight_distortion:g}, 1/{moderate_distortion:g} "
        "and 1/{high_distortion:g} (times {hogging_factor:g} in hogging); 2 mm/m is 1/500. A limit "
        "must be exceeded with {confidence:g}% confidence. Values are ± one standard deviation. "
        "Classes select buildings for a closer look; they do not assess damage.",
        "class",
    ),
    "zones": Section(
        "Zones",
        "Zone",
        lambda row: (row["zone"],),
        {
            "Zone": (1.4, _word("zone")),
            "Motion": (1.6, _word("motion")),
            "Area\n(ha)": (-1.5, lambda row: figure(row["area"] / 1e4, 2)),
            "Points": (-1.2, _number("points", 0)),
            "Peak rate\n(mm/yr)": (-1.6, _number("peak_rate")),
            "Mean rate\n(mm/yr)": (-1.6, _number("mean_rate")),
            "Peak\n(mm)": (-1.4, _number("peak_displacement")),
            "Volume\n(m³)": (-3.4, _number("volume", 0)),
        },
        _zones_finding,
        "A zone is connected ground that moves faster than {min_rate:g} mm/yr and than "
        "{min_sigmas:g} times its noise, with at least {min_points} points. It ends where the "
        "radar's cover does, so the true area and volume may be greater. Volume is over the "
        "period, negative for settlement, ± one standard deviation.",
        "motion",
        "zone",
    ),
    "lines": Section(
        "Along lines",
        "Differential",
        lambda row: (_size(row, "differential"),),
        {
            "Line": (2.6, _word("name")),
            "Chainage\n(m)": (-1.6, _number("chainage", 0)),
            "Points": (-1.2, _number("points", 0)),
            "Settlement\n(mm)": (-2, _number("settlement")),
            "Differential\n(mm)": (-2, _number("differential")),
            "Change of gradient\n(mm/m)": (-3, _number("gradient_change", 2)),
        },
        _peak_finding("differential", "differential settlement", "mm"),
        "Differential settlement and change of gradient are over a base of {base_length:g} m, from "
        "points within {half_width:g} m of the line, ± one standard deviation. The stations with "
        "the greatest differential come first.",
        "name",
        None,
    ),
    "tunnel": Section(
        "Tunnel",
        "Trough",
        lambda row: (_size(row, "volume"),),
        {
            "Tunnel": (2, _word("name")),
            "Chainage\n(m)": (-1.5, _number("chainage", 0)),
            "Depth of trough\n(mm)": (-2.4, _number("max_settlement")),
            "Width i\n(m)": (-1.8, _number("trough_width")),
            "Volume loss\n(%)": (-2, _number("volume_loss", 2)),
            "Fit": (3.2, _word("status")),
        },
        _peak_finding("volume", "trough volume", "m³/m"),
        "A Gaussian trough is fitted to the points within {half_width:g} m of the axis, in "
        "sections of about {section_length:g} m. Values are ± one standard deviation.",
        "status",
        None,
    ),
}


def add_section(study: Study, kind: str, source: Path) -> None:
    section, content = SECTIONS[kind], study.content
    _dataset, layer = open_layer(source)
    about = parse_description(layer.GetMetadata() or {}, source)
    record = about.extra.get(kind) if about else None
    if about is None or record is None:
        raise InputError(
            f"It is not the saved output of the tool for {kind}",
            "Choose that tool's own file, with no selection or filter.",
            source,
        )
    tally: Counter[str] = Counter()
    names = [field.GetName() for field in layer.schema if field.GetTypeName() != "Binary"]
    names = [name for name in names if not name[1:9].isdigit()]

    def each() -> Iterator[Row]:
        for feature in layer:
            study.job.check()
            tally[feature[section.tallied]] += 1
            yield {name: feature[name] for name in names}

    try:
        rows = heapq.nsmallest(MAX_ROWS, each(), key=section.rank)
        cells = [[cell(row) for _, cell in section.columns.values()] for row in rows]
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"It has been changed ({error})", "Make it again.", source) from None
    dates = tuple(map(parse_moment, record["period"]))
    period = " to ".join(map(day, dates))
    finding = section.finding(rows, tally)
    differs = f" ({period})" * (period != " to ".join(map(day, study.layer.period.dates)))
    content.findings.append(f"{section.heading}{differs}: {finding}")
    content.texts[f"{kind}_heading"] = section.heading
    content.texts[f"{kind}_text"] = (
        f"{period}: {finding}\n{section.explanation.format(**record['settings'])}"
    )
    widths = [width for width, _ in section.columns.values()]
    if rows:
        content.tables[f"{kind}_table"] = Table(list(section.columns), widths, cells)
    content.sheets[section.heading] = [dict(row) for row in rows]
    content.settings[section.heading] = record["settings"]
    if sum(tally.values()) > MAX_ROWS:
        content.limits.append(f"The workbook lists only the first {MAX_ROWS:,} rows of {kind}.")
    _add_map(study, kind, source, section)


def _add_map(study: Study, kind: str, source: Path, section: Section) -> None:
    content, project = study.content, study.maps.project
    shown = study.maps.styled(source, section.legend)
    if section.label in shown.fields().names() and shown.featureCount() <= _MAX_LABELS:
        label_features(shown, str(section.label), 6.5)
    content.maps[f"{kind}_map"], content.legends[f"{kind}_legend"] = (
        [shown, *study.backdrop],
        [shown],
    )
    if shown.featureCount():
        west, south, east, north = study.layer.metric_bounds
        moved = QgsCoordinateTransform(shown.crs(), project.crs(), project)
        extent = QgsRectangle(moved.transformBoundingBox(shown.extent()))
        least = _LEAST_SHARE * max(east - west, north - south)
        size = max(extent.width(), extent.height())
        extent.grow(max(0.05 * size, (least - size) / 2))
        content.extents[f"{kind}_map"] = extent
