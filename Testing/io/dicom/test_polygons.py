"""Contours in all the ways that planning systems write them, against areas that are known."""

import numpy as np
import pydicom
import pytest

from Testing.io.structure_files import ball_contours, save_rtstruct
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.io.dicom.structures import DamagedStructure, read_structures

GRID = Grid.centred((30, 60, 60), 1.0)
BODY = ("Body", ball_contours((0, 0, 0), 50, np.arange(-30, 31, 3)))
KEYHOLE = [(-10, -10), (10, -10), (10, 10), (-10, 10), (-10, 0), (-4, 0), (-4, 4), (4, 4), (4, -4), (-4, -4), (-4, 0)]


def square(half, x=0, z=0):
    return np.array([(x - half, -half, z), (x + half, -half, z), (x + half, half, z), (x - half, half, z)], float)


def drawn(tmp_path, contours):
    return read_structures(save_rtstruct(tmp_path / "RS", ("GTV", contours), BODY))["GTV"].region(GRID).on(GRID)


@pytest.mark.filterwarnings("ignore:.*(length|Invalid value)")
@pytest.mark.parametrize(
    ("contours", "area", "note"),
    [
        ([square(10), square(4)], 400 - 64, None),
        ([square(2), square(10), square(6)], 400 - 144 + 16, None),
        ([square(10), square(4, x=6)], 400 - 64, None),
        ([square(10), square(10)], 400, None),
        ([square(10), square(4), square(4)], 400 - 64, None),
        ([square(10), square(3, x=-2), square(3, x=2)], 400 - 60, "overlap in part"),
        ([square(5, x=-5), square(5, x=5)], 200, None),
        ([square(10, x=-5), square(10, x=5)], 600, "overlap in part"),
        ([("CLOSEDPLANAR_XOR", square(10, x=x)) for x in (-5, 5)], 400, None),
        ([np.pad([*KEYHOLE, (-10, 0)], ((0, 0), (0, 1))), square(2)], 400 - 64 + 16, None),
        ([("INTERPOLATED_PLANAR", square(10))], 400, None),
        ([("", square(10)), square(10)[:1], square(10)[:2]], 400, None),
        ([("OPEN_PLANAR", square(10)[[0, 1, 2, 3, 0]])], 400, None),
        ([square(10), ("OPEN_PLANAR", square(4)), ("OPEN_NONPLANAR", square(4) + np.eye(4, 3))], 400, "2 open"),
    ],
)
def test_only_a_contour_inside_another_is_a_hole(tmp_path, contours, area, note):
    mask = drawn(tmp_path, contours)
    assert mask.array.sum() == 3 * area
    assert [note in each for each in mask.source.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("places", "slices", "fate"),
    [
        ([(-10, -3), (10, 3)], 2, "left empty"),
        ([(0, -3), (0, 3)], 2, "left empty"),
        ([(-10, -6), (10, 0), (-10, 6)], 3, "left empty"),
        ([(0, -6), (0, -3), (0, 3), (0, 6)], 4, "left empty"),
        ([(0, -6), (0, 0), (0, 6)], 6, "filled"),
    ],
)
def test_a_skipped_slice_is_told_of_and_filled_only_in_one_shape_on_every_other(tmp_path, places, slices, fate):
    mask = drawn(tmp_path, [square(5, x, z) for x, z in places])
    assert mask.array.sum() == 300 * slices
    assert [fate in note for note in mask.source.notes] == [True]


@pytest.mark.parametrize("damage", ["cut", "not planar", "not numbers"])
def test_a_damaged_structure_leaves_the_others_readable(tmp_path, damage):
    bad = square(7) + np.outer((0, 5, 0, 5), (0, 0, damage == "not planar"))
    dataset = pydicom.dcmread(
        save_rtstruct(path := tmp_path / "RS", ("GTV", [square(5)]), BODY, ("Bad", [bad])), force=True
    )
    dataset.ROIContourSequence[0].ContourSequence[0].NumberOfContourPoints = 4 + (damage == "cut")
    del dataset.StructureSetROISequence[1]
    dataset.save_as(path)
    if damage == "not numbers":
        path.write_bytes(path.read_bytes().replace(b"-7.00\\-7.00", b"-7,00\\-1.#J"))
    found = read_structures(path)
    assert sorted(found) == ["Bad", "GTV", "ROI 1"]
    assert found["GTV"].region(GRID).at_centres(GRID).sum() == 300
    with pytest.raises(DamagedStructure, match="cannot be read"):
        found["Bad"].region(GRID)
