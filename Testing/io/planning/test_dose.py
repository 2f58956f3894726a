import subprocess

import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from pydicom.uid import RTIonPlanStorage
from scipy.spatial.transform import Rotation

from Testing.io.dose_files import save_plan, save_rtdose
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.io.planning.dose import read_dose

GRID = Grid.centred((7, 9, 8), (3.0, 2.0, 2.5), (10, -20, 30))


def ramp(points):
    return 30 + (points - GRID.centre) @ (0.2, -0.3, 0.5)


GY = ramp(GRID.points())


def is_the_ramp(dose, times=1.0):
    return np.allclose(dose.volume.array, times * ramp(dose.volume.grid.points()), atol=5e-3 * times)


@given(st.tuples(*[st.floats(-3, 3)] * 3), st.sampled_from((1, -1)))
def test_a_dose_at_any_angle_and_with_offsets_either_way_lies_where_it_was_written(tmp_path_factory, turn, way):
    grid = Grid.centred(
        GRID.shape, GRID.spacing, GRID.centre, Rotation.from_rotvec(turn).as_matrix() * [[way], [1], [1]]
    )
    dose = read_dose(save_rtdose(tmp_path_factory.mktemp("dose") / "RD", ramp(grid.points()), grid))
    assert dose.volume.grid.matches(grid)
    assert is_the_ramp(dose)


def test_offsets_may_be_z_coordinates_or_uneven(tmp_path):
    heights = GRID.origin[2] + 3.0 * np.arange(7)
    assert is_the_ramp(read_dose(save_rtdose(tmp_path / "z", GY, GRID, GridFrameOffsetVector=heights.tolist())))
    offsets = np.array([0, 3, 6, 8, 10, 15, 20])
    gy = GY[:1] + 0.5 * offsets[:, None, None]
    uneven = read_dose(save_rtdose(tmp_path / "uneven", gy, GRID, GridFrameOffsetVector=offsets.tolist()))
    assert is_the_ramp(uneven)
    assert "interpolated evenly" in uneven.volume.source.notes[0]


def test_beams_are_summed_from_a_folder_and_a_missing_one_is_named(tmp_path):
    save_plan(tmp_path / "RP.dcm")
    one = read_dose(save_rtdose(tmp_path / "RD1.dcm", 0.25 * GY, GRID, beam=1))
    assert one.covers == "one beam"
    assert "one beam only. The plan has 2." in one.volume.source.notes[0]
    save_rtdose(tmp_path / "RD2.dcm", 0.75 * GY, GRID, beam=2)
    both = read_dose(tmp_path)
    assert (both.covers, both.volume.source.notes, is_the_ramp(both)) == ("beams 1, 2", (), True)
    save_rtdose(tmp_path / "RD.dcm", 2 * GY, GRID)
    assert is_the_ramp(read_dose(tmp_path), 2)  # the plan's own dose, and not that plus its beams
    save_rtdose(tmp_path / "RD again.dcm", GY, GRID)
    with pytest.raises(InputError, match="not the different beams"):
        read_dose(tmp_path)


@pytest.mark.parametrize(
    ("summation", "words"), [("FRACTION", "some systems"), ("FRACTION_SESSION", "a single fraction")]
)
def test_a_fraction_is_named_and_scaled_only_when_asked(tmp_path, summation, words):
    save_plan(tmp_path / "RP.dcm")
    path = save_rtdose(tmp_path / "RD.dcm", GY, GRID, DoseSummationType=summation)
    stored, course = read_dose(path), read_dose(path, fractions=5)
    assert is_the_ramp(stored)
    assert words in stored.volume.source.notes[0]
    assert "5 fractions" in stored.volume.source.notes[0]
    assert (is_the_ramp(course, 5), course.summation, course.volume.source.notes) == (True, "FRACTION", ())


def test_a_relative_dose_and_an_image_in_centigray_take_their_unit(tmp_path):
    assert is_the_ramp(read_dose(save_rtdose(tmp_path / "RD", GY / 50, GRID, DoseUnits="RELATIVE"), gy_per_unit=50))
    assert is_the_ramp(read_dose(Volume(100 * GY, GRID), gy_per_unit=0.01))
    for values, cause in ((100 * GY, "not a dose in Gy"), (GY - 30, "as no dose's do"), (0 * GY, "as no dose's do")):
        with pytest.raises(InputError, match=cause):
            read_dose(Volume(values, GRID))


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"DoseUnits": "RELATIVE"}, {}, "RELATIVE, not Gy"),
        ({}, {"gy_per_unit": 2}, "in Gy already"),
        ({}, {"fractions": 5}, "whole plan already"),
        ({"plan_class": RTIonPlanStorage}, {}, "proton or ion"),
        ({"DoseSummationType": "BRACHY"}, {}, "brachytherapy"),
        ({"DoseType": "ERROR"}, {}, "difference"),
        ({"PixelData": None}, {}, "no dose grid"),
        ({"PixelData": b"\0" * 64}, {}, "cannot be read"),
        ({"NumberOfFrames": 1}, {}, "single plane"),
        ({"DoseGridScaling": None}, {}, "cannot be read"),
        ({"GridFrameOffsetVector": [0, 3, 6, 5, 12, 15, 18]}, {}, "not in order"),
        ({"GridFrameOffsetVector": [5, 8, 11, 14, 17, 20, 23]}, {}, "neither at 0"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(tmp_path, changes, options, cause):
    with pytest.raises(InputError, match=cause):
        read_dose(save_rtdose(tmp_path / "RD.dcm", GY, GRID, **changes), **options)


def test_protons_are_found_in_the_plan_beside_the_dose(tmp_path):
    for path in (save_plan(tmp_path / "RP.dcm", "PROTON"), save_rtdose(tmp_path / "RD.dcm", GY, GRID)):
        with pytest.raises(InputError, match="proton or ion"):
            read_dose(path)


@pytest.mark.parametrize(
    "name", ["lung/RD_pinnacle1", "lung/RD_monaco_imrt", "RD_raystation_brain", "RD_gammaplan_brain"]
)
def test_real_doses_are_read_as_itk_or_plastimatch_reads_them(shared_data, program, tmp_path, name):
    path = shared_data / "plans" / f"{name}.dcm"
    dose = read_dose(path).volume
    subprocess.run(
        [program("plastimatch"), "convert", "--input", path, "--output-dose-img", tmp_path / "peer.nrrd"],
        check=True,
        capture_output=True,
    )
    peer = sitk.ReadImage(tmp_path / "peer.nrrd")
    gy = sitk.GetArrayFromImage(peer)
    index = np.argwhere(gy > 0.3 * gy.max())[::7][:3000]
    points = [peer.TransformIndexToPhysicalPoint(each[::-1].tolist()) for each in index]
    assert sample(dose, points) == pytest.approx(gy[tuple(index.T)], abs=0.02)
