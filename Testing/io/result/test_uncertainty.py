from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import TR4DMRILib as tr
from Testing.analysis.moving_ball import write_result
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.result.uncertainty import RADII_MM, encoded


def radius(frame, points):
    return (frame + 1) * 3 * np.exp(points[..., 2] / 20)


def test_radii_come_back_within_half_a_step_from_one_byte_each(tmp_path):
    result = write_result(tmp_path / "r", np.zeros((2, 3)), radius=radius)
    stated = result.uncertainty(1)
    assert stated.grid.matches(result.motion(1).grid)
    assert stated.array == pytest.approx(radius(1, stated.grid.points()), rel=0.017)
    assert (result.has_uncertainty, result.series_names) == (True, ("t1", "t2", "cine"))
    codes = sitk.GetArrayFromImage(sitk.ReadImage(str(result.folder / "uncertainty-log.seq.nrrd")))
    assert codes.dtype == np.uint8
    assert 0.05 * 1.033 ** codes[..., 1].astype(float) == pytest.approx(stated.array, rel=1e-5)
    assert set(check_destination(result.folder, overwrite=True)) == {path.name for path in result.folder.iterdir()}


def test_an_unknown_radius_is_the_largest_and_none_is_zero():
    assert RADII_MM[encoded(np.array([np.nan, np.inf, 0]))] == pytest.approx([197, 197, 0.05], rel=0.01)


def test_a_released_result_says_that_it_has_none():
    result = tr.Result(Path(__file__).with_name("format-1-result"))
    assert not result.has_uncertainty
    with pytest.raises(tr.InputError, match=r"holds no uncertainty.*Repeat the reconstruction"):
        result.uncertainty(0)
