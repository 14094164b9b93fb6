"""QGIS styles as text, so that results open styled even when made without QGIS."""

from __future__ import annotations

from html import escape

import numpy as np

from ..model import Description

# Colour-blind-safe ramps: red for sinking, blue for rising.
DIVERGING = (
    "#8c0d25",
    "#c43c3c",
    "#ee9677",
    "#fbd9c4",
    "#f2f0e8",
    "#c7e0ed",
    "#84bcd9",
    "#3b88bd",
    "#134b87",
)
SEQUENTIAL = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
CYCLIC = ("#e2d9e2", "#7ca2c2", "#5e43a5", "#2f1436", "#8e2c50", "#c6896c", "#e2d9e2")
GREY = ("#000000", "#ffffff")
_SIGNED = ("displacement", "velocity", "unwrapped_phase", "difference", "height_error")


def robust_limit(values: np.ndarray) -> float:
    """A round magnitude that holds 99% of the values."""
    finite = np.abs(values[np.isfinite(values)])
    limit = float(np.percentile(finite, 99)) if finite.size else 0.0
    if limit <= 0:
        return 1.0
    decade = 10.0 ** np.floor(np.log10(limit))
    steps = (1, 1.2, 1.6, 2, 2.4, 3.2, 4, 4.8, 6.4, 8)
    return float(decade * next((step for step in steps if step * decade >= limit), 10))


def _ramp(description: Description, values: np.ndarray) -> tuple[tuple[str, ...], float, float]:
    quantity = description.quantity
    if quantity == "wrapped_phase":
        return CYCLIC, -np.pi, np.pi
    if quantity in _SIGNED:
        limit = robust_limit(values)
        return DIVERGING, -limit, limit
    if quantity.endswith("coherence"):
        return SEQUENTIAL, 0.0, 1.0
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [2, 98]) if finite.size else (0.0, 1.0)
    colours = GREY if quantity.endswith("amplitude") else SEQUENTIAL
    return colours, float(low), float(high if high > low else low + 1)


def raster_style(description: Description, values: np.ndarray, band: int) -> str:
    colours, low, high = _ramp(description, values)
    unit = escape(f" {description.unit}".rstrip())
    items = "".join(
        f'<item value="{value:.6g}" color="{colour}" alpha="255" label="{value:.3g}{unit}"/>'
        for value, colour in zip(np.linspace(low, high, len(colours)), colours)
    )
    return f"""<qgis version="3.22.0" styleCategories="Symbology"><pipe>
<rasterrenderer type="singlebandpseudocolor" band="{band}" opacity="1" alphaBand="-1"
 classificationMin="{low:.6g}" classificationMax="{high:.6g}"><rastershader>
<colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0"
 minimumValue="{low:.6g}" maximumValue="{high:.6g}">{items}
<rampLegendSettings useContinuousLegend="1" orientation="2" direction="0" suffix="{unit}"/>
</colorrampshader></rastershader></rasterrenderer></pipe></qgis>
"""


def point_style(field: str, unit: str, values: np.ndarray) -> str:
    """Classes that diverge about zero; the outer two are open-ended."""
    steps = np.linspace(-1, 1, len(DIVERGING))
    edges = robust_limit(values) * (steps[:-1] + steps[1:]) / 2
    lows, highs = [-1e12, *edges], [*edges, 1e12]
    labels = [f"{low:.3g} to {high:.3g}" for low, high in zip(lows, highs)]
    labels[0], labels[-1] = f"below {edges[0]:.3g}", f"above {edges[-1]:.3g}"
    ranges = "".join(
        f'<range symbol="{i}" lower="{low:.6g}" upper="{high:.6g}" render="true" '
        f'label="{label} {escape(unit)}"/>'
        for i, (low, high, label) in enumerate(zip(lows, highs, labels))
    )
    symbols = "".join(
        f'<symbol type="marker" name="{i}" alpha="1"><layer class="SimpleMarker" enabled="1">'
        f'<Option type="Map"><Option name="color" type="QString" value="{colour}"/>'
        '<Option name="outline_style" type="QString" value="no"/>'
        '<Option name="size" type="QString" value="1.2"/></Option></layer></symbol>'
        for i, colour in enumerate(DIVERGING)
    )
    return f"""<qgis version="3.22.0" styleCategories="Symbology">
<renderer-v2 type="graduatedSymbol" attr="{escape(field)}" graduatedMethod="GraduatedColor">
<ranges>{ranges}</ranges><symbols>{symbols}</symbols></renderer-v2></qgis>
"""
