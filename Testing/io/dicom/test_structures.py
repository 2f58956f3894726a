import subprocess

import highdicom
import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom.sr.coding import Code
from pydicom.uid import CTImageStorage, MRImageStorage
from scipy import ndimage
from scipy.spatial.transform import Rotation

from Testing.io.structure_files import SPACE, ball_contours, masks_in, save_rtstruct
from TR4DMRILib.analysis.tumour.target_masks import read_mask
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.dicom.objects import Space
from TR4DMRILib.io.dicom.structures import is_dicom_target
from TR4DMRILib.io.write import write_volume

CENTRE = np.array([12.3, -7.1, 30.4])
GRID = Grid.centred((26, 36, 40), (2, 1.5, 1.25), (10, -5, 30))


def shell(grid):
    distance = np.linalg.norm(grid.points() - CENTRE, axis=-1)
    return (distance < 18) & (distance > 8)


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def circles(axes, step=1.0):
    """The shell as an outer and an inner circle in each plane across the first axis."""
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    ring = np.outer(np.cos(angles), axes[1]) + np.outer(np.sin(angles), axes[2])
    return [
        CENTRE + height * axes[0] + np.sqrt(radius**2 - height**2) * ring
        for radius in (18, 8)
        for height in np.arange(-18 + step / 2, 18, step)
        if abs(height) < radius
    ]


@pytest.mark.parametrize("seed", range(4))
def test_contours_at_any_angle_fill_the_sphere_and_leave_its_hole(tmp_path, seed):
    axes = Rotation.random(random_state=seed).as_matrix() if seed else np.eye(3)[[1, 2, 0]]
    grid = Reordering.all()[11 * seed].grid(GRID)
    mask = masks_in(save_rtstruct(tmp_path / "RS", ("Shell", circles(axes))), grid)["Shell"].array
    assert dice(mask, shell(grid)) > 0.98
    assert np.linalg.norm(grid.points()[mask].mean(axis=0) - grid.points()[shell(grid)].mean(axis=0)) < 0.2


def test_contours_of_thick_slices_fill_the_thin_slices_between_them(tmp_path):
    path = save_rtstruct(tmp_path / "RS", ("Shell", circles(GRID.axes, step=4)))
    assert masks_in(path, GRID)["Shell"].array.sum() == pytest.approx(shell(GRID).sum(), rel=0.03)


def test_points_are_skipped_and_repeated_names_kept_apart(tmp_path):
    rois = [("GTV", circles(GRID.axes)), ("Isocentre", [[CENTRE]]), ("GTV", [circles(GRID.axes)[18] + 500])]
    masks = masks_in(save_rtstruct(tmp_path / "RS", *rois), GRID)
    assert {name: mask.array.any() for name, mask in masks.items()} == {"GTV": False, "GTV (2)": True}


def test_another_frame_of_reference_is_refused(tmp_path):
    path = save_rtstruct(tmp_path / "RS", ("Shell", circles(GRID.axes)))
    with pytest.raises(InputError, match="another frame of reference"):
        read_mask(path, None, GRID, Space("1.2.3.5"))


def test_contours_that_are_not_parallel_are_refused(tmp_path):
    path = save_rtstruct(tmp_path / "RS", ("Shell", circles(GRID.axes) + circles(GRID.axes[::-1])))
    with pytest.raises(InputError, match="parallel planes"):
        masks_in(path, GRID)


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "RS"
    rois = [("Shell", circles(GRID.axes, step=6)), ("Other", circles(GRID.axes, step=6))]
    return [save_rtstruct(path, *rois, undefined_lengths=undefined).read_bytes() for undefined in (False, True)]


@given(share=st.floats(0, 0.999), kind=st.integers(0, 1))
def test_a_cut_file_is_refused_and_never_a_smaller_structure(tmp_path_factory, whole_files, share, kind):
    path = tmp_path_factory.mktemp("cut") / "RS"
    path.write_bytes(whole_files[kind][: int(share * len(whole_files[kind]))])
    with pytest.raises(InputError):
        masks_in(path, GRID)


@pytest.fixture(scope="module")
def by_plastimatch(tmp_path_factory, program):
    folder = tmp_path_factory.mktemp("plastimatch")
    write_volume(folder / "masks" / "Shell.nrrd", Volume(shell(GRID), GRID))
    write_volume(folder / "image.nrrd", Volume(shell(GRID).astype(np.int16), GRID))
    options = "convert --input image.nrrd --input-prefix masks --output-dicom dicom --filenames-without-uids"
    subprocess.run([program("plastimatch"), *options.split()], cwd=folder, check=True, capture_output=True)
    return folder / "dicom"


def test_a_structure_set_from_plastimatch_gives_back_its_mask(by_plastimatch):
    (path,) = (path for path in by_plastimatch.iterdir() if is_dicom_target(path))
    np.testing.assert_array_equal(masks_in(path, GRID)["Shell"].array, shell(GRID))


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_each_kind_of_segmentation_from_highdicom_gives_back_its_masks(by_plastimatch, tmp_path, kind):
    images = [pydicom.dcmread(path) for path in sorted(by_plastimatch.glob("image*"))]
    for image in images:
        image.PatientName = "Test^Test"
    apart = np.zeros(GRID.shape, bool)
    apart[[0, 24], 1:3, 2:5] = True
    masks = np.stack([shell(GRID), apart], axis=-1)
    code = Code("85756007", "SCT", "Tissue")
    segments = [highdicom.seg.SegmentDescription(n, name, code, code, "MANUAL") for n, name in ((1, "A"), (2, "B"))]
    pixels = 0.2 + 0.5 * masks if kind == "FRACTIONAL" else masks
    highdicom.seg.Segmentation(images, pixels, kind, segments, "1.2.5", 1, "1.2.6", 1, *"abcd").save_as(tmp_path / "S")
    turn = Reordering((1, 2, 0), (True, False, True))
    found = masks_in(tmp_path / "S", turn.grid(GRID))
    assert list(found) == ["A", "B"]
    np.testing.assert_array_equal(np.stack([mask.array for mask in found.values()], axis=-1), turn.array(masks))


FINE = Grid.centred((90, 44, 44), 1.0, (0, 0, 0.25))
COARSE_THEN_FINE = np.r_[np.arange(-52.5, 27, 5), np.arange(27.5, 55, 2.5)]


@pytest.mark.parametrize(
    ("own", "others"),
    [
        (COARSE_THEN_FINE, COARSE_THEN_FINE),
        (np.r_[np.arange(-17.5, 0, 5), np.arange(2.5, 20, 1.25)], []),
        (np.r_[np.arange(-19.5, -2, 1), np.arange(-2, 20, 5)], []),
        (np.cumsum(np.tile([2, 3.5, 2.5, 4], 4)) - 21, []),
        (np.arange(-18, 20, 4), np.arange(-40, 40, 2)),
    ],
)
def test_each_contour_stands_for_the_slab_between_its_own_neighbours(tmp_path, own, others):
    rois = [("GTV", ball_contours((0, 0, 0), 20, own)), ("Lung", ball_contours((0, 0, 0), 50, others))]
    mask = read_mask(save_rtstruct(tmp_path / "RS", *rois), "GTV", FINE, Space(SPACE))
    assert mask.array.sum() == pytest.approx(4 / 3 * np.pi * 20**3, rel=0.04)
    assert ndimage.label(mask.array)[1] == 1
    assert ["which was filled" in note for note in mask.source.notes] == [True] * (len(others) == 40)


@pytest.mark.parametrize("with_body", [False, True])
@pytest.mark.parametrize("apart", [18, 22, 40])
def test_two_pieces_of_one_structure_are_not_joined(tmp_path, with_body, apart):
    heights = np.arange(-41, 42, 2)
    pieces = ball_contours((0, 0, -20), 8, heights) + ball_contours((0, 0, apart - 20), 8, heights)
    rois = [("GTV", pieces), ("Body", ball_contours((0, 0, 0), 50, heights if with_body else []))]
    mask = read_mask(save_rtstruct(tmp_path / "RS", *rois), "GTV", FINE, Space(SPACE))
    assert ndimage.label(mask.array)[1] == 2
    assert mask.array.sum() == pytest.approx(2 * 4 / 3 * np.pi * 8**3, rel=0.04)
    assert ["skips a slice" in note for note in mask.source.notes] == [True] * (apart == 18)


@pytest.mark.parametrize("drawn", ["contours", "image"])
def test_a_structure_smaller_than_a_voxel_gets_the_voxel_that_holds_it(tmp_path, drawn):
    centre = GRID.to_world((9.3, 11.3, 20.7))
    fine = Grid.centred((9, 9, 9), 0.1, centre)
    mask = Volume(np.linalg.norm(fine.points() - centre, axis=-1) < 0.4, fine)
    if drawn == "contours":
        mask = save_rtstruct(
            tmp_path / "RS", ("Seed", ball_contours(centre, 0.4, centre[2] + np.array([-0.2, 0, 0.2])))
        )
    found = read_mask(mask, None, GRID, Space(SPACE))
    assert np.argwhere(found.array).tolist() == [[9, 11, 21]]
    assert "smaller than a voxel" in found.source.notes[0]


def test_contours_on_a_ct_are_refused_and_others_flagged_where_the_mr_has_no_frame_of_reference(tmp_path):
    on_ct = save_rtstruct(tmp_path / "CT", ("Shell", circles(GRID.axes)), image_class=CTImageStorage)
    with pytest.raises(InputError, match=r"on a CT.*--registration"):
        read_mask(on_ct, None, GRID, Space())
    assert dice(read_mask(on_ct, None, GRID, Space(), "identity").array, shell(GRID)) > 0.98
    on_mr = save_rtstruct(tmp_path / "MR", ("Shell", circles(GRID.axes)), image_class=MRImageStorage)
    assert "unchecked" in read_mask(on_mr, None, GRID, Space()).source.notes[0]
