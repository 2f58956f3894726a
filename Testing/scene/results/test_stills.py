from unittest import mock

import numpy as np
import pytest

from Testing.scene.samples import BALL_LPS, GRID, SHIFTS_LPS, TO_RAS, node_ids, ras_centre, write_result
from TR4DMRILib.scene.images import local_volume
from TR4DMRILib.scene.job import Job
from TR4DMRILib.scene.results.stills import add_stills, stills_of


def added(nodes, series, left_out):
    return Job(lambda progress: add_stills(nodes, series, left_out, progress)).wait()


@pytest.mark.slow
@pytest.mark.parametrize(("compact", "series"), [(False, "t2"), (True, "t1")])
def test_stills_are_made_kept_and_renewed(logic, tmp_path, compact, series):
    nodes = logic.open_result(write_result(tmp_path / "result", compact=compact).folder)
    nodes.proxy(series).GetDisplayNode().SetWindowLevelMinMax(7, 444)
    assert stills_of(nodes, series, ()) == {}
    stills = added(nodes, series, (2,))
    frames = np.array([nodes.result.series(series)[frame].array for frame in (0, 1, 3)])
    shifts = SHIFTS_LPS[[0, 1, 3]]
    for kind, truth in (("maximum", frames.max(axis=0)), ("average", frames.mean(axis=0))):
        assert local_volume(stills[kind]).grid.matches(GRID)
        assert local_volume(stills[kind]).array == pytest.approx(truth, abs=0.01)
    assert ras_centre(stills["mid-position"]) == pytest.approx((BALL_LPS + shifts.mean(axis=0)) * TO_RAS, abs=0.4)
    assert {node.GetDisplayNode().GetWindowLevelMax() for node in stills.values()} == {444}
    with mock.patch("TR4DMRILib.scene.results.stills.Worker", side_effect=AssertionError):
        assert added(nodes, series, [2]) == stills == stills_of(nodes, series, (2,))
    assert stills_of(nodes, series, ()) == stills_of(nodes, "cine", (2,)) == {}
    before = node_ids(nodes.scene)
    middle = added(nodes, series, ())["mid-position"]
    assert ras_centre(middle) == pytest.approx((BALL_LPS + SHIFTS_LPS.mean(axis=0)) * TO_RAS, abs=0.4)
    assert node_ids(nodes.scene) == before
