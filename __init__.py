"""SettleSAR: ground settlement from radar, as a QGIS plugin and a command."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    from .plugin import SettleSarPlugin

    return SettleSarPlugin(iface)
