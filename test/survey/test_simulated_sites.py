"""The chains against levelling, on the independently simulated sites."""

from support.series import read_summary


def common(site):
    reference = (site / "reference.txt").read_text().strip()
    return ["--dem", site / "dem.tif", "--dem-heights", "ellipsoid", "--reference", reference]


def test_dsi_rates_match_levelling(data, tmp_path, settlesar):
    site, result = data / "simulated" / "stack", tmp_path / "result"
    primary = (site / "primary.txt").read_text().strip()
    assert not settlesar("stack", site, *common(site), "--primary", primary, "--out", result)
    table = site / "levelling.csv"
    assert not settlesar("compare", result / "points.gpkg", table, "--out", tmp_path / "check")
    summary = read_summary(tmp_path / "check")
    assert (summary["benchmarks"], summary["unit"]) == (42, "mm/yr")
    assert summary["mean_abs_difference"] <= 1.5
    assert summary["correlation"] >= 0.95


def test_pair_displacement_matches_levelling(data, tmp_path, settlesar):
    site, result = data / "simulated" / "pair", tmp_path / "result"
    assert not settlesar("pair", *sorted(site.glob("*.slc")), *common(site), "--out", result)
    table = site / "levelling.csv"
    assert not settlesar("compare", result / "displacement.tif", table, "--out", tmp_path / "check")
    summary = read_summary(tmp_path / "check")
    assert (summary["benchmarks"], summary["unit"]) == (28, "mm")
    assert summary["rms_difference"] <= 3.5
