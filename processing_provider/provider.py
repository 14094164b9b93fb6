"""The `settlesar` Processing provider."""

from __future__ import annotations

import importlib
import pkgutil
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..algorithms.settings.common import ResourceSettings
from ..algorithms.settings.options import options_of
from . import tools
from .call import SETTING_PREFIX
from .tool import ICON, Tool

MODELS = Path(__file__).with_name("models")


def tool_classes() -> list[type[Tool]]:
    modules = [
        importlib.import_module(f"{tools.__name__}.{entry.name}")
        for entry in pkgutil.iter_modules(tools.__path__)
    ]
    return [
        member
        for module in modules
        for member in vars(module).values()
        if isinstance(member, type)
        and issubclass(member, Tool)
        and member.__module__ == module.__name__
        and member.tool_id
    ]


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "settlesar"

    def name(self) -> str:
        return "SettleSAR"

    def icon(self) -> QIcon:
        return QIcon(str(ICON))

    def load(self) -> bool:
        from processing.core.ProcessingConfig import ProcessingConfig, Setting
        from processing.gui.ProviderActions import ProviderContextMenuActions

        from .edit_model import EditModelCopy

        self._actions = [EditModelCopy()]
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        types = {"integer": Setting.INT, "number": Setting.FLOAT, "text": Setting.STRING}
        for option in options_of(ResourceSettings):
            default = "" if option.default is None else option.default
            key = SETTING_PREFIX + option.name
            setting = Setting(self.name(), key, option.label, default, valuetype=types[option.kind])
            setting.read()
            ProcessingConfig.addSetting(setting)
        QgsApplication.processingRegistry().providerAdded.connect(self._registered)
        ProviderContextMenuActions.registerProviderContextMenuActions(self._actions)
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        from processing.core.ProcessingConfig import ProcessingConfig
        from processing.gui.ProviderActions import ProviderContextMenuActions

        QgsApplication.processingRegistry().providerAdded.disconnect(self._registered)
        ProviderContextMenuActions.deregisterProviderContextMenuActions(self._actions)
        ProcessingConfig.settingIcons.pop(self.name(), None)
        for option in options_of(ResourceSettings):
            ProcessingConfig.settings.pop(SETTING_PREFIX + option.name, None)

    def loadAlgorithms(self) -> None:
        for tool in tool_classes():
            self.addAlgorithm(tool())
        if QgsApplication.processingRegistry().providerById(self.id()) is None:
            return
        for path in sorted(MODELS.glob("*.model3")):
            model = QgsProcessingModelAlgorithm()
            if model.fromFile(str(path)):
                self.addAlgorithm(model)

    def _registered(self, provider_id: str) -> None:
        # A model finds its steps through the registry, which we join only after loading.
        if provider_id == self.id():
            self.refreshAlgorithms()

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif"]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg"]

    def supportedOutputTableExtensions(self) -> list[str]:
        return ["gpkg"]
