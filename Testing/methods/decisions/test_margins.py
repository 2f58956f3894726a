import numpy as np
import pydicom
import pytest

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE, GRID, RADIUS, ball, breathing, write_result
from Testing.methods.decisions.breathing_ball import PATH, TIMES, rows_of
from TR4DMRILib.cli.main import main
from TR4DMRILib.methods.decisions.margins import gate_widths


def margin(sd):
    return 2.5 * 1 + 1.645 * (np.sqrt(1.5**2 + sd**2 + 3.2**2) - 3.2)


def vector(row, pattern):
    return np.array([row[pattern.format(axis)] for axis in ("lr", "ap", "si")])


def test_each_row_follows_from_the_motion_that_it_leaves(result, capsys):
    words = ["--systematic", "1", "--random", "1.5", "--gates", "3,9", "--latency-s", "0.5", "--hold-mm", "1"]
    assert main(["margins", str(result.folder), *words]) == 0
    (table,) = tr.read_margins(result)
    rows, before = table.rows, np.vstack([PATH[0], PATH[:-1]])
    assert list(rows) == [row["strategy"] for row in rows_of(table.files[0])]
    assert list(rows) == ["itv", "mid-position", "gating-3", "gating-9", "breath-hold", "tracking"]
    gated = PATH[before[:, 2] > -3]
    left = {
        "itv": 0,
        "mid-position": PATH.std(axis=0),
        "gating-3": gated.std(axis=0),
        "breath-hold": 1,
        "tracking": (PATH - before).std(axis=0),
    }
    for key, sd in left.items():
        assert vector(rows[key], "margin_{}_mm") == pytest.approx(margin(sd) * np.ones(3), abs=0.15), key
        if key != "itv":
            assert rows[key]["ptv_ml"] == pytest.approx(
                4 / 3 * np.pi * np.prod(RADIUS + margin(sd) * np.ones(3)) / 1000, rel=0.06
            )
        assert rows[key]["coverage_low"] <= rows[key]["coverage"] <= rows[key]["coverage_high"] <= 1
    assert rows["gating-3"]["duty_cycle_in_scan"] == pytest.approx(len(gated) / len(PATH))
    assert vector(rows["gating-3"], "residual_{}_mm") == pytest.approx(np.ptp(gated, axis=0), abs=0.4)
    assert tr.centre_of_mass(table.volumes("gating-3")[1]) == pytest.approx(CENTRE + gated.mean(axis=0), abs=0.4)
    distances = np.linalg.norm(PATH - PATH.mean(axis=0), axis=1)
    assert distances[frame := table.record["mid_ventilation"]["frame"]] < distances.min() + 0.2
    assert f"mid-ventilation frame is {frame}" in capsys.readouterr().out
    assert "Margins: GTV" in (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_forecast_is_below_the_fit_and_lower_after_a_short_scan(result, tmp_path):
    short = write_result(tmp_path / "short", breathing(TIMES[:10]))
    tr.track(short, mask=ball(GRID), drawn_on="reference")
    longer, shorter = (tr.margins(each, systematic=0, random=0, gates=[5])[0].rows["itv"] for each in (result, short))
    assert [longer["coverage_in_scan"], shorter["coverage_in_scan"]] == pytest.approx([1, 1])
    assert shorter["coverage"] + 0.05 < longer["coverage"] < 0.97


def test_the_overlap_is_with_the_organ_as_it_moves(result):
    """The organ lies 6 mm below the ball and moves with it. A PTV that tracks never meets it, but the ITV does."""
    slab = (
        (GRID.points()[..., 2] < 4)
        & (GRID.points()[..., 2] > -20)
        & (np.abs(GRID.points()[..., :2] - CENTRE[:2]).max(axis=-1) < 20)
    )
    tr.track(result, mask=tr.Volume(slab, GRID), organ="Bowel")
    (table,) = tr.margins(result, systematic=1, random=0, latency_s=0, gates="5")
    ptv = table.volumes("itv")[1].array
    heights = GRID.points()[ptv][:, 2]
    truth = np.mean([np.clip((4 + shift - heights) / 2 + 0.5, 0, 1).sum() for shift in PATH[:, 2]]) * GRID.voxel_ml
    assert table.rows["itv"]["overlap_ml Bowel"] == pytest.approx(truth, rel=0.1)
    assert table.rows["tracking"]["overlap_ml Bowel"] == 0 < truth < table.rows["itv"]["prv_overlap_ml Bowel"]


@pytest.mark.slow
def test_any_row_is_exported_as_structures_until_its_target_changes(result, tmp_path):
    options = {"frames": "none", "mid_position": False}
    with pytest.raises(tr.InputError, match="no table of margins"):
        tr.export_result(result, format="dicom", out=tmp_path / "none", strategy="itv", **options)
    (table,) = tr.margins(result, systematic=1, random=1, gates="5")
    assert not any("placeholder" in warning for warning in table.warnings)
    out = tr.export_result(result, format="dicom", out=tmp_path / "dicom", strategy="gating-5,itv", **options)
    written = pydicom.dcmread(out / "reference/RTSTRUCT.dcm")
    kinds = (each.RTROIInterpretedType for each in written.RTROIObservationsSequence)
    found = {
        roi.ROIName: (kind, float(roi.ROIVolume))
        for roi, kind in zip(written.StructureSetROISequence, kinds, strict=True)
    }
    assert found["PTV_gating-5"] == ("PTV", pytest.approx(table.rows["gating-5"]["ptv_ml"]))
    assert (found["GTV_gating-5"][0], found["PTV_itv"][0]) == ("GTV", "PTV")
    out = tr.export_result(result, format="nifti", out=tmp_path / "nifti", strategy="tracking", **options)
    assert np.array_equal(
        tr.read_volume(out / "targets/GTV/ptv-tracking.nii.gz").array > 0, table.volumes("tracking")[1].array
    )
    tr.track(result, mask=ball(GRID, radius=7), drawn_on="reference")
    with pytest.raises(tr.InputError, match="tracked again"):
        tr.export_result(result, format="dicom", out=tmp_path / "old", strategy="itv", **options)


@pytest.mark.parametrize("text", ["2.5,5", "2.5, 5", "2,5; 5", "2,5 5", "[5, 2.5]", "2.5 mm | 5 mm"])
def test_gates_may_be_listed_as_people_do(text):
    assert gate_widths(text) == [2.5, 5]
