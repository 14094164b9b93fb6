import json
from types import SimpleNamespace

import pytest

from support.two_pass import STABLE, Pass, Site, degrees


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """Two raw scenes a year apart, between which the bowl sank 10 mm. Do not change the files."""
    folder, ground = tmp_path_factory.mktemp("site"), Site()
    passes = Pass("20200101"), Pass("20210101", 200, sunk_mm=10, late_lines=1.3)
    first, second = ground.write(folder / "slc", *passes)
    dem = ground.write_dem(folder / "dem.tif")
    place = ",".join(map(str, degrees(*STABLE)))
    return SimpleNamespace(
        ground=ground,
        passes=passes,
        first=first,
        second=second,
        dem=dem,
        place=place,
        flags=("--dem", dem, "--dem-heights", "ellipsoid", "--reference", place),
    )


@pytest.fixture(scope="session")
def result(site, settlesar, tmp_path_factory):
    out = tmp_path_factory.mktemp("result")
    assert settlesar("pair", site.first, site.second, "--out", out, *site.flags) == 0
    return out


@pytest.fixture
def pair(settlesar, tmp_path):
    """Run the chain, which must succeed; give its folder and run.json."""

    def run(*words, name="out"):
        assert settlesar("pair", *words, "--out", tmp_path / name) == 0
        return tmp_path / name, json.loads((tmp_path / name / "run.json").read_text())

    return run


@pytest.fixture
def refusal(settlesar, tmp_path, capsys):
    """Run the chain, which must refuse; give its message."""

    def run(*words):
        capsys.readouterr()
        assert settlesar("pair", *words, "--out", tmp_path / "refused") == 2
        assert not (tmp_path / "refused" / "displacement.tif").exists()
        return capsys.readouterr().err

    return run
