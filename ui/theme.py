"""Colours that read on light and dark backgrounds, and icons."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtGui import QColor, QIcon, QPalette

_ICONS = Path(__file__).resolve().parents[1] / "icons"
# Told apart with any common colour blindness; each has a contrast of 3 or more on both themes.
COLOURS = ("#2388d6", "#d97400", "#00a07a", "#c765a0", "#8f7fe0", "#9a9100", "#e0503a", "#4a9fb5")
RADAR, SURVEY = COLOURS[:2]
NEUTRAL = "#8a8f94"
HIGHLIGHT = "#e0308a"


@dataclass(frozen=True)
class Theme:
    background: str
    foreground: str
    warning: str


LIGHT = Theme("#ffffff", "#24292e", "#b3261e")
DARK = Theme("#24272b", "#e4e6e8", "#ff9d8f")


def current_theme() -> Theme:
    window = QgsApplication.palette().color(QPalette.ColorRole.Window)
    return DARK if window.lightness() < 128 else LIGHT


def translucent(colour: str, opacity: float) -> QColor:
    tint = QColor(colour)
    tint.setAlphaF(opacity)
    return tint


def icon(name: str) -> QIcon:
    """One of ours, or else one of QGIS's."""
    ours = _ICONS / f"{name}.svg"
    return QIcon(str(ours)) if ours.exists() else QgsApplication.getThemeIcon(f"/{name}.svg")
