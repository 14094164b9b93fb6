"""Names that moved between QGIS 3.22 and 4."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    Qgis,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
)


def moved(enum: str, member: str, old_home: Any, old_name: str) -> Any:
    """`Qgis.<enum>.<member>` where this QGIS has it, or else its older name."""
    if hasattr(Qgis, enum):
        return getattr(getattr(Qgis, enum), member)
    return getattr(old_home, old_name)


DOUBLE = moved("ProcessingNumberParameterType", "Double", QgsProcessingParameterNumber, "Double")
INTEGER = moved("ProcessingNumberParameterType", "Integer", QgsProcessingParameterNumber, "Integer")
FILE = moved("ProcessingFileParameterBehavior", "File", QgsProcessingParameterFile, "File")
FOLDER = moved("ProcessingFileParameterBehavior", "Folder", QgsProcessingParameterFile, "Folder")
ADVANCED = moved(
    "ProcessingParameterFlag", "Advanced", QgsProcessingParameterDefinition, "FlagAdvanced"
)
NO_THREADING = moved(
    "ProcessingAlgorithmFlag", "NoThreading", QgsProcessingAlgorithm, "FlagNoThreading"
)
SOURCE_TYPES = {
    "points": moved("ProcessingSourceType", "VectorPoint", QgsProcessing, "TypeVectorPoint"),
    "lines": moved("ProcessingSourceType", "VectorLine", QgsProcessing, "TypeVectorLine"),
    "polygons": moved("ProcessingSourceType", "VectorPolygon", QgsProcessing, "TypeVectorPolygon"),
    "table": moved("ProcessingSourceType", "Vector", QgsProcessing, "TypeVector"),
}
