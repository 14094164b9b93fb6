"""Gives a tool's outputs their own styles, which Processing would open without."""

from __future__ import annotations

from qgis.core import QgsProcessingContext, QgsProcessingUtils


def style_outputs(context: QgsProcessingContext) -> None:
    """Call from `postProcessAlgorithm`. The context keeps each layer until it joins the project."""
    for source, details in context.layersToLoadOnCompletion().items():
        if details.project is not None:
            layer = QgsProcessingUtils.mapLayerFromString(source, context)
            if layer is not None:
                layer.loadDefaultStyle()
