"""A result with a target, an organ, margins and a dose, all made as in the shell."""

import shutil

import pytest

import TR4DMRILib as tr
from Testing.scene.decisions.planned import CORD_LPS, around, ramp
from Testing.scene.samples import BALL_LPS, write_result


@pytest.fixture(scope="session")
def _planned(tmp_path_factory):
    result = write_result(tmp_path_factory.mktemp("planned") / "result", compact=True)
    tr.track(result, mask=around(BALL_LPS, 11), drawn_on="reference")
    tr.track(result, mask=around(CORD_LPS, 6), organ="Cord", prv_mm=3)
    tr.margins(result, systematic=1, random=1, gates=[4])
    tr.dose(result, ramp())
    return result.folder


@pytest.fixture
def folder(_planned, tmp_path):
    return shutil.copytree(_planned, tmp_path / "résult 1")
