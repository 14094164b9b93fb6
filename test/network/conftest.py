import itertools
import json

import pytest

from support.interferograms import STABLE, read_points


@pytest.fixture
def network(settlesar, tmp_path):
    """Run the chain on a folder; give its points, with its folder and run.json among them."""
    numbers = itertools.count()

    def run(folder, *flags, reference=STABLE):
        out = tmp_path / f"result{next(numbers)}"
        place = ["--reference", reference] if reference else []
        assert settlesar("network", folder, "--out", out, *place, *flags) == 0
        return {**read_points(out), "out": out, "run": json.loads((out / "run.json").read_text())}

    return run


@pytest.fixture
def refusal(settlesar, tmp_path, capsys):
    """The one message with which the chain refuses a folder."""

    def run(folder, *flags):
        capsys.readouterr()
        assert settlesar("network", folder, "--out", tmp_path / "refused", *flags) == 2
        assert not (tmp_path / "refused" / "points.gpkg").exists()
        return capsys.readouterr().err.rpartition("settlesar: ")[2]

    return run
