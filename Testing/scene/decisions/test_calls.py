import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.scene.decisions.planned import CORD_LPS, GY_PER_MM, around, centre_of, ramp
from Testing.scene.samples import BALL_LPS, GRID, SHIFTS_LPS, node_ids, paint, write_result
from TR4DMRILib.scene.targets.segments import add_segmentation, set_segment


@pytest.mark.slow
def test_the_logic_tracks_organs_and_gives_margins_dose_and_a_comparison(logic, tmp_path):
    folder = write_result(tmp_path / "result", cine_shift=(0, 0, 12)).folder
    target = tr.track(folder, mask=around(BALL_LPS, 11), drawn_on="reference")
    nodes = logic.open_result(folder)
    drawn = add_segmentation("organs", GRID, nodes.browser)
    set_segment(drawn, "cord", "Cord", around(CORD_LPS, 6), (0, 1, 0))
    (organ,) = logic.track_organs(nodes, drawn, prv_mm=2)
    assert (organ.name, organ.record["prv_mm"]) == ("Cord", 2)
    assert organ.distances_mm["GTV"][:2] == pytest.approx([5, 5], abs=1.5)
    assert list(logic.organs(nodes).rows) == ["Cord"]
    (table,) = logic.margins(nodes, systematic=1, random=0, gates=[4])
    assert table.rows["itv"]["margin_si_mm"] == pytest.approx(2.5, abs=0.01)
    assert logic.margin_tables(nodes)["GTV"].rows == table.rows

    tr.write_volume(tmp_path / "gy.nrrd", ramp())
    dose = logic.dose(folder, logic.load(tmp_path / "gy.nrrd"), name="ramp", figures=["V50Gy"])
    mean = dose.figures["GTV"]["mean"]
    rise_mm = np.mean(SHIFTS_LPS + target.corrections_mm, axis=0)[2]  # one frame's cine shows the ball elsewhere
    assert mean["accumulated"] - mean["planned"] == pytest.approx(GY_PER_MM * rise_mm, abs=0.3)
    assert logic.doses(nodes)["ramp"].structures["GTV"]["figures"]["mean"] == mean
    with pytest.raises(tr.InputError, match="whole number"):
        logic.dose(nodes, tmp_path / "gy.nrrd", fractions="five")
    logic.set_label(nodes, "Day 1")
    assert nodes.browser.GetName() == "Day 1"
    found = logic.compare([nodes, folder], out=tmp_path / "out")
    assert [row["result"] for row in found.rows] == ["Day 1 (1)", "Day 1 (2)"]


@pytest.mark.slow
def test_frames_that_are_left_out_outdate_all_until_each_is_made_again(logic, scene, nodes):
    before = logic.organs(nodes).rows["Cord"]["range_mm"][2]
    logic.leave_out(nodes, [2])
    kept = [logic.organs(nodes), logic.margin_tables(nodes)["GTV"], logic.doses(nodes)["dose"]]
    assert all(each.table.GetName().startswith("OUT OF DATE") for each in kept)
    count = len(node_ids(scene))

    logic.go_to_frame(nodes, 0)
    paint(kept[0].contours, "Cord", 7, CORD_LPS - BALL_LPS)
    logic.go_to_frame(nodes, 2)  # the organs lie on the reference, whichever frame is shown
    logic.track_organs(nodes, kept[0].contours)
    organs = logic.organs(nodes)
    assert not organs.is_out_of_date
    assert centre_of(organs.contours, "Cord") == pytest.approx(CORD_LPS + SHIFTS_LPS[2], abs=1.2)
    assert (before, organs.rows["Cord"]["range_mm"][2]) == pytest.approx((9, 4), abs=0.5)
    logic.margins(nodes, gates=[4])
    assert logic.margin_tables(nodes)["GTV"].table.GetName() == "GTV margins"
    assert len(node_ids(scene)) == count
    logic.remove_organ(nodes, "Cord")
    assert logic.organs(nodes) is None


@pytest.mark.slow
def test_a_fraction_is_plotted_against_the_first_itv_until_its_target_changes(logic, nodes, tmp_path):
    later = write_result(tmp_path / "later")
    tr.track(later, mask=around(BALL_LPS + np.array([3, 0, 0]), 11), drawn_on="reference")
    logic.compare([nodes, later], label=["Plan", "Day 2"], ptv_mm=4, align="none")
    comparison = logic.comparison(nodes)
    assert (comparison.folder / "report.html").is_file()
    shift_ras = [float(mm) for mm in comparison.table.GetCellText(1, 2).split(",")]
    assert shift_ras == pytest.approx([-3, 0, 0], abs=0.6)
    chart = comparison.charts[0]
    series = list(map(chart.GetNthPlotSeriesNode, range(chart.GetNumberOfPlotSeriesNodes())))
    heights = [each.GetTableNode().GetTable().GetValue(0, 1).ToDouble() for each in series]
    assert [each.GetName() for each in series] == ["Plan", "Day 2", "ITV", "", "PTV", ""]
    low, high = np.array([0, 9]) - SHIFTS_LPS[:, 2].mean()
    assert heights[2:] == pytest.approx([high, low, high + 4, low - 4], abs=0.5)
    assert not comparison.is_out_of_date
    tr.track(later, mask=around(BALL_LPS, 11), drawn_on="reference")
    assert comparison.is_out_of_date
