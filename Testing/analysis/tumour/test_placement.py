"""Masks that were drawn on the mid-position image or on a frame."""

import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st

import TR4DMRILib as tr
from Testing.analysis.moving_ball import CENTRE, GRID, ball, breathing, write_result
from TR4DMRILib.cli.main import main
from TR4DMRILib.io.dicom.own_uids import image_of, own_uid

PATH = breathing(np.arange(4))
MIDDLE = CENTRE + PATH.mean(axis=0)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return write_result(tmp_path_factory.mktemp("placement") / "r", PATH)


@pytest.mark.parametrize(("centre", "words"), [(MIDDLE, "the mid-position image"), (CENTRE + PATH[2], "frame 2")])
def test_a_mask_that_fits_another_image_is_asked_about(result, centre, words):
    with pytest.raises(tr.InputError, match=f"fits {words}.*--drawn-on"):
        tr.track(result, mask=ball(GRID, centre))


def test_a_mask_or_seed_on_the_mid_position_is_placed_when_that_is_said(result, tmp_path):
    tr.write_volume(tmp_path / "m.nrrd", ball(GRID, MIDDLE))
    for source in (f"--mask={tmp_path / 'm.nrrd'}", "--seed={},{},{}".format(*(MIDDLE - (0, 0, 6)))):
        assert main(["track", str(result.folder), source, "--drawn-on=mid-position"]) == 0
        (target,) = tr.read_targets(result)
        assert target.path_mm == pytest.approx(CENTRE + PATH, abs=0.3)
        assert target.warnings == target.reasons
    assert "fits it better" in tr.track(result, mask=ball(GRID, MIDDLE), drawn_on="reference").warnings[0]


def test_a_mask_without_an_edge_is_asked_about_by_its_name_or_grid(result, tmp_path):
    tr.write_volume(tmp_path / "GTV_MidP.nii", ball(GRID, (0, 0, -30), 6))
    with pytest.raises(tr.InputError, match="by its name"):
        tr.track(result, mask=tmp_path / "GTV_MidP.nii")
    with pytest.raises(tr.InputError, match="grid of the acquired frames"):
        tr.track(result, mask=ball(result.series("cine").grid, (0, 0, -30), 8))


def test_structures_on_exported_images_are_placed_by_the_images_they_refer_to(result, tmp_path):
    place = np.array([0.0, 0.0, -20.0])  # in even tissue, so that no edge helps
    tr.track(result, mask=ball(GRID, place, 6), drawn_on="reference")
    folder = tr.export_result(result, format="dicom", out=tmp_path / "d", frames="2", series="t2", motion=False)
    for name in ("mid-position/RTSTRUCT.dcm", "t2-frame-002/SEG.dcm"):
        assert tr.track(result, mask=folder / name, structure="GTV").path_mm == pytest.approx(place + PATH, abs=0.5)
    with pytest.raises(tr.InputError, match="drawn on frame 2, not on frame 1"):
        tr.track(result, mask=folder / name, structure="GTV", frame=1)
    with pytest.raises(tr.InputError, match="of another result"):
        tr.track(write_result(tmp_path / "other", PATH[:3]), mask=folder / name, structure="GTV")


@given(st.sampled_from(["reference", "mid-position"]) | st.integers(0, 60_000))
def test_our_uids_are_valid_and_tell_their_image_and_no_other_does(image):
    record = {"frames": []}
    assert pydicom.uid.UID(own_uid(image, record)).is_valid
    assert image_of(own_uid(image, record), record) == (image, True)
    assert image_of(pydicom.uid.generate_uid(prefix=None), record) is None
