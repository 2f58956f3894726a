import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.scene.samples import BALL_LPS, GRID, SHIFTS_LPS
from TR4DMRILib.scene.targets.segments import add_segmentation, set_segment


def around(centre, radius):
    return tr.Volume(np.linalg.norm(GRID.points() - centre, axis=-1) <= radius, GRID)


@pytest.mark.slow
def test_the_logic_tracks_organs_and_gives_margins_dose_and_a_comparison(logic, folder, tmp_path):
    target = tr.track(folder, mask=around(BALL_LPS, 11), drawn_on="reference")
    nodes = logic.open_result(folder)
    drawn = add_segmentation("organs", GRID, nodes.browser)
    set_segment(drawn, "cord", "Cord", around(BALL_LPS - (22, 0, 0), 6), (0, 1, 0))
    (organ,) = logic.track_organs(nodes, drawn, prv_mm=2)
    assert (organ.name, organ.record["prv_mm"]) == ("Cord", 2)
    assert organ.distances_mm["GTV"][:2] == pytest.approx([5, 5], abs=1.5)
    (table,) = logic.margins(nodes, systematic=1, random=0, gates=[4])
    assert table.rows["itv"]["margin_si_mm"] == pytest.approx(2.5, abs=0.01)

    room = tr.Grid.centred((40, 40, 40), 4, BALL_LPS)
    tr.write_volume(tmp_path / "gy.nrrd", tr.Volume(50 + 0.5 * (room.points() - BALL_LPS)[..., 2], room))
    dose = logic.dose(nodes, logic.load(tmp_path / "gy.nrrd"), name="ramp", figures=["V50Gy"])
    mean = dose.figures["GTV"]["mean"]
    rise_mm = np.mean(SHIFTS_LPS + target.corrections_mm, axis=0)[2]  # one frame's cine shows the ball elsewhere
    assert mean["accumulated"] - mean["planned"] == pytest.approx(0.5 * rise_mm, abs=0.3)
    with pytest.raises(tr.InputError, match="whole number"):
        logic.dose(nodes, tmp_path / "gy.nrrd", fractions="five")
    logic.set_label(nodes, "Day 1")
    found = logic.compare([nodes, folder], out=tmp_path / "out")
    assert [row["result"] for row in found.rows] == ["Day 1 (1)", "Day 1 (2)"]
