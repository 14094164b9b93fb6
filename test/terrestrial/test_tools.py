"""Every terrestrial tool in QGIS: the single steps give the chain's numbers."""

from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsRasterLayer

from settlesar.algorithms.geometry.crs import pixel_indices
from settlesar.algorithms.io.points import PointLayer
from settlesar.algorithms.io.raster import raster_grid, read_raster
from support.scans import SMALL, still_place, write_campaign


def test_steps_match_the_chain(run_tool, tmp_path):
    site = write_campaign(tmp_path, GPRI_scan_heading=0)
    ties = "".join(
        "{},{},{}\n".format(row, *site.degrees(*site.ground_m(row, 99))) for row in (9, 70)
    )
    (tmp_path / "ties.csv").write_text(f"row,x,y\n{ties}")
    ground = {
        "DEM": tmp_path / "dem.tif",
        "DEM_HEIGHTS": "ellipsoid",
        "TIE_POINTS": tmp_path / "ties.csv",
    }
    warmth = {"TEMPERATURE": tmp_path / "temperature.csv"}
    still = {"REFERENCE": f"{still_place(site)} [EPSG:4326]"}

    def run(tool, source, **parameters):
        return run_tool(tool, INPUT=source, OUTPUT=tmp_path / tool, **parameters)

    chain = run("run_terrestrial", tmp_path / "slc", **ground, **warmth, **still)
    stack = run("import_scans", tmp_path / "slc")["OUTPUT"]
    scatterers = run("select_scan_scatterers", stack)["OUTPUT"]
    places = run("geocode_scans", scatterers, **ground)
    unwrapped = run("unwrap_scans", scatterers, PLACES=places["OUTPUT"], **warmth)["OUTPUT"]
    corrected = run("remove_scan_atmosphere", unwrapped, **still)["OUTPUT"]
    steps = run("fit_scan_motion", corrected, **warmth)
    ours, theirs = (PointLayer(Path(result["POINTS"])).read() for result in (steps, chain))
    np.testing.assert_array_equal(ours.series_mm, theirs.series_mm)
    assert places["HEADING_USED"] == pytest.approx(62, abs=0.01)
    assert np.nanmin(read_raster(chain["VELOCITY"])) < -2000

    backscatter = read_raster(chain["BACKSCATTER"])
    at = np.rint(pixel_indices(raster_grid(chain["BACKSCATTER"]), ours.x, ours.y)).astype(int)
    assert np.nanmean(backscatter[tuple(at)]) > 1.15 * np.nanmean(backscatter)

    for tool, wrong, cause in (
        ("fit_scan_motion", unwrapped, "holds unwrapped phase"),
        ("remove_scan_atmosphere", corrected, "holds displacement"),
        ("geocode_scans", stack, "no scatterers.json"),
    ):
        with pytest.raises(QgsProcessingException, match=cause):
            run(tool, wrong)


def test_planning(run_tool, tmp_path):
    write_campaign(tmp_path)
    position = f"{SMALL.longitude},{SMALL.latitude},85"
    plan = run_tool(
        "plan_radar_site",
        DEM=tmp_path / "dem.tif",
        POSITION=position,
        REACH=200,
        OUTPUT=tmp_path / "plan",
    )
    assert np.nanmax(read_raster(plan["LOOK_ANGLE"])) == pytest.approx(
        np.degrees(np.arctan2(200, 75)), abs=0.1
    )
    layer = QgsRasterLayer(plan["VIEWSHED"])
    assert "Preferred: 20° to 60°" in dict(layer.renderer().legendSymbologyItems())
