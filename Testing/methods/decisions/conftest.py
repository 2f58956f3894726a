import shutil

import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.analysis.moving_ball import GRID, ball, write_result
from Testing.methods.decisions.breathing_ball import PATH, PATIENT


@pytest.fixture(scope="session")
def _tracked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decisions") / "result"
    result = write_result(folder, PATH, dicom=PATIENT, radius=lambda frame, points: np.float32(1.5))
    tr.track(result, mask=ball(GRID), drawn_on="reference")
    return folder


@pytest.fixture
def result(_tracked, tmp_path):
    """A ball that takes four breaths, tracked as GTV, in a folder of the test's own."""
    return tr.Result(shutil.copytree(_tracked, tmp_path / "résult"))
