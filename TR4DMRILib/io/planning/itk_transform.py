"""Transform files of ITK, Slicer, ANTs and plastimatch. They take a fixed image's LPS points to the moving one's."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.io.images.image_file import format_of
from TR4DMRILib.io.planning.point_maps import TwoWay, deformable, linear
from TR4DMRILib.io.read import read_fields
from TR4DMRILib.io.tables.table import read_text

_FORMATS = "Give a DICOM Spatial Registration, an ITK or Slicer transform (.tfm, .txt, .h5, .mat) or a field"
_SAVE_AGAIN = "Save the transform again"


def read_itk_transform(path: Path) -> TwoWay:
    if format_of(path):
        fields = read_fields(path)
        if len(fields) > 1:
            raise InputError(path, f"it holds {len(fields)} fields", "Give the one field between the CT and the MR")
        field = fields[0]
        if not np.isfinite(field.vectors).all():
            raise InputError(path, "its field holds values that are not numbers", _SAVE_AGAIN)
        return deformable(path, lambda points: points + field_at(field, points))
    transform = _through_itk(path)

    def forward(points: np.ndarray) -> np.ndarray:
        return np.array([transform.TransformPoint(point) for point in points.tolist()])

    if not transform.IsLinear():
        return deformable(path, forward)
    origin, *ends = forward(np.vstack([np.zeros(3), np.eye(3)]))
    return linear(path, np.vstack([np.column_stack([*(ends - origin), origin]), (0, 0, 0, 1)]))


def _through_itk(path: Path) -> Any:
    """ITK picks its reader by the file's name, so it gets a copy that is named for its content."""
    import SimpleITK as sitk

    content = path.read_bytes()
    counts: list[int] = []
    if content.startswith(b"\x89HDF"):
        suffix = ".h5"
    elif re.match(rb".{20}\w+Transform\w*_(double|float)_", content, re.DOTALL) and b"\0" in content[:4]:
        suffix = ".mat"
    else:
        suffix, (content, counts) = ".tfm", _plain_text(path)
    if re.search(rb"Inverse\w+Transform", content):
        cause = "it is a warp that Slicer has inverted, which ITK cannot read"
        raise InputError(path, cause, "Invert it back in Slicer, save it, and give it with the opposite direction")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, f"transform{suffix}")).write_bytes(content)
        try:
            transform = sitk.ReadTransform(str(copy))
        except RuntimeError:
            raise InputError(path, "it is damaged, or of a kind that ITK cannot read", _SAVE_AGAIN) from None
    if transform.GetDimension() != 3:
        raise InputError(path, f"it has {transform.GetDimension()} dimensions", "Give a 3D transform")
    parts = [transform]
    if transform.GetName() == "CompositeTransform":
        parts = [transform.GetNthTransform(number) for number in range(transform.GetNumberOfTransforms())]
    if not parts or (counts and counts != [part.GetNumberOfParameters() for part in parts]):
        raise InputError(path, "it does not hold the parameters that its transforms need", _SAVE_AGAIN)
    return transform


def _plain_text(path: Path) -> tuple[bytes, list[int]]:
    """The file as ITK writes it, and each transform's number of parameters. ITK passes over what it cannot parse."""
    try:
        text = read_text(path)[0]
    except InputError:
        text = ""
    entries = re.findall(r"^[ \t]*(Transform|Parameters|FixedParameters)[ \t]*:(.*)$", text, re.M)
    if not entries:
        raise InputError(path, "it is not a registration in a form that says which way it points", _FORMATS)
    kinds = "".join(key[0] for key, value in entries if "CompositeTransform" not in value)
    if not re.fullmatch("(TPF|TFP)+", kinds):
        raise InputError(path, "it is cut short, or a transform lacks its parameters", _SAVE_AGAIN)
    lines, counts = ["#Insight Transform File V1.0"], []
    for key, value in entries:
        words = value.replace("\N{MINUS SIGN}", "-").split()
        if key != "Transform":
            try:
                words = [repr(float(word.replace(",", "."))) for word in words]
            except ValueError:
                raise InputError(path, f"its {key} are not all numbers", _SAVE_AGAIN) from None
            counts += [len(words)] * (key == "Parameters")
        lines.append(f"{key}: {' '.join(words)}")
    return "\n".join([*lines, ""]).encode("ascii", "replace"), counts
