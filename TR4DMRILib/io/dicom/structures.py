"""Structures that were drawn elsewhere: an RT Structure Set or a DICOM Segmentation, as regions of space."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from pydicom.dataset import Dataset
from pydicom.pixels import pixel_array

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.io.dicom.objects import Space, modality_of, nested, read_whole, reading
from TR4DMRILib.io.dicom.planes import Slabs, plane_offsets
from TR4DMRILib.io.dicom.polygons import PlaneContours

MAX_SEGMENTATION_PIXELS = 2**31

_OFF_PLANE_MM = 0.25
_CT_CLASSES = {f"1.2.840.10008.5.1.4.1.1.{end}" for end in ("2", "2.1", "2.2")}
_IMAGE_LISTS = (
    (
        "ReferencedFrameOfReferenceSequence",
        "RTReferencedStudySequence",
        "RTReferencedSeriesSequence",
        "ContourImageSequence",
    ),
    ("ReferencedSeriesSequence", "ReferencedInstanceSequence"),
)

T = TypeVar("T")


class DamagedStructure(InputError):
    """One structure cannot be read. The others of its file may be sound."""


@dataclass(frozen=True)
class _Contours:
    """A structure's closed (n, 3) polygons, which of them are of the XOR type, and how many others were left out."""

    polygons: list[np.ndarray]
    are_xor: list[bool]
    left_out: int
    normal: np.ndarray


@dataclass(frozen=True)
class DrawnStructure:
    """``region(grid)`` builds it; the grid's spacing is the thickness of a lone contour if nothing else tells that.

    ``kind`` is its RT ROI Interpreted Type, if it has one.
    """

    region: Callable[[Grid], Region]
    space: Space
    on_ct: bool
    kind: str = ""


def is_dicom_target(path: str | os.PathLike[str]) -> bool:
    """Whether the file is an RT Structure Set or a DICOM Segmentation."""
    return modality_of(path) in ("RTSTRUCT", "SEG")


def read_structures(path: str | os.PathLike[str]) -> Mapping[str, DrawnStructure]:
    """Every structure that has a volume, by name."""
    if not is_dicom_target(path):
        raise InputError(path, "this is neither an RT Structure Set nor a DICOM Segmentation", "Check the file")

    def structure(
        build: Callable[[Grid], Region], frame: str | None, own: list[Dataset], kind: str = ""
    ) -> DrawnStructure:
        def region(grid: Grid) -> Region:
            try:
                with reading(path, "structure"):
                    return build(grid)
            except InputError as error:
                raise DamagedStructure(*error.args) from None

        images = own or [image for way in _IMAGE_LISTS for image in nested(dataset, *way)]
        uids = frozenset(str(image.get("ReferencedSOPInstanceUID")) for image in images)
        uids = uids.union(*(series for series in listed if series & uids))
        on_ct = any(image.get("ReferencedSOPClassUID") in _CT_CLASSES for image in images)
        named = [dataset, *nested(dataset, "ReferencedFrameOfReferenceSequence")]
        frame = frame or next(filter(None, (item.get("FrameOfReferenceUID") for item in named)), None)
        return DrawnStructure(region, Space(frame, uids), on_ct, kind)

    with reading(path, "structures"):
        dataset = read_whole(path)
        listed = listed_images(dataset)
        found = (_contoured if dataset.Modality == "RTSTRUCT" else _segmented)(dataset)
        structures = named_apart((name, structure(*parts)) for name, *parts in found)
    if not structures:
        raise InputError(path, "the file holds no structure with a volume", "Export closed contours or segments")
    return structures


def listed_images(dataset: Dataset) -> list[frozenset[str]]:
    """The UIDs of the images that a structure set or a segmentation refers to, series by series."""
    series = (nested(item, way[-1]) for way in _IMAGE_LISTS for item in nested(dataset, *way[:-1]))
    return [frozenset(str(image.get("ReferencedSOPInstanceUID")) for image in images) for images in series]


def named_apart(items: Iterable[tuple[str, T]]) -> Mapping[str, T]:
    """A repeated name gets a number: GTV, GTV (2)."""
    named: dict[str, T] = {}
    for name, item in items:
        unique, copies = name, 1
        while unique in named:
            copies += 1
            unique = f"{name} ({copies})"
        named[unique] = item
    return named


def _contoured(dataset: Dataset) -> Iterator[tuple[Any, ...]]:
    """Each structure's name, builder, frame of reference, images and interpreted type."""
    described = {_number(roi, "ROINumber"): roi for roi in dataset.StructureSetROISequence}
    observed = nested(dataset, "RTROIObservationsSequence")
    kinds = {_number(item, "ReferencedROINumber"): item.get("RTROIInterpretedType") for item in observed}
    parts: dict[int | None, list[Dataset]] = {}
    for roi in dataset.ROIContourSequence:
        parts.setdefault(_number(roi, "ReferencedROINumber"), []).append(roi)
    sound: dict[int | None, _Contours | None] = {}
    for number, own in parts.items():
        with contextlib.suppress(InputError), reading("", ""):  # it is refused when it is asked for
            sound[number] = _contours(own)

    def build(number: int | None, grid: Grid) -> Region:
        contours = sound.get(number) or _contours(parts[number])
        assert contours is not None
        polygons, normal = contours.polygons, contours.normal
        planes, plane_of = plane_offsets([float(np.mean(polygon @ normal)) for polygon in polygons])
        parallel = (each for each in sound.values() if each and abs(each.normal @ normal) > 1 - 1e-7)
        slices = plane_offsets([float(np.mean(polygon @ normal)) for each in parallel for polygon in each.polygons])[0]
        pixels = nested(parts[number][0], "SourcePixelPlanesCharacteristicsSequence") or [Dataset()]
        across = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
        across /= np.linalg.norm(across)
        axes = np.array([normal, across, np.cross(normal, across)])
        flat = [polygon @ axes[1:].T for polygon in polygons]
        members = (np.flatnonzero(plane_of == plane) for plane in range(len(planes)))
        drawn = [PlaneContours([flat[n] for n in own], any(contours.are_xor[n] for n in own)) for own in members]
        slabs = Slabs.of(
            planes, slices, abs(float(pixels[0].get("SpacingBetweenSlices") or 0)),
            float(np.linalg.norm(grid.steps @ normal)), lambda plane: drawn[plane].meets(drawn[plane + 1]),
        )  # fmt: skip
        region = slabs.region(axes, np.concatenate(flat), lambda plane, points: drawn[plane].contains(points))
        notes = [f"{contours.left_out} open contours of the structure were left out."] * bool(contours.left_out)
        if crossing := sum(each.cross for each in drawn):
            notes.append(f"On {crossing} slices the structure's contours overlap in part. All that they cover counts.")
        return replace(region, notes=(*region.notes, *notes))

    for number, own in parts.items():
        if number in sound and sound[number] is None:
            continue
        about = described.get(number, Dataset())
        images = [image for roi in own for image in nested(roi, "ContourSequence", "ContourImageSequence")]
        yield (
            str(about.get("ROIName") or "").strip() or f"ROI {number}",
            functools.partial(build, number),
            about.get("ReferencedFrameOfReferenceUID"),
            images,
            str(kinds.get(number) or "").upper(),
        )


def _number(item: Dataset, keyword: str) -> int | None:
    try:
        return int(item.get(keyword, ""))
    except (TypeError, ValueError):
        return None


def _contours(rois: list[Dataset]) -> _Contours | None:
    """None if they enclose nothing. Types that are not in the standard, such as INTERPOLATED_PLANAR, are closed."""
    polygons, are_xor, left_out = [], [], 0
    for contour in (each for roi in rois for each in nested(roi, "ContourSequence")):
        kind = str(contour.get("ContourGeometricType") or "").upper()
        if kind == "POINT":
            continue
        # Parsed from the bytes: several times faster, and long contours are often stored with an unknown VR.
        text = (contour.get_item("ContourData").value if "ContourData" in contour else None) or b""
        points = np.array(text.strip(b" \0").split(b"\\") if text else [], float).reshape(-1, 3)
        if not np.isfinite(points).all() or len(points) < int(contour.get("NumberOfContourPoints") or 0):
            raise ValueError("a contour lacks some of its points")
        if len(points) < 3 or np.linalg.norm(_area(points)) <= 1e-6:
            continue
        if "NONPLANAR" in kind or (kind.startswith("OPEN") and np.abs(points[0] - points[-1]).max() > 1e-3):
            left_out += 1
        else:
            polygons.append(points)
            are_xor.append("XOR" in kind)
    if not polygons:
        return None
    normal = _normal(polygons)
    if max(np.ptp(polygon @ normal) for polygon in polygons) > _OFF_PLANE_MM:
        raise ValueError("its contours do not lie in parallel planes")
    return _Contours(polygons, are_xor, left_out, normal)


def _area(polygon: np.ndarray) -> np.ndarray:
    centred = polygon - polygon.mean(axis=0)
    return np.cross(centred, np.roll(centred, -1, axis=0)).sum(axis=0) / 2


def _normal(polygons: list[np.ndarray]) -> np.ndarray:
    """The direction in which the polygons, taken together, are flattest."""
    centred = np.concatenate([polygon - polygon.mean(axis=0) for polygon in polygons])
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    return normal * np.sign(normal[np.abs(normal).argmax()])


def _segmented(dataset: Dataset) -> Iterator[tuple[Any, ...]]:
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
    stated = abs(each("PixelMeasuresSequence", "SpacingBetweenSlices")[0])
    nominal = each("PixelMeasuresSequence", "SliceThickness")[0]
    # Empty frames are left out, so gaps of several nominal slices are not the spacing.
    stated = stated or (nominal if nominal > 0 and (np.diff(planes) > 1.9 * nominal).all() else 0)
    labelled = dataset.SegmentationType == "LABELMAP"
    owners = None if labelled else each("SegmentIdentificationSequence", "ReferencedSegmentNumber")
    pixels = pixel_array(dataset).reshape(shape)
    half = float(dataset.get("MaximumFractionalValue") or 1) / 2

    def plane_of_segment(plane: int, number: int) -> np.ndarray:
        if labelled:
            return np.any(pixels[plane_of == plane] == number, axis=0)
        return np.any(pixels[(plane_of == plane) & (owners == number)] >= half, axis=0)

    def build(number: int, grid: Grid) -> Region:
        slabs = Slabs.of(planes, planes, stated, nominal or float(np.linalg.norm(grid.steps @ sheet.axes[0])))
        own = [plane_of_segment(plane, number) for plane in range(len(planes))]
        used = [plane for plane, mask in enumerate(own) if mask.any()] or [0]
        part = slice(used[0], used[-1] + 1)
        start, spacing = sheet.axes[1:] @ sheet.origin, sheet.spacing[1:]
        filled = np.argwhere(np.any(own[part], axis=0)).tolist() or [[0, 0]]
        outline = start + spacing * np.array([np.min(filled, axis=0) - 0.5, np.max(filled, axis=0) + 0.5])

        def inside(plane: int, points: np.ndarray) -> np.ndarray:
            index = np.floor((points - start) / spacing + 0.5).astype(int)
            within = ((index >= 0) & (index < shape[1:])).all(axis=1)
            within[within] = own[part.start + plane][tuple(index[within].T)]
            return within

        return Slabs(slabs.starts[part], slabs.stops[part]).region(sheet.axes, outline, inside)

    for segment in dataset.SegmentSequence:
        number = int(segment.SegmentNumber)
        if not (labelled and number == dataset.get("PixelPaddingValue", 0)):
            name = str(segment.get("SegmentLabel") or "").strip() or f"Segment {number}"
            yield name, functools.partial(build, number), None, []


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
