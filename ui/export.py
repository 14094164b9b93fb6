"""Plots saved as PNG or SVG, on white, and their numbers as CSV."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QRect, QRectF, QSize, Qt
from qgis.PyQt.QtGui import QImage, QPainter
from qgis.PyQt.QtSvg import QSvgGenerator

from ..algorithms.errors import InputError, ResourceError
from ..algorithms.workflows.step import resource_errors
from .plot import Plot
from .theme import LIGHT

FILE_FILTERS = {".png": "PNG image (*.png)", ".svg": "SVG drawing (*.svg)", ".csv": "CSV (*.csv)"}
_PNG_SCALE = 3
Table = Iterable[Sequence[Any]]  # The first row is the header.


def export(path: Path, plots: Sequence[Plot], table: Table) -> None:
    suffix = path.suffix.lower()
    if suffix not in FILE_FILTERS:
        raise InputError("Plots are saved as .png, .svg or .csv", "Rename the file.", path)
    with resource_errors(path):
        if suffix == ".csv":
            # The byte order mark tells Excel that the text is UTF-8.
            with path.open("w", newline="", encoding="utf-8-sig") as file:
                csv.writer(file).writerows(map(_cell, row) for row in table)
        elif not _draw(path, plots):
            raise ResourceError("It cannot be written", "Check the folder and its rights.", path)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, 4) + 0 if math.isfinite(value) else ""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return value


def _draw(path: Path, plots: Sequence[Plot]) -> bool:
    """The plots keep the places that they have on the screen."""
    frames = [QRect(plot.mapToGlobal(plot.rect().topLeft()), plot.size()) for plot in plots]
    whole = QRect()
    for frame in frames:
        whole = whole.united(frame)
    is_png = path.suffix.lower() == ".png"
    if is_png:
        device = QImage(whole.size() * _PNG_SCALE, QImage.Format.Format_RGB32)
        device.fill(Qt.GlobalColor.white)
        device.setDevicePixelRatio(_PNG_SCALE)
    else:
        device = QSvgGenerator()
        device.setFileName(str(path))
        device.setSize(QSize(whole.size()))
        device.setViewBox(QRect(0, 0, whole.width(), whole.height()))
        device.setResolution(plots[0].logicalDpiX())
    painter = QPainter()
    if not painter.begin(device):
        return False
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    for plot, frame in zip(plots, frames):
        with _on_paper(plot):
            target = QRectF(frame.translated(-whole.topLeft()))
            painter.fillRect(target, Qt.GlobalColor.white)
            plot.scene().prepareForPaint()
            plot.scene().render(painter, target, plot.mapToScene(plot.rect()).boundingRect())
    painter.end()
    return device.save(str(path)) if is_png else True


@contextmanager
def _on_paper(plot: Plot) -> Iterator[None]:
    theme = plot.theme
    items = [item for item in plot.scene().items() if hasattr(item, "setExportMode")]
    plot.set_theme(LIGHT)
    for item in items:
        item.setExportMode(True, {"antialias": True})  # Markers as shapes, not cached pixels.
    try:
        yield
    finally:
        for item in items:
            item.setExportMode(False)
        plot.set_theme(theme)
