"""Warps as Slicer's own writer saves them, against where Slicer's own transforms take points."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.planning.itk_transform import read_itk_transform
from TR4DMRILib.scene.inputs.running import stage_registration

POINTS = np.random.default_rng(0).uniform(-12, 12, (50, 3))
RAS = np.array([-1, -1, 1])


def turn(degrees=12, shift=(4, -6, 9)):
    transform = vtk.vtkTransform()
    transform.Translate(shift)
    transform.RotateWXYZ(degrees, 1, 2, 3)
    return transform


def landmarks(flat=False):
    random, transform = np.random.default_rng(1), vtk.vtkThinPlateSplineTransform()
    sources = random.uniform(-60, 60, (9, 3)) * (1, 1, not flat)
    lists = [vtk.vtkPoints(), vtk.vtkPoints()]
    for points, values in zip(lists, (sources, sources + random.normal((5, -8, 3), 3, (9, 3))), strict=True):
        points.SetData(numpy_to_vtk(values, deep=True))
    transform.SetBasisToR()
    transform.SetSourceLandmarks(lists[0])
    transform.SetTargetLandmarks(lists[1])
    return transform


def lattice():
    image = vtk.vtkImageData()
    image.SetDimensions(7, 8, 9)
    image.SetSpacing(30, 26, 22)
    image.SetOrigin(-90, -91, -88)
    image.GetPointData().SetScalars(numpy_to_vtk(np.random.default_rng(2).normal(2, 2, (504, 3)), deep=True))
    return image


def bspline(bulk=False):
    transform = slicer.vtkOrientedBSplineTransform()
    transform.SetCoefficientData(lattice())
    transform.SetBorderModeToZero()
    transform.SetGridDirectionMatrix(turn(6, (0, 0, 0)).GetMatrix())
    if bulk:
        transform.SetBulkTransformMatrix(turn().GetMatrix())
    return transform


def grid():
    transform = slicer.vtkOrientedGridTransform()
    transform.SetDisplacementGridData(lattice())
    transform.SetGridDirectionMatrix(turn(6, (0, 0, 0)).GetMatrix())
    return transform


def composite(*parts):
    transform = vtk.vtkGeneralTransform()
    for part in parts:
        transform.Concatenate(part)
    return transform


def inverted(transform):
    transform.Inverse()
    return transform


WARPS = {
    "landmarks": landmarks,
    "B-spline": bspline,
    "B-spline with bulk": lambda: bspline(bulk=True),
    "grid": grid,
    "inverse landmarks": lambda: inverted(landmarks()),
    "inverse B-spline": lambda: inverted(bspline()),
    "inverse B-spline with bulk": lambda: inverted(bspline(bulk=True)),
    "inverse grid": lambda: inverted(grid()),
    "composite": lambda: composite(turn(), landmarks(), inverted(bspline())),
    "standard composite": lambda: composite(turn(), bspline(), grid()),
}


def saved(path, transform):
    node, storage = slicer.vtkMRMLTransformNode(), slicer.vtkMRMLTransformStorageNode()
    node.SetAndObserveTransformFromParent(transform)
    storage.SetFileName(str(path))
    assert storage.WriteData(node)
    return path


def assert_follows(path, make):
    there = np.array([make().TransformPoint(point) for point in POINTS * RAS]) * RAS
    way = read_itk_transform(saved(path, make()))
    assert np.abs(there - POINTS).max() > 2
    np.testing.assert_allclose(way.forward(POINTS), there, atol=0.1)
    np.testing.assert_allclose(way.backward(there), POINTS, atol=0.1)
    assert way.has_forward(POINTS).all()
    assert way.has_backward(there).all()


@pytest.mark.parametrize("ending", ["h5", "tfm"])
@pytest.mark.parametrize("kind", WARPS)
def test_points_go_where_slicer_takes_them(tmp_path, kind, ending):
    assert_follows(tmp_path / f"warp.{ending}", WARPS[kind])


def test_a_matlab_file_may_hold_two_transforms(tmp_path):
    assert_follows(tmp_path / "warp.mat", WARPS["B-spline with bulk"])


def test_without_h5py_the_standard_kinds_are_read_and_the_others_get_a_remedy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert_follows(tmp_path / "warp.h5", WARPS["standard composite"])
    with pytest.raises(InputError, match=r"Save it as \.tfm"):
        read_itk_transform(saved(tmp_path / "warp.h5", landmarks()))


@pytest.mark.parametrize("make", [bspline, grid])
def test_a_warp_is_undefined_outside_its_grid(tmp_path, make):
    way = read_itk_transform(saved(tmp_path / "warp.tfm", make()))
    assert way.has_forward(np.array([(0, 0, 50), (0, 0, 120.0)])).tolist() == [True, False]


def test_landmarks_in_one_plane_and_files_that_are_cut_are_refused(tmp_path):
    with pytest.raises(InputError, match="one plane"):
        read_itk_transform(saved(tmp_path / "warp.tfm", landmarks(flat=True)))
    for ending in ("h5", "tfm", "mat"):
        path = saved(tmp_path / f"warp.{ending}", bspline())
        path.write_bytes(path.read_bytes()[:-40])
        with pytest.raises(InputError, match="Save the transform again"):
            read_itk_transform(path)


@pytest.mark.parametrize("make", [landmarks, bspline, grid])
def test_a_node_that_holds_only_its_way_to_the_parent_reaches_the_worker(tmp_path, make):
    node = slicer.vtkMRMLTransformNode()
    node.SetAndObserveTransformToParent(make())
    way = read_itk_transform(Path(stage_registration(SimpleNamespace(folder=tmp_path, names={}), node)))
    there = np.array([make().TransformPoint(point) for point in POINTS * RAS]) * RAS
    np.testing.assert_allclose(way.backward(POINTS), there, atol=0.01)
