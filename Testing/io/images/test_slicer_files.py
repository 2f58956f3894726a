"""Our files in Slicer's own readers, and Slicer's files in ours."""

import numpy as np
import pytest
import slicer
import vtk
from scipy import ndimage
from vtk.util.numpy_support import vtk_to_numpy

from Testing.io.results import write_result
from Testing.io.scanner_files import frames_of, oblique_grid
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.reconstruction import Frame
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.io.read import read_fields, read_series
from TR4DMRILib.io.write import write_volume

FLIP = np.diag([-1.0, -1, 1, 1])
GRIDS = {
    "axial": oblique_grid((20, 22, 24), turn=(0, 0, 0)),
    "oblique": oblique_grid((20, 22, 24)),
    "left-handed coronal": Reordering((1, 0, 2), (False, False, False)).grid(oblique_grid((20, 22, 24))),
}


@pytest.fixture
def scene():
    return slicer.vtkMRMLScene()


def load(scene, path, node_class, storage_class):
    node, storage = scene.AddNewNodeByClass(node_class), scene.AddNode(getattr(slicer, storage_class)())
    storage.SetFileName(str(path))
    assert storage.ReadData(node)
    return node, storage


def load_sequence(scene, path):
    kind = "Transform" if path.name.startswith("motion") else "Volume"
    return load(scene, path, "vtkMRMLSequenceNode", f"vtkMRML{kind}SequenceStorageNode")


def array_of(image):
    return vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1])


def to_ras(node):
    matrix = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(matrix)
    return matrix


def resliced(volume, transform):
    """The volume under a transform, on its own grid, sampled as Slicer's views sample it."""
    chain, back = vtk.vtkGeneralTransform(), vtk.vtkMatrix4x4()
    volume.GetRASToIJKMatrix(back)
    chain.PostMultiply()
    for step in (to_ras(volume), transform.GetTransformFromParent(), back):
        chain.Concatenate(step)
    reslice = vtk.vtkImageReslice()
    reslice.SetInputData(volume.GetImageData())
    reslice.SetResliceTransform(chain)
    reslice.SetInterpolationModeToLinear()
    reslice.Update()
    return array_of(reslice.GetOutput())


def moving_result(folder, grid):
    """Three frames, each with a smooth motion of up to 4 mm along one patient axis, on a coarser grid."""
    noise = np.random.default_rng(0).normal(size=grid.shape)
    reference = Volume(ndimage.gaussian_filter(noise, 2).astype(np.float32), grid)
    coarse = grid.with_spacing(5)
    size = 3 + np.sin(coarse.points() @ (0.05, 0.04, 0.03))
    fields = [Field(size[..., None] * direction, coarse) for direction in np.eye(3)]
    return write_result(folder, [Frame({"t1": warp(reference, u)}, u) for u in fields], count=3, reference=reference)


@pytest.mark.parametrize("name", GRIDS)
def test_the_reference_under_slicers_reading_of_the_motion_is_the_written_frame(scene, tmp_path, name):
    moving_result(tmp_path, GRIDS[name])
    reference, _ = load(
        scene, tmp_path / "reference.nrrd", "vtkMRMLScalarVolumeNode", "vtkMRMLVolumeArchetypeStorageNode"
    )
    (images, _), (motion, _) = (load_sequence(scene, tmp_path / f"{kind}.seq.nrrd") for kind in ("t1", "motion"))
    for sequence in (images, motion):
        assert (sequence.GetIndexName(), sequence.GetIndexUnit()) == ("time", "s")
        assert [sequence.GetNthIndexValue(index) for index in range(3)] == ["0", "0.5", "1"]
    inside = (slice(4, -4),) * 3
    for index in range(3):
        frame = images.GetNthDataNode(index)
        np.testing.assert_allclose(
            slicer.util.arrayFromVTKMatrix(to_ras(frame)), slicer.util.arrayFromVTKMatrix(to_ras(reference)), atol=1e-6
        )
        written = array_of(frame.GetImageData())
        error = np.abs(resliced(reference, motion.GetNthDataNode(index)) - written)[inside].max()
        unmoved = np.abs(array_of(reference.GetImageData()) - written)[inside].max()
        assert error < 0.01 * unmoved


@pytest.mark.parametrize("compressed", [False, True])
def test_reads_the_sequences_that_slicer_saves(scene, tmp_path, compressed):
    result = moving_result(tmp_path / "ours", GRIDS["oblique"])
    for name in ("t1.seq.nrrd", "motion.seq.nrrd"):
        node, storage = load_sequence(scene, result.folder / name)
        storage.SetFileName(str(tmp_path / name))
        storage.SetUseCompression(compressed)
        assert storage.WriteData(node)
    series, fields = read_series(tmp_path / "t1.seq.nrrd"), read_fields(tmp_path / "motion.seq.nrrd")
    assert series.grid.matches(GRIDS["oblique"])
    assert fields.grid.matches(result.motion(0).grid)
    assert series.times_s == fields.times_s == (0, 0.5, 1)
    np.testing.assert_array_equal(frames_of(series), frames_of(result.series("t1")))
    np.testing.assert_allclose([u.vectors for u in fields], [result.motion(n).vectors for n in range(3)], atol=1e-6)


@pytest.mark.parametrize("ending", ["nrrd", "nii.gz"])
def test_single_volumes_and_fields_keep_their_place_and_direction(scene, tmp_path, ending):
    grid = GRIDS["oblique"]
    write_volume(tmp_path / f"bh.{ending}", Volume(np.ones(grid.shape, bool), grid))
    volume, _ = load(scene, tmp_path / f"bh.{ending}", "vtkMRMLScalarVolumeNode", "vtkMRMLVolumeArchetypeStorageNode")
    np.testing.assert_allclose(FLIP @ slicer.util.arrayFromVTKMatrix(to_ras(volume)), grid.affine, atol=1e-4)
    write_volume(tmp_path / f"u.{ending}", Field(np.full((*grid.shape, 3), (1.0, 2.0, 3.0)), grid))
    transform, _ = load(scene, tmp_path / f"u.{ending}", "vtkMRMLTransformNode", "vtkMRMLTransformStorageNode")
    centre = grid.centre * (-1, -1, 1)
    np.testing.assert_allclose(
        transform.GetTransformFromParent().TransformPoint(centre) - centre, (-1, -2, 3), atol=1e-4
    )
