import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.analysis.moving_ball import GRID, ball, breathing, write_result
from Testing.methods.decisions.breathing_ball import planned_image


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    """A ball that takes two breaths, with a target, an organ, margins and a dose from the toolkits' images."""
    path = breathing(0.5 * np.arange(18))
    result = write_result(
        tmp_path_factory.mktemp("public") / "result", path, verdicts={3: "review"}, radius=lambda *_: 1.5
    )
    tr.track(result.folder, mask=ball(GRID).to_sitk(), drawn_on="reference")
    tr.track(result, mask=ball(GRID, (-12, 0, 10), 6).to_nibabel(), organ="1=Heart", drawn_on="reference")
    tr.margins(result, gates=[5])
    tr.dose(result, planned_image(GRID).to_nibabel())
    return result
