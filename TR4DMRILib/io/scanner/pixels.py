"""Reads a slice's stored values, and decodes the compressed transfer syntaxes."""

from __future__ import annotations

import functools
import io
import os
import struct
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.dicom.parser import DEFLATED, dataset_start, inflate
from TR4DMRILib.io.disk import file_for_itk
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.scanner.slices import Stamp


class PixelFormat(NamedTuple):
    """``syntax`` is the UID of the compression, or empty for plain values."""

    rows: int
    columns: int
    dtype: np.dtype
    bits: int
    syntax: str = ""


def read_pixels(path: str, stamp: Stamp, pieces: Sequence[tuple[int, int]], form: PixelFormat) -> np.ndarray:
    """The values of the slice whose bytes are at the given offsets and lengths of a file."""
    try:
        with open(path, "rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            if (status.st_size, status.st_mtime_ns) != stamp:
                raise InputError(path, "it changed while in use", "Open it again")
            if form.syntax == DEFLATED:
                data = _inflated(path, stamp)[pieces[0][0] : sum(pieces[0])]
            else:
                data = b""
                for offset, length in pieces:
                    file.seek(offset)
                    data += file.read(length)
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror})", "Check the drive and rights") from None
    if form.syntax in ("", DEFLATED):
        values = np.frombuffer(data, form.dtype).reshape(form.rows, form.columns)
    else:
        values = _decompress(path, data, form)
    spare = form.dtype.itemsize * 8 - form.bits
    if spare > 0:  # the unused high bits may hold anything
        values = (values << spare) >> spare if form.dtype.kind == "i" else values & (1 << form.bits) - 1
    return values


@functools.lru_cache(maxsize=1)
def _inflated(path: str, stamp: Stamp) -> bytes:
    with open(path, "rb") as file:
        data = file.read()
    return inflate(data[dataset_start(data, {}) :])


def _decompress(path: str, data: bytes, form: PixelFormat) -> np.ndarray:
    """Decode with one of pydicom's plug-ins or, since those are optional, with the GDCM inside SimpleITK."""
    import pydicom
    from pydicom.encaps import encapsulate
    from pydicom.uid import UID, SecondaryCaptureImageStorage

    if _jpeg_size(data) not in (None, (form.rows, form.columns)):
        raise InputError(path, "it is damaged: its compressed image is not of the size in its header", COPY_AGAIN)
    image = pydicom.Dataset()
    image.file_meta = pydicom.dataset.FileMetaDataset()
    image.SOPClassUID, image.SOPInstanceUID = SecondaryCaptureImageStorage, "2.25.1"
    image.Rows, image.Columns = form.rows, form.columns
    image.SamplesPerPixel, image.PhotometricInterpretation = 1, "MONOCHROME2"
    image.BitsAllocated, image.BitsStored, image.HighBit = form.dtype.itemsize * 8, form.bits, form.bits - 1
    image.PixelRepresentation = int(form.dtype.kind == "i")
    image.add_new("PixelData", "OB", encapsulate([data]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        syntax = image.file_meta.TransferSyntaxUID = UID(form.syntax)
        try:
            if _has_plug_in(syntax, form.bits):
                values = pydicom.pixels.pixel_array(image)
            else:
                import SimpleITK as sitk

                image.save_as(content := io.BytesIO(), enforce_file_format=True)
                with file_for_itk(content.getvalue(), ".dcm") as single:
                    values = sitk.GetArrayFromImage(sitk.ReadImage(single, imageIO="GDCMImageIO"))
            return values.reshape(form.rows, form.columns).astype(form.dtype)
        except (RuntimeError, ValueError, NotImplementedError):
            cause = f"its pixels ({syntax.name}) are damaged or cannot be decoded"
            raise InputError(path, cause, f"{COPY_AGAIN}, uncompressed if possible") from None


def _jpeg_size(data: bytes) -> tuple[int, int] | None:
    """The rows and columns in a JPEG or JPEG-LS frame header, which GDCM does not always compare with DICOM's."""
    position = 2 if data.startswith(b"\xff\xd8") else len(data)
    while position + 9 <= len(data) and data[position] == 0xFF:
        marker, length, rows, columns = struct.unpack_from(">xBHxHH", data, position)
        if marker in (0xC0, 0xC1, 0xC2, 0xC3, 0xF7):
            return (rows, columns) if rows else None
        position += 2 + length
    return None


def _has_plug_in(syntax: str, bits: int) -> bool:
    from pydicom.pixels import get_decoder
    from pydicom.uid import JPEGExtended12Bit

    plug_ins = set(get_decoder(syntax).available_plugins)
    return bool(plug_ins - {"pillow"} if syntax == JPEGExtended12Bit and bits > 8 else plug_ins)
