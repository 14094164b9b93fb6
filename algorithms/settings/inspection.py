"""Settings of 'Inspect data'."""

from __future__ import annotations

from dataclasses import dataclass

from .common import DemSettings, SelectionSettings
from .options import Settings, group


@dataclass(frozen=True)
class InspectSettings(Settings):
    elevation: DemSettings = group(DemSettings)
    selection: SelectionSettings = group(SelectionSettings)
