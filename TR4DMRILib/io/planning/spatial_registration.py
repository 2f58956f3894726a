"""DICOM's Spatial Registration and Deformable Spatial Registration objects (PS3.3 C.20.2 and C.20.3)."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.io.dicom.objects import Space, nested, read_whole, reading
from TR4DMRILib.io.planning.point_maps import IDENTITY, TwoWay, displaced, linear

_GRIDS = "DeformableRegistrationGridSequence"
_BETWEEN = "Export the registration between this CT and this MR"


@dataclass(frozen=True, eq=False)
class _Registered:
    """One item: images of a frame of reference, and the way from them to the registered image.

    ``images`` is empty if it holds for all of that frame. ``item`` is None where they stay as they are.
    """

    frame: str | None
    images: frozenset[str] = frozenset()
    item: Dataset | None = None


def read_spatial_registration(path: Path, ct: Space, mr: Space) -> tuple[TwoWay, bool, list[str]]:
    """The map from the CT to the MR, whether the file told which is which, and warnings.

    Where it does not tell, the CT is taken for the registered image, to which the other was moved.
    """
    with reading(path, "registration"):
        dataset = read_whole(path)
        is_rigid = "RegistrationSequence" in dataset
        items = _items(path, dataset, is_rigid)
        chosen, told = _chosen(path, items, {"CT": ct, "MR": mr})
        way = _rigid if is_rigid else _deformed
        from_ct, from_mr = (IDENTITY if each.item is None else way(path, each.item) for each in chosen.values())
    is_bent = any(each.item and each.item.get(_GRIDS) for each in chosen.values())
    notes = _listing_notes(path, chosen["CT"], "CT", ct, is_bent) + _listing_notes(
        path, chosen["MR"], "MR", mr, is_bent
    )
    return IDENTITY if chosen["CT"] is chosen["MR"] else from_ct.then(from_mr.inverse()), told, notes


def _items(path: Path, dataset: Dataset, is_rigid: bool) -> list[_Registered]:
    """That of the registered image comes first. It need not have one of its own in the file."""
    registered = dataset.get("FrameOfReferenceUID")
    others, lists = [], []
    for item in dataset.RegistrationSequence if is_rigid else dataset.DeformableRegistrationSequence:
        frame = item.get("FrameOfReferenceUID") or item.get("SourceFrameOfReferenceUID")
        images = {str(image.get("ReferencedSOPInstanceUID")) for image in nested(item, "ReferencedImageSequence")}
        moves = bool(item.get(_GRIDS)) or (_rigid if is_rigid else _deformed)(path, item) is not IDENTITY
        if not moves and frame in (None, "", registered):
            lists.append(images)
        else:
            others.append(_Registered(frame or None, frozenset(images), item if moves else None))
    own = [_Registered(registered or None, frozenset().union(*lists))]
    moved = {each.frame for each in others if each.item}
    return own + [each for each in others if each.item or each.frame not in moved]


def _chosen(path: Path, items: list[_Registered], spaces: dict[str, Space]) -> tuple[dict[str, _Registered], bool]:
    """The item of each image, and whether its frame of reference or its listed images told that of either."""
    fitting = {image: _fitting(items, space) for image, space in spaces.items()}
    told = any(fitting.values())
    for image, other in (("CT", "MR"), ("MR", "CT")):
        if len(fitting[image]) > 1 and len(fitting[other]) == 1:
            fitting[image] = [each for each in fitting[image] if each not in fitting[other]]
    for image, found in fitting.items():
        if len(found) > 1:
            cause = f"it moves images within one frame of reference, and does not say which are the {image}'s"
            raise InputError(path, cause, f"{_BETWEEN} alone, or give it as an ITK or Slicer transform")
    taken = {found[0].frame for found in fitting.values() if found} - {None}
    free = [each for each in items if each.frame not in taken and [each] not in fitting.values()]
    missing = [image for image, found in fitting.items() if not found]
    for image in missing:
        if spaces[image].frame_of_reference:
            free = [each for each in free if not each.frame]
            if not (free and told):
                raise InputError(path, f"it does not register the {image}'s frame of reference", _BETWEEN)
    if missing and len(free) != len(missing):
        cause = f"it relates {len(items)} frames of reference, and none is known to be the {missing[-1]}'s"
        raise InputError(path, cause, _BETWEEN)
    return {image: found[0] if found else free.pop(0) for image, found in fitting.items()}, told


def _fitting(items: list[_Registered], space: Space) -> list[_Registered]:
    """The items that list the images or, failing that, those of their frame that may hold for them."""
    frame = space.frame_of_reference
    framed = [each for each in items if frame and each.frame == frame]
    listing = [each for each in items if space.is_among(each.images) and (each in framed or not (frame and each.frame))]
    possible = [each for each in framed if space.is_among(each.images) is None]
    # Where all list other images, a deformation is refused for that reason, whichever is taken.
    return (
        listing or possible or (framed[-1:] if all(each.item and each.item.get(_GRIDS) for each in framed) else framed)
    )


def _listing_notes(path: Path, chosen: _Registered, image: str, space: Space, is_bent: bool) -> list[str]:
    """A frame of reference holds all phases of a 4D CT, but a deformation fits only the one that it was made for."""
    is_listed = space.is_among(chosen.images)
    if is_listed is False:
        if is_bent and image == "CT":
            cause = "it is a deformable registration for other images than this CT's, such as another phase"
            raise InputError(path, cause, f"{_BETWEEN}, or use the CT series that it was made for")
        fault = "its deformation may be of another breath" if is_bent else "the patient may have moved between them"
        return [f"The registration was made on other images of the {image}'s frame of reference, and {fault}."]
    if is_bent and chosen.images and is_listed is None:
        return [
            f"The deformable registration holds only for the images that it lists. Check that they are this {image}."
        ]
    if is_bent and is_listed and not space.is_copy and (unlisted := space.images - chosen.images):
        return [
            f"The deformable registration does not list {len(unlisted)} of the {image}'s {len(space.images)} images."
        ]
    return []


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
    if not (grids := nested(item, _GRIDS)):
        way = _linear(path, post @ pre)
        return way if way is IDENTITY else way.inverse()
    row, column = np.array(grids[0].ImageOrientationPatient, float).reshape(2, 3)
    affine = np.eye(4)
    affine[:3, :3] = np.column_stack([row, column, np.cross(row, column)]) * list(grids[0].GridResolution)
    affine[:3, 3] = grids[0].ImagePositionPatient
    grid = Grid(list(grids[0].GridDimensions)[::-1], affine)
    vectors = np.frombuffer(grids[0].VectorGridData, "<f4").reshape(*grid.shape, 3)
    return displaced(path, Field(vectors, grid), linear(path, pre), linear(path, post)).inverse()
