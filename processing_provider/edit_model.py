"""The toolbox's right-click entry that opens a shipped model in the designer."""

from __future__ import annotations

from typing import Any

from processing.gui.ContextAction import ContextAction
from qgis.core import QgsProcessingModelAlgorithm


class EditModelCopy(ContextAction):
    """A copy, since upgrading the plugin replaces its own files."""

    def __init__(self) -> None:
        super().__init__()
        self.name = "Edit a Copy…"

    def isEnabled(self) -> bool:
        item = self.itemData
        return isinstance(item, QgsProcessingModelAlgorithm) and item.provider().id() == "settlesar"

    def execute(self) -> Any:
        from processing.modeler.ModelerDialog import ModelerDialog

        copy = QgsProcessingModelAlgorithm()
        copy.loadVariant(self.itemData.toVariant())
        copy.setName(f"{copy.name()} (copy)")
        copy.setGroup("SettleSAR")
        dialog = ModelerDialog.create(copy)
        dialog.show()
        return dialog
