import numpy as np
import pytest
from scipy import ndimage

from TR4DMRILib.anatomy.domes import dome_columns
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering, axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.read import read_volume
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.hard.torso import HardTorso
from TR4DMRILib.phantom.scans.scanner import receive, room_shading

BOTH, ALL = ("left", "right"), (-999, 999)
# The ranges of x, y and z, in millimetres from between the domes' tops, and the domes that they show.
VIEWS = {
    "whole": (ALL, ALL, ALL, BOTH),
    "coronal slab": (ALL, (-80, 80), ALL, BOTH),
    "sagittal slab": ((-115, -35), ALL, ALL, ("right",)),
    "right half": ((-999, 0), ALL, ALL, ("right",)),
    "left half": ((0, 999), ALL, ALL, ("left",)),
    "lung cut open": (ALL, ALL, (-999, 50), BOTH),
    "abdomen": (ALL, ALL, (-999, -90), ()),
    "abdomen in one slice": (ALL, (-30, -30), (-999, -90), ()),
    "chest": (ALL, ALL, (50, 999), ()),
    "shoulders in a slab": (ALL, (-20, 20), (50, 999), ()),
    "axial slice": (ALL, ALL, (0, 0), ()),
}


def cropped(volume, middle, ranges):
    low, high = np.round(volume.grid.to_index(middle + np.transpose(ranges))).astype(int)
    low, high = np.maximum(low, 0), np.minimum(high + 1, volume.grid.shape)
    return Volume(volume.array[tuple(map(slice, low, high))], volume.grid.window(low, high))


@pytest.fixture(scope="module")
def body():
    """Thick fat, much bowel gas, strong shading, and lung with a third of the liver's signal."""
    torso, grid = HardTorso(2, "small"), Grid.centred((100, 84, 104), 4)
    signal = torso.image(grid, BreathState()).array * room_shading(grid, 2)
    return receive(signal, grid, 15, np.random.default_rng(0)), torso.physique


def assert_on_diaphragm(columns, physique):
    for side, (x, y, z) in ((side, points.T) for side, points in columns.items()):
        assert np.percentile(np.abs(physique.above_diaphragm(*physique.section(x, y, z), z)), 90) < 5
        assert (np.median(x) > 0) == (side == "left")


@pytest.mark.parametrize("view", VIEWS)
def test_true_domes_are_found_or_none(body, view):
    (image, physique), (*ranges, sides) = body, VIEWS[view]
    columns = dome_columns(cropped(image, (0, 0, physique.dome_z), ranges))
    assert tuple(columns) == sides
    assert_on_diaphragm(columns, physique)


def test_storage_order_scale_padding_and_thick_slices_change_nothing(body):
    image, physique = body
    slab = cropped(image, (0, 0, 0), (ALL, (-40, 40), (-999, 60)))
    padded = Volume(np.pad(slab.array, 6), slab.grid.window([-6] * 3, np.add(slab.grid.shape, 6)))
    thick = Volume(image.array[:, 1::3], Grid.centred((100, 28, 104), (4, 12, 4)))
    hounsfield = image.with_array(2 * image.array - 1024)
    for volume in (Reordering.all()[29].volume(image), padded, thick, hounsfield):
        columns = dome_columns(volume)
        assert tuple(columns) == BOTH
        assert_on_diaphragm(columns, physique)


@pytest.mark.parametrize("shape", [(30, 30, 30), (40, 1, 40), (1, 9, 9), (2, 2, 2)])
def test_blank_images_and_noise_have_no_dome(shape):
    noise = np.random.default_rng(0).rayleigh(20, shape).astype(np.float32)
    for array in (noise, 0 * noise, 0 * noise + 7):
        assert dome_columns(Volume(array, Grid.centred(shape, 4))) == {}


@pytest.mark.parametrize("name", ["0004", "0006", "0011"])
def test_real_domes_lie_on_the_floor_of_the_lung_masks(shared_data, name):
    image, lungs = (
        axial_order(read_volume(shared_data / f"mr-torsos/torso-{name}{end}.nii.gz")) for end in ("", "-lungs")
    )
    mask = lungs.array > 0
    floor = np.zeros(mask.shape, bool)
    np.put_along_axis(floor, mask.argmax(axis=0)[None], mask.any(axis=0)[None], axis=0)
    away = ndimage.distance_transform_edt(~floor, lungs.grid.spacing)
    middle = np.mean([points[points[:, 2].argmax()] for points in dome_columns(image).values()], axis=0)
    for view, (*ranges, sides) in VIEWS.items():
        columns = dome_columns(cropped(image, middle, ranges))
        assert tuple(columns) == sides, view
        for points in columns.values():
            assert np.median(away[tuple(np.round(lungs.grid.to_index(points)).astype(int).T)]) < 6, view
