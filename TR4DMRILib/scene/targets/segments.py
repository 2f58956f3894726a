"""Masks as segments, and segments as masks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import slicer
import vtk

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.scene import tree
from TR4DMRILib.scene.images import FLIP, fill_image, matrix_array, voxels, vtk_matrix

LABELMAP = slicer.vtkSegmentationConverter.GetSegmentationBinaryLabelmapRepresentationName()
_SURFACE = slicer.vtkSegmentationConverter.GetSegmentationClosedSurfaceRepresentationName()
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)
_MEASURES_KEPT = 2**16


class Measures(NamedTuple):
    """A segment before any parent transform. ``digest`` changes with any voxel, but not with how they are stored."""

    digest: str
    volume_ml: float
    centre_ras: tuple[float, ...]


_measured: dict[tuple[int, int], Measures] = {}


def add_segmentation(name: str, grid: Grid, beside: slicer.vtkMRMLNode) -> slicer.vtkMRMLSegmentationNode:
    """An empty segmentation that Segment Editor paints on ``grid``."""
    node = tree.add(beside.GetScene(), "vtkMRMLSegmentationNode", name, beside)
    set_canvas(node, grid)
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetOpacity2DFill(0.15)
    tree.fold(node)
    return node


def set_canvas(node: slicer.vtkMRMLSegmentationNode, grid: Grid) -> None:
    """Without this, Segment Editor paints only within the box round the present segments."""
    node.GetSegmentation().SetConversionParameter(
        slicer.vtkSegmentationConverter.GetReferenceImageGeometryParameterName(),
        slicer.vtkSegmentationConverter.SerializeImageGeometry(placed_image(grid)),
    )


def show_in_3d(node: slicer.vtkMRMLSegmentationNode, opacity: float = 1.0) -> None:
    """Give the segments smooth surfaces. The slice views still draw the voxels, which are what is exported."""
    node.GetSegmentation().CreateRepresentation(_SURFACE)
    if display := node.GetDisplayNode():
        display.SetPreferredDisplayRepresentationName2D(LABELMAP)
        display.SetPreferredDisplayRepresentationName3D(_SURFACE)
        display.SetOpacity3D(opacity)


def measure(node: slicer.vtkMRMLSegmentationNode) -> dict[str, Measures]:
    """Each segment that has voxels, by ID."""
    segmentation = node.GetSegmentation()
    found = {key: measure_segment(segmentation.GetSegment(key)) for key in segmentation.GetSegmentIDs()}
    return {key: measures for key, measures in found.items() if measures is not None and measures.volume_ml}


def measure_segment(segment: slicer.vtkSegment) -> Measures | None:
    image = segment.GetRepresentation(LABELMAP)
    if image is None or image.IsEmpty():
        return None
    if len(_measured) > _MEASURES_KEPT:
        _measured.clear()
    state = (image.GetMTime(), segment.GetLabelValue())  # no two objects of VTK have the same time
    if state not in _measured:
        _measured[state] = _measure(image, segment.GetLabelValue())
    return _measured[state]


def digests(node: slicer.vtkMRMLSegmentationNode) -> dict[str, str]:
    return {key: measures.digest for key, measures in measure(node).items()}


def _measure(image: vtk.vtkImageData, label: int) -> Measures:
    matrix = vtk.vtkMatrix4x4()
    image.GetImageToWorldMatrix(matrix)
    affine = matrix_array(matrix)
    points = (np.argwhere(voxels(image) == label)[:, ::-1] + image.GetExtent()[::2]) @ affine[:3, :3].T + affine[:3, 3]
    # The odd offset keeps round coordinates from lying where the last bit would decide their cell.
    mixed = np.floor(10 * points + 0.318).astype(np.int64).view(np.uint64) @ _MIXERS
    digest = f"{((mixed ^ mixed >> 29) * _MIXERS[0]).sum():x}"
    centre = tuple(points.mean(axis=0)) if len(points) else ()
    return Measures(digest, len(points) * abs(float(np.linalg.det(affine))) / 1000, centre)


def set_segment(
    node: slicer.vtkMRMLSegmentationNode, segment_id: str, name: str, mask: Volume, colour: Sequence[float]
) -> None:
    """Add a segment, or replace the one with that ID. Only the box round the mask is stored."""
    filled = [np.flatnonzero(mask.array.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    box = [slice(int(along[0]), int(along[-1]) + 1) if along.size else slice(0, 0) for along in filled]
    image = fill_image(placed_image(mask.grid), mask.array[tuple(box)].astype(bool))
    image.SetExtent([end for along in box[::-1] for end in (along.start, along.stop - 1)])
    segment = slicer.vtkSegment()
    segment.SetName(name)
    segment.SetColor(*colour)
    segment.AddRepresentation(LABELMAP, image)
    if node.GetSegmentation().GetSegment(segment_id) is not None:
        node.RemoveSegment(segment_id)
    node.GetSegmentation().AddSegment(segment, segment_id)


def segment_mask(node: slicer.vtkMRMLSegmentationNode, grid: Grid, segment: str | None = None) -> Volume:
    """A segment, by name or ID, on ``grid`` and after any parent transform. The default is the only one shown."""
    segment_id = _chosen_segment(node, segment)
    image, placed = slicer.vtkOrientedImageData(), slicer.vtkOrientedImageData()
    array = np.zeros(grid.shape, bool)
    node.CreateBinaryLabelmapRepresentation()
    logic = slicer.vtkSlicerSegmentationsModuleLogic
    if logic.GetSegmentBinaryLabelmapRepresentation(node, segment_id, image, True) and not image.IsEmpty():
        resampler = slicer.vtkOrientedImageDataResample
        if resampler.ResampleOrientedImageToReferenceOrientedImage(image, placed_image(grid), placed):
            array = voxels(placed) == node.GetSegmentation().GetSegment(segment_id).GetLabelValue()  # may be shared
    if not array.any():
        raise InputError(node.GetName(), "the segment is empty or lies outside the image", "Draw it on the image")
    return Volume(array, grid, Source(node.GetName()))


def _chosen_segment(node: slicer.vtkMRMLSegmentationNode, wanted: str | None) -> str:
    segmentation, display = node.GetSegmentation(), node.GetDisplayNode()
    names = {key: segmentation.GetSegment(key).GetName() for key in segmentation.GetSegmentIDs()}
    if not names:
        raise InputError(node.GetName(), "it has no segment", "Draw one in Segment Editor")
    if wanted is not None:
        chosen = [key for key in names if key == wanted] or [key for key in names if names[key] == wanted]
    else:
        chosen = [key for key in names if len(names) == 1 or display is None or display.GetSegmentVisibility(key)]
    if len(chosen) != 1:
        cause = f"it is not clear which segment is meant ({', '.join(names.values())})"
        raise InputError(node.GetName(), cause, "Show that segment and hide the others")
    return chosen[0]


def placed_image(grid: Grid) -> vtk.vtkImageData:
    image = slicer.vtkOrientedImageData()
    image.SetDimensions(grid.shape[::-1])
    image.SetImageToWorldMatrix(vtk_matrix(FLIP @ grid.affine))
    return image
