import re

import numpy as np
import pytest

from Testing.analysis.moving_ball import CENTRE, breathing, write_result
from TR4DMRILib.methods.track import track
from TR4DMRILib.report.chart import COLOURS
from TR4DMRILib.report.motion_sections import target_section


def test_the_gate_shows_when_the_beam_is_on_and_the_motion_that_is_left(tmp_path):
    path = breathing(np.arange(17) / 2, [12]) * (1, 0, 1)
    result = write_result(tmp_path / "r", path)
    section = target_section(result, track(result, seed=CENTRE, gate_mm=4), "target")
    (figure,) = re.findall(r"Residual motion in a 4 mm exhale gate</h3>(.*?)</figure>", section)
    dots = re.findall(rf'<path d="([^"]*)" stroke="{COLOURS[1]}" stroke-width="4"', figure)[0].count("M")
    assert dots == np.count_nonzero(path[:, 2] > -4)
    share, residual = map(float, re.search(r"on for (\d+)% .* SI ([\d.]+) mm", figure).groups())
    assert share == pytest.approx(100 * np.arccos(1 - 2 * 4 / 12) / np.pi, abs=2)
    assert residual == pytest.approx(4, abs=0.4)
