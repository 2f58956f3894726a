"""Structures that were drawn elsewhere: an RT Structure Set or a DICOM Segmentation, as masks on a grid."""

from __future__ import annotations

import contextlib
import math
import os
import struct
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pydicom
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset
from pydicom.errors import BytesLengthException, InvalidDicomError
from pydicom.pixels import pixel_array

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.io.dicom.planes import outlines_on_grid, pixels_on_grid, plane_offsets, slice_thickness

MAX_SEGMENTATION_PIXELS = 2**31

_AGAIN = "Export the structures again"
_OFF_PLANE_MM = 0.25
_DAMAGE = (
    AttributeError,
    BytesLengthException,
    EOFError,
    InvalidDicomError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    struct.error,
)

Named = Iterator[tuple[str, np.ndarray]]


def is_dicom_target(path: str | os.PathLike[str]) -> bool:
    """Whether the file is an RT Structure Set or a DICOM Segmentation."""
    try:
        with _reading(path), open(path, "rb") as file:
            start = file.read(132)
            if start[128:] != b"DICM" and start[:2] not in (b"\x02\0", b"\x08\0"):  # older systems write no preamble
                return False
            file.seek(0)
            return pydicom.dcmread(file, force=True, specific_tags=["Modality"]).Modality in ("RTSTRUCT", "SEG")
    except InputError:
        return False


def read_target_masks(
    path: str | os.PathLike[str], grid: Grid, *, frame_of_reference: str | None = None
) -> dict[str, Volume]:
    """Every structure that has a volume, by name, as a boolean mask of the voxels whose centres it holds.

    A file that was not drawn in ``frame_of_reference``, if that is given, is refused.
    """
    if not os.path.isfile(path):
        raise InputError(path, "there is no such file", "Give the RTSTRUCT or SEG file itself")
    if not is_dicom_target(path):
        raise InputError(path, "this is neither an RT Structure Set nor a DICOM Segmentation", "Check the file")
    masks: dict[str, Volume] = {}
    with _reading(path):
        dataset = pydicom.dcmread(path, force=True)
        _check_whole(dataset)
        named = {item.get("ReferencedFrameOfReferenceUID") for item in dataset.get("StructureSetROISequence", [])}
        spaces = (named - {None, ""}) or {dataset.get("FrameOfReferenceUID")} - {None, ""}
        if len(spaces) > 1 or (frame_of_reference and spaces - {frame_of_reference}):
            raise InputError(
                path,
                "the structures were drawn in another frame of reference, so their coordinates do not apply here",
                "Copy them to this image in the planning system, and export them from there",
            )
        for name, mask in (_contoured if dataset.Modality == "RTSTRUCT" else _segmented)(dataset, grid):
            unique, copies = name, 1
            while unique in masks:
                copies += 1
                unique = f"{name} ({copies})"
            masks[unique] = Volume(mask, grid, Source(os.fspath(path)))
    if not masks:
        raise InputError(path, "the file holds no structure with a volume", "Export closed contours or segments")
    return masks


@contextlib.contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # planning systems often write over-long numbers and names
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(path, f"the structures cannot be read ({error})", _AGAIN) from None


def _check_whole(dataset: Dataset) -> None:
    """pydicom reads a cut file as far as it goes, which would pass for a smaller structure."""
    for element in dataset.elements():
        if isinstance(element, RawDataElement) and len(element.value or b"") < element.length < 0xFFFFFFFF:
            raise ValueError("the file is cut short")


def _contoured(dataset: Dataset, grid: Grid) -> Named:
    names = {int(roi.ROINumber): str(roi.get("ROIName") or "").strip() for roi in dataset.StructureSetROISequence}
    rois = [(roi, polygons) for roi in dataset.ROIContourSequence if (polygons := _polygons(roi))]
    normals = [_normal(polygons) for _, polygons in rois]
    planes = [
        plane_offsets([float(np.mean(polygon @ normal)) for polygon in polygons])[0]
        for (_, polygons), normal in zip(rois, normals, strict=True)
    ]
    for (roi, polygons), normal in zip(rois, normals, strict=True):
        name = names[int(roi.ReferencedROINumber)] or f"ROI {roi.ReferencedROINumber}"
        if max(np.ptp(polygon @ normal) for polygon in polygons) > _OFF_PLANE_MM:
            raise ValueError(f"the contours of {name} do not lie in parallel planes")
        parallel = [offsets for offsets, other in zip(planes, normals, strict=True) if abs(other @ normal) > 0.9999]
        stated = roi.get("SourcePixelPlanesCharacteristicsSequence") or [Dataset()]
        thickness = abs(float(stated[0].get("SpacingBetweenSlices") or 0)) or slice_thickness(parallel, normal, grid)
        yield name, outlines_on_grid(polygons, normal, thickness, grid)


def _polygons(roi: Dataset) -> list[np.ndarray]:
    polygons = []
    for contour in roi.get("ContourSequence") or []:
        if contour.ContourGeometricType in ("CLOSED_PLANAR", "CLOSEDPLANAR_XOR"):
            # Parsed from the bytes: several times faster, and long contours are often stored with an unknown VR.
            text = contour.get_item("ContourData").value or b""
            points = np.array(text.strip(b" \0").split(b"\\") if text else [], float).reshape(-1, 3)
            if not np.isfinite(points).all() or len(points) < int(contour.get("NumberOfContourPoints") or 0):
                raise ValueError("a contour lacks some of its points")
            if len(points) > 2 and np.linalg.norm(_area(points)) > 1e-6:
                polygons.append(points)
    return polygons


def _area(polygon: np.ndarray) -> np.ndarray:
    centred = polygon - polygon.mean(axis=0)
    return np.cross(centred, np.roll(centred, -1, axis=0)).sum(axis=0) / 2


def _normal(polygons: list[np.ndarray]) -> np.ndarray:
    """The direction in which the polygons, taken together, are flattest."""
    centred = np.concatenate([polygon - polygon.mean(axis=0) for polygon in polygons])
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    return normal * np.sign(normal[np.abs(normal).argmax()])


def _segmented(dataset: Dataset, grid: Grid) -> Named:
    frames = dataset.PerFrameFunctionalGroupsSequence
    shape = (len(frames), int(dataset.Rows), int(dataset.Columns))
    if math.prod(shape) > MAX_SEGMENTATION_PIXELS or int(dataset.get("NumberOfFrames") or 1) != len(frames):
        raise ValueError(f"the header claims {dataset.get('NumberOfFrames')} frames of {shape[1]} x {shape[2]} pixels")

    def each(group: str, keyword: str) -> np.ndarray:
        shared: Any = (dataset.get("SharedFunctionalGroupsSequence") or [Dataset()])[0].get(group)
        if not shared and not all(group in frame for frame in frames):
            raise ValueError(f"{keyword} is missing")
        return np.array([(frame.get(group) or shared)[0].get(keyword) or 0 for frame in frames], float)

    positions = each("PlanePositionSequence", "ImagePositionPatient")
    sheet = _first_sheet(
        shape[1:],
        positions,
        each("PlaneOrientationSequence", "ImageOrientationPatient"),
        each("PixelMeasuresSequence", "PixelSpacing"),
    )
    planes, plane_of = plane_offsets(positions @ sheet.axes[0])
    thickness = abs(each("PixelMeasuresSequence", "SpacingBetweenSlices")[0]) or _unstated_thickness(
        planes, each("PixelMeasuresSequence", "SliceThickness")[0], sheet, grid
    )
    labelled = dataset.SegmentationType == "LABELMAP"
    owners = None if labelled else each("SegmentIdentificationSequence", "ReferencedSegmentNumber")
    pixels = pixel_array(dataset).reshape(shape)
    half = float(dataset.get("MaximumFractionalValue") or 1) / 2

    def plane_of_segment(plane: int, number: int) -> np.ndarray:
        if labelled:
            return np.any(pixels[plane_of == plane] == number, axis=0)
        return np.any(pixels[(plane_of == plane) & (owners == number)] >= half, axis=0)

    for segment in dataset.SegmentSequence:
        number = int(segment.SegmentNumber)
        if not (labelled and number == dataset.get("PixelPaddingValue", 0)):
            name = str(segment.get("SegmentLabel") or "").strip() or f"Segment {number}"
            yield name, pixels_on_grid(partial(plane_of_segment, number=number), sheet, planes, thickness, grid)


def _unstated_thickness(planes: np.ndarray, nominal: float, sheet: Grid, grid: Grid) -> float:
    """Empty frames are left out, so a gap of several nominal slices is not the spacing."""
    measured = slice_thickness([planes], sheet.axes[0], grid)
    return nominal if nominal > 0 and (len(planes) == 1 or measured > 1.9 * nominal) else measured


def _first_sheet(shape: tuple[int, ...], positions: np.ndarray, cosines: np.ndarray, spacings: np.ndarray) -> Grid:
    along_row, down_column = cosines[0].reshape(2, 3)
    affine = np.eye(4)
    steps = [along_row * spacings[0, 1], down_column * spacings[0, 0], np.cross(along_row, down_column)]
    affine[:3] = np.column_stack([*steps, positions[0]])
    sheet = Grid((1, *shape), affine)
    sideways = np.abs(sheet.to_index(positions)[:, 1:]).max()
    if sideways > 0.25 or np.ptp(cosines, axis=0).max() > 1e-3 or np.ptp(spacings, axis=0).max() > 1e-3:
        raise ValueError("the frames do not form one straight stack")
    return sheet
