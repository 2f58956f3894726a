"""DICOM's Spatial Registration and Deformable Spatial Registration objects (PS3.3 C.20.2 and C.20.3)."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.io.dicom.objects import Space, nested, read_whole, reading
from TR4DMRILib.io.planning.point_maps import IDENTITY, TwoWay, deformable, linear

_BETWEEN = "Export the registration between this CT and this MR"


def read_spatial_registration(path: Path, ct: Space, mr: Space) -> tuple[TwoWay, bool]:
    """The map from the CT to the MR, and whether the file's frames of reference told which is which.

    Where they do not, the CT is taken for the registered image, to which the other was moved.
    """
    with reading(path, "registration"):
        dataset = read_whole(path)
        registered = dataset.get("FrameOfReferenceUID") or "unnamed"
        to_registered = {registered: IDENTITY}
        moved: set[str] = set()
        for number, item in enumerate(dataset.get("RegistrationSequence") or dataset.DeformableRegistrationSequence):
            way = _rigid(path, item) if "RegistrationSequence" in dataset else _deformed(path, item)
            frame = item.get("FrameOfReferenceUID") or item.get("SourceFrameOfReferenceUID")
            if not frame:
                images = {image.get("ReferencedSOPInstanceUID") for image in nested(item, "ReferencedImageSequence")}
                unnamed = registered if way is IDENTITY else f"unnamed {number}"
                frame = (ct.frame_of_reference if images & ct.images else None) or unnamed
            if way is not IDENTITY and (frame == registered or frame in moved):
                cause = "it moves images within one frame of reference, so it does not say which are the CT's"
                raise InputError(path, cause, "Give the registration as an ITK or Slicer transform")
            if frame not in moved:
                to_registered[frame] = way
            moved |= set() if way is IDENTITY else {frame}
    frames = {"CT": ct.frame_of_reference, "MR": mr.frame_of_reference}
    others = [frame for frame in to_registered if frame not in frames.values()]
    told = any(frame in to_registered for frame in frames.values())
    for image, frame in frames.items():
        if frame and frame not in to_registered:
            others, frames[image] = [other for other in others if other.startswith("unnamed")], None
            if not (others and told):
                raise InputError(path, f"it does not register the {image}'s frame of reference", _BETWEEN)
    missing = [image for image, frame in frames.items() if not frame]
    if missing and len(others) != len(missing):
        cause = f"it relates {len(to_registered)} frames of reference, and none is known to be the {missing[-1]}'s"
        raise InputError(path, cause, _BETWEEN)
    frames |= dict(zip(missing, others, strict=False))
    return to_registered[frames["CT"]].then(to_registered[frames["MR"]].inverse()), told


def _product(items: list[Dataset]) -> np.ndarray:
    """The first item is applied first (Eq. C.20.2-2)."""
    matrix = np.eye(4)
    for item in items:
        matrix = np.array(item.FrameOfReferenceTransformationMatrix, float).reshape(4, 4) @ matrix
    return matrix


def _linear(path: Path, matrix: np.ndarray) -> TwoWay:
    return IDENTITY if np.allclose(matrix, np.eye(4), rtol=0, atol=1e-6) else linear(path, matrix)


def _rigid(path: Path, item: Dataset) -> TwoWay:
    """The matrices lead from the item's source to the registered image."""
    if not (matrices := nested(item, "MatrixRegistrationSequence", "MatrixSequence")):
        raise ValueError("a matrix is missing")
    return _linear(path, _product(matrices))


def _deformed(path: Path, item: Dataset) -> TwoWay:
    """Here the object leads the other way: source = post(pre(x) + offset(x)) for x in the registered image."""
    pre, post = (_product(nested(item, f"{when}DeformationMatrixRegistrationSequence")) for when in ("Pre", "Post"))
    if not (grids := nested(item, "DeformableRegistrationGridSequence")):
        way = _linear(path, post @ pre)
        return way if way is IDENTITY else way.inverse()
    row, column = np.array(grids[0].ImageOrientationPatient, float).reshape(2, 3)
    affine = np.eye(4)
    affine[:3, :3] = np.column_stack([row, column, np.cross(row, column)]) * list(grids[0].GridResolution)
    affine[:3, 3] = grids[0].ImagePositionPatient
    grid = Grid(list(grids[0].GridDimensions)[::-1], affine)
    vectors = np.frombuffer(grids[0].VectorGridData, "<f4").reshape(*grid.shape, 3)
    field = Field(np.nan_to_num(vectors), grid)  # NaN marks where the offset is undefined
    before, after = linear(path, pre).forward, linear(path, post).forward
    return deformable(path, lambda points: after(before(points) + field_at(field, points))).inverse()
