"""Where the docks keep their state in a project."""

from __future__ import annotations

import json
from typing import Any

from qgis.core import QgsProject

SCOPE = "SettleSAR"


def stored_state(key: str) -> dict[str, Any]:
    text, _ = QgsProject.instance().readEntry(SCOPE, key, "{}")
    try:
        state = json.loads(text)
    except ValueError:
        return {}
    return state if isinstance(state, dict) else {}
