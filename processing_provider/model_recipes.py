"""The shipped models, as lists of steps. `./dev generate` writes them to models/*.model3."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Step:
    """A tool in a model. Its parameters that the model offers are joined to those by name."""

    tool_id: str
    links: dict[str, str] = field(default_factory=dict)  # Parameter: "step" or "step.OUTPUT".
    fixed: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)  # Destination: the model's name for it.
    name: str = ""  # Needed when a tool is used twice.

    @property
    def key(self) -> str:
        return self.name or self.tool_id


@dataclass(frozen=True)
class Recipe:
    file: str
    title: str  # Also the algorithm's id, so it cannot change.
    summary: str
    offered: tuple[str, ...]  # Parameters that the model asks for; the rest keep their defaults.
    steps: tuple[Step, ...]


def _in_turn(*tool_ids: str, after: str) -> list[Step]:
    """Steps that each take the previous one's output."""
    return [Step(tool, {"INPUT": before}) for before, tool in zip((after, *tool_ids), tool_ids)]


_SITE = ("DEM", "DEM_HEIGHTS", "REFERENCE", "REFERENCE_AREA", "AREA", "MASK", "CRS")
_STACK = ("INPUT", *_SITE, "PRIMARY", "TEMPERATURE", "COMPONENT")
_RESULT = {"OUTPUT": "result"}
_PREPARE = (
    Step("import_scenes"),
    *_in_turn("compute_geometry", "coregister", after="import_scenes"),
    # An output of the model, since the temporary folder may be too small for a large stack.
    Step("flatten", {"INPUT": "coregister"}, {"IF_NEEDED": True}, {"OUTPUT": "stack"}),
)
_PERSISTENT = (*_PREPARE, *_in_turn("equalise_scenes", "select_persistent", after="flatten"))
_CANDIDATES = {"INPUT": "equalise_scenes", "PERSISTENT": "select_persistent"}
_LINKED = {**_CANDIDATES, "LINKED": "link_phase"}
_PAIR = {"INTERFEROGRAM": "form_interferogram"}

RECIPES = (
    Recipe(
        "two_pass",
        "Two-pass model",
        "Two scenes to a map of vertical displacement.",
        ("FIRST", "SECOND", *_SITE),
        (
            *_PREPARE,
            Step("form_interferogram", {"INPUT": "flatten"}),
            Step("filter_phase", {"INPUT": "form_interferogram.PHASE"}),
            Step(
                "unwrap_phase",
                {"INPUT": "filter_phase", "COHERENCE": "form_interferogram.COHERENCE"},
            ),
            Step("reference_phase", {"INPUT": "unwrap_phase", **_PAIR}),
            Step("phase_to_los", {"INPUT": "reference_phase", **_PAIR}),
            Step("los_to_vertical", {"INPUT": "phase_to_los", **_PAIR}),
            Step(
                "geocode", {"INPUT": "los_to_vertical", **_PAIR}, outputs={"OUTPUT": "displacement"}
            ),
            Step(
                "geocode",
                {"INPUT": "form_interferogram.COHERENCE", **_PAIR},
                outputs={"OUTPUT": "coherence"},
                name="geocode_coherence",
            ),
        ),
    ),
    Recipe(
        "psi",
        "PSI model",
        "A stack of scenes to the histories of its persistent scatterers.",
        _STACK,
        (
            *_PERSISTENT,
            Step("estimate_arcs", _CANDIDATES),
            Step("densify_points", {**_CANDIDATES, "NETWORK": "estimate_arcs"}, outputs=_RESULT),
        ),
    ),
    Recipe(
        "dsi_levelling_report",
        "DSI model with levelling and report",
        "A stack of scenes to dense histories, their comparison with levelling, and a PDF report.",
        (*_STACK, "TABLE", "TITLE"),
        (
            *_PERSISTENT,
            Step("select_homogeneous", _CANDIDATES),
            Step("link_phase", {"INPUT": "equalise_scenes", "NEIGHBOURS": "select_homogeneous"}),
            Step("estimate_arcs", _LINKED),
            Step("densify_points", {**_LINKED, "NETWORK": "estimate_arcs"}, outputs=_RESULT),
            Step(
                "compare_survey",
                {"INPUT": "densify_points.POINTS"},
                outputs={"OUTPUT": "comparison"},
            ),
            Step(
                "make_report",
                {"INPUT": "densify_points.POINTS", "COMPARISON": "compare_survey.COMPARISON"},
                outputs={"OUTPUT": "report"},
            ),
        ),
    ),
    Recipe(
        "network",
        "Network model",
        "A folder of interferograms to series and velocity.",
        ("INPUT", *_SITE, "COMPONENT"),
        (
            Step("import_interferograms"),
            *_in_turn(
                "compute_geometry",
                "crop_interferograms",
                "unwrap_interferograms",
                "reference_interferograms",
                "check_closure",
                "invert_network",
                after="import_interferograms",
            ),
            Step("map_network", {"INPUT": "invert_network"}, outputs=_RESULT),
        ),
    ),
    Recipe(
        "terrestrial",
        "Terrestrial model",
        "A folder of GPRI scans to settlement, scan by scan.",
        ("INPUT", *_SITE, "POSITION", "HEADING", "TEMPERATURE", "COMPONENT"),
        (
            Step("import_scans"),
            *_in_turn("select_scan_scatterers", "geocode_scans", after="import_scans"),
            Step("unwrap_scans", {"INPUT": "select_scan_scatterers", "PLACES": "geocode_scans"}),
            Step("remove_scan_atmosphere", {"INPUT": "unwrap_scans"}),
            Step("fit_scan_motion", {"INPUT": "remove_scan_atmosphere"}, outputs=_RESULT),
        ),
    ),
)
