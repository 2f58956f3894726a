"""Turns DICOM files, classic or enhanced, into scans of slices."""

from __future__ import annotations

import functools
import math
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.dicom import mosaic, tags
from TR4DMRILib.io.dicom.clocks import clocks, number
from TR4DMRILib.io.dicom.identity import identity, private_image_type, text
from TR4DMRILib.io.dicom.parser import BIG_ENDIAN, DEFLATED, PREAMBLE, Header, Parser, Values, private
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.limits import MAX_SLICE_PIXELS
from TR4DMRILib.io.scanner.pixels import PixelFormat, read_pixels
from TR4DMRILib.io.scanner.slices import Contrast, Counters, Plane, Scan, Slice, philips_scale
from TR4DMRILib.io.scanner.stated_phases import StatedPhase

_STORAGE = "1.2.840.10008.5.1.4.1.1."
_IMAGE_CLASSES = {
    _STORAGE + end for end in ("4", "4.1", "4.4", "2", "2.1", "2.2", "128", "128.1", "130")
}  # MR, CT, PET
_SECONDARY_CAPTURE = _STORAGE + "7"
NOT_MAGNITUDE = {"P", "R", "I", "PHASE", "REAL", "IMAGINARY", "PHASE MAP", "VELOCITY MAP"}
_RLE, _BEST_RLE_RATIO = "1.2.840.10008.1.2.5", 64
_FRAME_STARTS = (b"\xff\xd8\xff", b"\xff\x4f\xff")  # of JPEG and JPEG 2000 streams
_NOT_IMAGES = {"LOCKFILE", "VERSION", "README", "DICOMDIR", "DIRFILE"}
_LIMBS = {"MINIMUM": "In", "INSPIRATION": "In", "MAXIMUM": "Ex", "EXPIRATION": "Ex"}
_LOSSY = "The images were compressed with loss."


def read_scans(files: Iterable[str]) -> tuple[list[Scan], list[InputError]]:
    """The image series among files, and the errors of broken files whose series cannot be told."""
    parser = Parser()
    scans: dict[tuple[Any, ...], Scan] = {}
    strays = []
    for path in files:
        try:
            header = parser.parse(path)
            if header is None and _is_stump(path):
                strays.append(InputError(path, "it is empty or truncated", f"{COPY_AGAIN}, or remove it"))
        except OSError as error:
            strays.append(InputError(path, f"it cannot be read ({error.strerror})", "Check the rights, or remove it"))
            continue
        if header is None or not _is_image(header):
            continue
        values = header.values
        key = series_key(values)
        broken = not (header.whole and header.pixels)
        if broken and "SeriesInstanceUID" not in values:
            strays.append(InputError(path, "it is truncated or damaged", f"{COPY_AGAIN}, or remove it"))
            continue
        if key not in scans or not (broken or scans[key].slices or scans[key].number):
            problem = scans[key].problem if key in scans else None
            scans[key] = _new_scan(values | (header.frames[0] if header.frames else {}))
            scans[key].problem = problem
        scan = scans[key]
        try:
            if broken:
                raise InputError(path, "it is truncated or damaged", COPY_AGAIN)
            scan.slices += _slices(path, header)
        except InputError as error:
            scan.problem = scan.problem or error.with_traceback(None)
        if values.get("LossyImageCompression") == "01" and _LOSSY not in scan.notes:
            scan.notes.append(_LOSSY)
    return list(scans.values()), strays


def series_key(values: Values) -> tuple[Any, ...]:
    return values.get("PatientID"), values.get("SeriesInstanceUID") or number(values.get("SeriesNumber"), 0)


def _is_stump(path: str) -> bool:
    """Whether a file that is not DICOM looks like what a failed copy of one leaves: too short, or all zeros."""
    name = os.path.basename(path)
    if name.upper() in _NOT_IMAGES or not re.fullmatch(r"[^.]+|.+\.(dcm|ima|dicom|dic|mr|\d+)", name, re.IGNORECASE):
        return False
    with open(path, "rb") as file:
        start = file.read(PREAMBLE)
    return not start.strip(b"\0") or (len(start) < PREAMBLE and b"\0" in start) or start in (b"I", b"II", b"II*")


def _is_image(header: Header) -> bool:
    """Reports, presentation states, raw data, RT objects, segmentations and screen captures are not."""
    values = header.values
    kind = values.get("SOPClassUID") or values.get("MediaStorageSOPClassUID")
    if kind is None:
        return not (header.whole and header.pixels) or "ImagePositionPatient" in values
    return kind in _IMAGE_CLASSES or (kind == _SECONDARY_CAPTURE and "ImagePositionPatient" in values)


def _new_scan(values: Values) -> Scan:
    get = values.get
    return Scan(
        "DICOM",
        int(number(get("SeriesNumber"), 0)),
        text(values, "SeriesDescription") or text(values, "ProtocolName"),
        identity(values),
        modality=get("Modality", "MR"),
        sop_class=get("SOPClassUID", ""),
        weighting=get("AcquisitionContrast", ""),
        thickness_mm=number(get("SliceThickness"), 0),
        slice_step_mm=abs(number(get("SpacingBetweenSlices"), 0)),
        interval_s=number(get("TemporalResolution"), 0) / 1e3,
        declared_slices=number(private(values, tags.PHILIPS_SLICES) or private(values, tags.GE_SLICES), 0),
        declared_frames=number(get("NumberOfTemporalPositions"), 0),
        declared_files=number(get("InConcatenationTotalNumber"), 0),
    )


def _slices(path: str, header: Header) -> list[Slice]:
    values = header.values
    try:
        syntax = values.get("TransferSyntaxUID", "")
        form = _pixel_format(tuple(map(values.get, _FORMAT_KEYS)), syntax, header.encapsulated)
        count = int(number(values.get("NumberOfFrames"), 1))
        pieces = _frame_pieces(path, header, form, count)
        if len(header.frames) != count and (header.frames or count != 1):
            raise ValueError(f"it has {count} images but places {len(header.frames)} of them")
        slices = [
            _slice(path, index, frame, functools.partial(read_pixels, path, header.stamp, pieces[index], form))
            for index, frame in enumerate((values | own for own in header.frames) if header.frames else [values])
        ]
    except ValueError as error:
        raise InputError(path, str(error), "Export the original images again") from None
    return mosaic.tiles(slices[0], values) if "MOSAIC" in slices[0].contrast.image_type and count == 1 else slices


_FORMAT_KEYS = (
    "Rows",
    "Columns",
    "BitsAllocated",
    "BitsStored",
    "PixelRepresentation",
    "SamplesPerPixel",
    "PhotometricInterpretation",
)


@functools.lru_cache(maxsize=64)
def _pixel_format(given: tuple[Any, ...], syntax: str, encapsulated: bool) -> PixelFormat:
    rows, columns, allocated, stored, signed, samples = (int(number(value, 0)) for value in given[:6])
    if samples > 1 or not (given[6] or "MONO").startswith("MONO"):
        raise ValueError("it is a colour image")
    if allocated not in (8, 16, 32) or min(rows, columns) < 1 or (encapsulated and not syntax):
        raise ValueError("it does not say how its pixels are stored")
    if rows * columns > MAX_SLICE_PIXELS:
        raise ValueError(f"a slice of {columns} x {rows} pixels is past the limit of {MAX_SLICE_PIXELS:,}")
    dtype = np.dtype(f"{'>' if syntax == BIG_ENDIAN else '<'}{'i' if signed else 'u'}{allocated // 8}")
    bits = stored if 0 < stored <= allocated else allocated
    return PixelFormat(rows, columns, dtype, bits, syntax if encapsulated or syntax == DEFLATED else "")


def _frame_pieces(path: str, header: Header, form: PixelFormat, count: int) -> Sequence[Sequence[tuple[int, int]]]:
    """The offsets and lengths of each image's bytes."""
    size = form.rows * form.columns * form.dtype.itemsize
    if not header.encapsulated:
        start, length = header.pixels[0]
        if count < 1 or not count * size <= length < count * size + form.columns * form.dtype.itemsize + 256:
            raise ValueError(f"its header claims {count * size:,} bytes of pixels, but it holds {length:,}")
        return [((start + index * size, size),) for index in range(count)]
    if form.syntax == _RLE and count * size > _BEST_RLE_RATIO * header.stamp[0]:
        raise ValueError(f"its header claims {count * size:,} bytes of pixels, more than it can hold")
    if count == 1:
        return [header.pixels]
    if count == len(header.pixels):
        return [[fragment] for fragment in header.pixels]
    frames: list[list[tuple[int, int]]] = []
    with open(path, "rb") as file:
        for fragment in header.pixels:
            file.seek(fragment[0])
            if file.read(3) in _FRAME_STARTS or not frames:
                frames.append([])
            frames[-1].append(fragment)
    if len(frames) != count:
        raise ValueError(f"its header claims {count} images, but it holds {len(frames)}")
    return frames


def _slice(path: str, index: int, values: Values, read: functools.partial[np.ndarray]) -> Slice:
    get = values.get
    position = get("ImagePositionPatient", ())
    if not _are_numbers(position, 3):
        raise ValueError("it does not say where its slice lies (Image Position)")
    slope, intercept = number(get("RescaleSlope", 1.0)), number(get("RescaleIntercept", 0.0))
    if math.isnan(slope + intercept) or slope == 0:
        raise ValueError("its Rescale Slope or Intercept is not a usable number")
    true_scale = None
    if scale_slope := number(private(values, tags.PHILIPS_SCALE_SLOPE), 0):
        offset = intercept if "RescaleSlope" in values else -number(private(values, tags.PHILIPS_SCALE_INTERCEPT), 0)
        true_scale = philips_scale(slope, offset, scale_slope)
    return Slice(
        path,
        read,
        (get("SOPInstanceUID", path), index),
        position,
        _plane(get("Rows"), get("Columns"), get("PixelSpacing"), get("ImageOrientationPatient")),
        _contrast(tuple(map(get, _CONTRAST_KEYS)), private(values, tags.GE_COMPONENT), private_image_type(values)),
        Counters(
            number(get("TemporalPositionIndex") or get("TemporalPositionIdentifier"), 0),
            number(get("NominalPercentageOfRespiratoryPhase"), 0),
            number(private(values, tags.PHILIPS_PHASE), 0),
            private(values, tags.PHILIPS_LABEL) == "LABEL",
        ),
        clocks(values),
        (slope, intercept),
        true_scale,
        number(get("AcquisitionNumber")),
        number(get("InstanceNumber")),
        _stated_phase(values),
        (text(values, "SeriesDescription"), text(values, "ImageComments"), text(values, "ProtocolName")),
        number(get("NominalRespiratoryTriggerDelayTime")),
    )


def _stated_phase(values: Values) -> StatedPhase | None:
    """A share of the breath's time or, from gating by amplitude, the middle of a range of depths."""
    if math.isfinite(percent := number(values.get("NominalPercentageOfRespiratoryPhase"))):
        return StatedPhase(round(percent, 3))
    if not (limb := _LIMBS.get(values.get("StartingRespiratoryPhase", ""))):
        return None
    start = number(values.get("StartingRespiratoryAmplitude"))
    depth = (start + number(values.get("EndingRespiratoryAmplitude"), start)) / 2
    return StatedPhase(round(depth, 3), limb) if 0 <= depth <= 100 else None


def _are_numbers(value: Any, count: int) -> bool:
    return isinstance(value, tuple) and len(value) == count and math.isfinite(sum(value))


@functools.lru_cache(maxsize=256)
def _plane(rows: float, columns: float, spacing: Any, orientation: Any) -> Plane:
    if not _are_numbers(spacing, 2) or min(spacing) <= 0:
        raise ValueError("it does not give the size of its pixels (Pixel Spacing)")
    if not _are_numbers(orientation, 6) or any(abs(math.hypot(*orientation[at : at + 3]) - 1) > 0.01 for at in (0, 3)):
        raise ValueError("it does not state its slice's orientation (Image Orientation)")
    return Plane(int(rows), int(columns), spacing, orientation)


_CONTRAST_KEYS = (
    "ImageType",
    "FrameType",
    "ComplexImageComponent",
    "EchoNumbers",
    "EffectiveEchoTime",
    "EchoTime",
    "DiffusionBValue",
)


@functools.lru_cache(maxsize=256)
def _contrast(given: tuple[Any, ...], ge_component: Any, more: str) -> Contrast:
    image_type, frame_type, component, echo, effective_echo_time, echo_time, b_value = given
    listed = f"{frame_type or ''}\\{image_type or ''}\\{more}".upper().split("\\")
    words = tuple(dict.fromkeys(word.strip() for word in listed))
    if component in (None, "MIXED"):
        magnitude = NOT_MAGNITUDE.isdisjoint(words) and number(ge_component, 0) not in (1, 2, 3)
    else:
        magnitude = component == "MAGNITUDE"
    echo_time = number(effective_echo_time or echo_time, 0)
    return Contrast(magnitude, tuple(filter(None, words)), number(echo, 0), echo_time, number(b_value, 0))
