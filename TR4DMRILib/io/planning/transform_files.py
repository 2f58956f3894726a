"""What ITK's transform files hold, in text, MATLAB or HDF5 form: a list of named kinds with their numbers.

SimpleITK cannot open those with the kinds that Slicer adds, so the lists are read here.
"""

from __future__ import annotations

import io
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.disk import file_for_itk
from TR4DMRILib.io.tables.table import read_text

COMPOSITE = "CompositeTransform"
SAVE_AGAIN = "Save the transform again"

_FORMATS = "Give a DICOM Spatial Registration, an ITK or Slicer transform (.tfm, .txt, .h5, .mat) or a field"
_MATLAB_HEADER = struct.Struct("<5i")


@dataclass(frozen=True)
class StoredTransform:
    """``kind`` is the name of ITK's class, such as ``AffineTransform``."""

    kind: str
    parameters: np.ndarray
    fixed: np.ndarray


def read_stored_transforms(path: Path) -> list[StoredTransform]:
    """In the file's order, whatever the file's name. A composite transform is followed by its parts."""
    content = path.read_bytes()
    try:
        if content.startswith(b"\x89HDF"):
            found = _from_hdf5(path, content)
        elif re.match(rb".{20}\w+Transform\w*_(double|float)_", content, re.DOTALL) and b"\0" in content[:4]:
            found = _from_matlab(path, content)
        else:
            found = _from_text(path)
    except InputError:
        raise
    except (LookupError, OSError, RuntimeError, TypeError, ValueError, struct.error):
        raise InputError(path, "it is damaged, or cut short", SAVE_AGAIN) from None
    if not all(np.isfinite(each.parameters).all() and np.isfinite(each.fixed).all() for each in found):
        raise InputError(path, "its parameters are not all numbers", SAVE_AGAIN)
    return found


def through_itk(content: bytes, suffix: str) -> Any:
    """SimpleITK's transform for a file's content. It picks its reader by the file's name."""
    import SimpleITK as sitk

    with file_for_itk(content, suffix) as copy:
        return sitk.ReadTransform(copy)


def _stored(path: Path, name: str, parameters: Any, fixed: Any) -> StoredTransform:
    """``name`` is as in ``AffineTransform_double_3_3``."""
    if not (found := re.fullmatch(r"(\w+?)_(?:double|float)_(\d+)_\d+(?:_(\d+))?", name.strip())):
        raise InputError(path, "a transform's name is damaged", SAVE_AGAIN)
    if found[2] != "3":
        raise InputError(path, f"it has {found[2]} dimensions", "Give a 3D transform")
    if found[3] not in (None, "3"):
        raise InputError(path, "its B-spline is not cubic", "Convert it to a displacement field")
    return StoredTransform(found[1], np.asarray(parameters).ravel(), np.asarray(fixed, float).ravel())


def _from_text(path: Path) -> list[StoredTransform]:
    try:
        text = read_text(path)[0]
    except InputError:
        text = ""
    entries = re.findall(r"^[ \t]*(Transform|Parameters|FixedParameters)[ \t]*:(.*)$", text, re.M)
    if not entries:
        raise InputError(path, "it is not a registration in a form that says which way it points", _FORMATS)
    keys = "".join("C" if COMPOSITE in value[:40] else key[0] for key, value in entries)
    if not re.fullmatch("C?(TPF|TFP)+", keys):
        raise InputError(path, "it is cut short, or a transform lacks its parameters", SAVE_AGAIN)
    found = [_stored(path, entries.pop(0)[1], (), ())] if keys[0] == "C" else []
    for first in range(0, len(entries), 3):
        numbers = {}
        for key, value in entries[first + 1 : first + 3]:
            try:
                numbers[key] = np.array(value.replace("\N{MINUS SIGN}", "-").replace(",", ".").split(), float)
            except ValueError:
                raise InputError(path, f"its {key} are not all numbers", SAVE_AGAIN) from None
        found.append(_stored(path, entries[first][1], numbers["Parameters"], numbers["FixedParameters"]))
    return found


def _from_matlab(path: Path, content: bytes) -> list[StoredTransform]:
    """Level 4 matrices, two for each transform. Their names repeat, so SciPy's reader would keep only the last."""
    matrices, position = [], 0
    while position < len(content):
        code, rows, columns, _, length = _MATLAB_HEADER.unpack_from(content, position)
        if min(rows, columns, length) < 0:
            raise ValueError("a size is negative")
        start = position + _MATLAB_HEADER.size + length
        values = np.frombuffer(content, {0: "<f8", 10: "<f4"}[code], rows * columns, start)
        matrices.append((content[start - length : start].rstrip(b"\0").decode(), values))
        position = start + values.nbytes
    pairs = zip(matrices[::2], matrices[1::2], strict=True)
    return [_stored(path, name, parameters, fixed) for (name, parameters), (_, fixed) in pairs]


def _from_hdf5(path: Path, content: bytes) -> list[StoredTransform]:
    try:
        import h5py
    except ImportError:
        return _from_hdf5_by_itk(path, content)
    with h5py.File(io.BytesIO(content), "r") as file:
        found = []
        for number in range(len(file["TransformGroup"])):
            group = file["TransformGroup"][str(number)]
            name = group["TransformType"][0].decode()
            arrays = {key.replace("Tranform", "Transform"): group[key] for key in group}  # as ITK 4 spelt it
            wanted = ("TransformParameters", "TransformFixedParameters")
            found.append(_stored(path, name, *(() if COMPOSITE in name else arrays[key][()] for key in wanted)))
        return found


def _from_hdf5_by_itk(path: Path, content: bytes) -> list[StoredTransform]:
    """Slicer does not bundle h5py."""
    if re.search(rb"(Inverse\w+|Kernel|Deformable)Transform_", content):
        cause = "a landmark, inverted or older B-spline transform in an .h5 file needs h5py, which this Python lacks"
        raise InputError(path, cause, 'Save it as .tfm, or in Slicer\'s console: slicer.util.pip_install("h5py")')
    import SimpleITK as sitk

    whole, found = through_itk(content, ".h5"), []
    parts = [whole]
    if whole.GetName() == COMPOSITE:
        found = [_stored(path, f"{COMPOSITE}_double_3_3", (), ())]
        parts = [whole.GetNthTransform(number) for number in range(whole.GetNumberOfTransforms())]
    for part in parts:
        is_field = part.GetName() == "DisplacementFieldTransform"
        parameters = sitk.GetArrayFromImage(part.GetDisplacementField()) if is_field else part.GetParameters()
        kind = re.search(r"RTTI typeinfo:\s+(?:class )?itk::(\w+)", "" if is_field else str(part))
        name = f"{kind[1] if kind else part.GetName()}_double_{part.GetDimension()}_{part.GetDimension()}"
        found.append(_stored(path, name, parameters, part.GetFixedParameters()))
    return found
