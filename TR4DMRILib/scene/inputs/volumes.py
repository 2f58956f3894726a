"""Nodes of the scene as the library's volumes and series, placed where Slicer shows them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import slicer
import vtk

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.images.stored_image import DEFAULT_INTERVAL, times_in_seconds
from TR4DMRILib.scene.images import FLIP, affine_of, matrix_array, voxels
from TR4DMRILib.scene.inputs.identity import source_of
from TR4DMRILib.scene.sequences import proxies, sequence_behind

_NOT_TIME = ("EchoTime", "RepetitionTime", "FlipAngle", "B-value")
_LABELLED_BY = "MultiVolume.FrameIdentifyingDICOMTagName"
_MADE_UP = "Time"  # the importer's name for the repetition time times the frame's number
_NO_REAL_TIMES = (
    "Slicer's multi-volume importer labelled the frames with multiples of the repetition time, which were not used. "
    "For their real times, load the study through this module."
)
_HARDEN = "Harden the transform in the Transforms module, or take the image out from under it"


def volume_of(node: slicer.vtkMRMLNode) -> Volume:
    """One image. The proxy of a sequence gives the frame that it shows."""
    series = _frames_of(node)
    if len(series) > 1:
        cause = f"it has {len(series)} frames where one volume is needed"
        raise InputError(node.GetName(), cause, "Choose a single volume")
    return series[0]


def series_of(node: slicer.vtkMRMLNode) -> Series:
    """A sequence, its proxy, a multi-volume or a single volume. The voxels are the scene's own, uncopied."""
    return _frames_of(sequence_behind(node) or node)


def parent_matrix(node: slicer.vtkMRMLTransformableNode) -> np.ndarray:
    """The LPS matrix of all the node's parent transforms. Refuses those that bend or that change with time."""
    parent = ancestor = node.GetParentTransformNode()
    if parent is None:
        return np.eye(4)
    while ancestor is not None:
        if sequence_behind(ancestor) is not None:
            raise InputError(node.GetName(), "it is under a transform that changes from frame to frame", _HARDEN)
        ancestor = ancestor.GetParentTransformNode()
    if not parent.IsTransformToWorldLinear():
        raise InputError(node.GetName(), "it is under a transform that is not linear", _HARDEN)
    matrix = vtk.vtkMatrix4x4()
    parent.GetMatrixTransformToWorld(matrix)
    return FLIP @ matrix_array(matrix) @ FLIP


def _frames_of(node: slicer.vtkMRMLNode) -> Series:
    name = node.GetName() or "image"
    is_sequence = node.IsA("vtkMRMLSequenceNode")
    frames = [node.GetNthDataNode(n) for n in range(node.GetNumberOfDataNodes())] if is_sequence else [node]
    if not frames or not all(_has_voxels(frame) for frame in frames):
        raise InputError(name, "it holds no image", "Choose a volume, or a sequence of volumes")
    arrays = [voxels(frame.GetImageData()) for frame in frames]
    if arrays[0].ndim == 4 and (node.IsA("vtkMRMLMultiVolumeNode") or node.GetAttribute("MultiVolume.NumberOfFrames")):
        arrays = list(np.moveaxis(arrays[0], 3, 0))
    if any(array.ndim != 3 for array in arrays):
        raise InputError(name, "it holds colours or vectors", "Choose an image with one grey value per voxel")

    shown = proxies(node) if is_sequence else [node]
    matrices = [parent_matrix(each) for each in shown] or [np.eye(4)]
    if not np.allclose(matrices, matrices[0]):
        raise InputError(name, "its browsers show it under different transforms", "Remove all but one browser")
    try:
        grids = [
            Grid(array.shape, matrices[0] @ affine_of(frame)) for frame, array in zip(frames, arrays, strict=False)
        ]
    except ValueError as error:
        remedy = "Remove any shearing transform, or resample the image with Crop Volume"
        raise InputError(name, str(error), remedy) from None
    for number, grid in enumerate(grids):
        if not grid.matches(grids[0]):
            cause = f"frame {number} differs from frame 0 in size or position"
            raise InputError(name, cause, "Resample all frames to one grid with Crop Volume Sequence")
    source = source_of(name, [node, *shown, *filter(None, [sequence_behind(node)])], grids[0])
    times = _times_of(node, len(arrays))
    if times is None and len(arrays) > 1 and node.GetAttribute(_LABELLED_BY) == _MADE_UP:
        source = replace(source, notes=(*source.notes, _NO_REAL_TIMES))
    if times == tuple(range(len(arrays))):  # a new sequence's index is in seconds, even where it only counts frames
        source = replace(source, notes=tuple(dict.fromkeys([*source.notes, DEFAULT_INTERVAL])))
    return Series(arrays.__getitem__, len(arrays), grids[0], times, source)


def _has_voxels(node: slicer.vtkMRMLNode | None) -> bool:
    image = node.GetImageData() if node is not None and node.IsA("vtkMRMLVolumeNode") else None
    return image is not None and image.GetNumberOfPoints() > 0 and image.GetPointData().GetScalars() is not None


def _times_of(node: slicer.vtkMRMLNode, count: int) -> tuple[float, ...] | None:
    """From the sequence's index or else from the labels that Slicer's multi-volume importer leaves on both kinds."""
    if count == 1:
        return None
    told_apart_by = node.GetAttribute(_LABELLED_BY) or ""
    if told_apart_by.endswith(_NOT_TIME):
        raise InputError(node.GetName(), f"its frames differ in {told_apart_by}, not in time", "Choose a dynamic scan")
    if node.IsA("vtkMRMLSequenceNode") and (
        times := times_in_seconds(map(node.GetNthIndexValue, range(count)), node.GetIndexUnit(), count)
    ):
        return times
    if told_apart_by == _MADE_UP:
        return None
    labels = (node.GetAttribute("MultiVolume.FrameLabels") or "").split(",")
    times = times_in_seconds(labels, node.GetAttribute("MultiVolume.FrameIdentifyingDICOMTagUnits") or "", count)
    return times and tuple(time - times[0] for time in times)
