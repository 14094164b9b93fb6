"""The layers of the report's maps, held in a project of their own."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsCoordinateReferenceSystem,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsProject,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from ..algorithms.io.comparison_file import point_geometries
from ..algorithms.io.styles import DIVERGING, robust_limit
from ..algorithms.io.vectors import write_features
from .chart import report_font
from .content import INK, figure

_FADED = 0.3


class Maps:
    def __init__(self, folder: Path, crs: str, basemap: tuple[str, str] | None) -> None:
        self.project, self._folder, self._crs = QgsProject(), folder, crs
        self.project.setCrs(QgsCoordinateReferenceSystem(crs))
        self.under: list[Any] = []  # Drawn beneath every map.
        if basemap:
            self.under.append(self._add(QgsRasterLayer(basemap[0], "Base map", basemap[1])))

    def _add(self, layer: Any) -> Any:
        return self.project.addMapLayer(layer)

    def raster(
        self, path: Path, band: int, title: str, values: np.ndarray, *, faded: bool = False
    ) -> QgsRasterLayer:
        """Classes that diverge about zero, wide enough for `values`."""
        steps = np.linspace(-1, 1, len(DIVERGING)) * robust_limit(values)
        edges = (steps[:-1] + steps[1:]) / 2
        digits = next((n for n in range(3) if np.allclose(edges, edges.round(n))), 3)
        texts = [figure(edge, digits) for edge in edges]
        between = [f"{low} to {high}" for low, high in zip(texts, texts[1:])]
        labels = [f"below {texts[0]}", *between, f"above {texts[-1]}"]
        ramp = QgsColorRampShader(steps[0], steps[-1])
        ramp.setColorRampType(QgsColorRampShader.Type.Discrete)
        ramp.setColorRampItemList(
            [
                QgsColorRampShader.ColorRampItem(float(edge), QColor(colour), label)
                for edge, colour, label in zip([*edges, np.inf], DIVERGING, labels)
            ]
        )
        legend = QgsColorRampLegendNodeSettings()
        legend.setUseContinuousLegend(False)
        ramp.setLegendSettings(legend)
        shader = QgsRasterShader()
        shader.setRasterShaderFunction(ramp)
        layer = QgsRasterLayer(str(path), title)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
        renderer.setOpacity(_FADED if faded else 1.0)
        layer.setRenderer(renderer)
        return self._add(layer)

    def markers(
        self, title: str, places: Sequence[tuple[str, float, float]], shape: str, colour: str
    ) -> list[QgsVectorLayer]:
        """A layer of named places, or none if there are no places."""
        if not places:
            return []
        names, x, y = zip(*places)
        path = self._folder / f"{title.lower().replace(' ', '_')}.gpkg"
        columns = {"name": np.array(names, dtype=object)}
        geometries = point_geometries(x, y)
        write_features(
            path, "places", columns, shape="points", geometries=geometries, crs=self._crs
        )
        layer = QgsVectorLayer(f"{path}|layername=places", title)
        size = {"triangle": 4, "square": 1.6}.get(shape, 2.2)
        rim = "white" if colour == INK else INK
        look = {"name": shape, "color": colour, "outline_color": rim, "size": str(size)}
        symbol = QgsMarkerSymbol.createSimple({**look, "outline_width": "0.3"})
        layer.setRenderer(QgsSingleSymbolRenderer(symbol))
        label_features(layer, "name", 9)
        return [self._add(layer)]

    def styled(self, source: Path, title: str) -> QgsVectorLayer:
        """Another tool's output, in the style that is stored with it."""
        return self._add(QgsVectorLayer(str(source), title))


def text_format(size_pt: float, colour: str = INK, *, bold: bool = False) -> QgsTextFormat:
    look = QgsTextFormat()
    look.setFont(report_font(bold))
    look.setSize(size_pt)
    look.setColor(QColor(colour))
    return look


def label_features(layer: QgsVectorLayer, field: str, size_pt: float) -> None:
    look = text_format(size_pt, bold=True)
    halo = look.buffer()
    halo.setEnabled(True)
    halo.setSize(0.6)
    look.setBuffer(halo)
    settings = QgsPalLayerSettings()
    settings.fieldName, settings.dist = field, 1.2
    settings.setFormat(look)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)
