"""Gradient non-linearity correction in 3D (Freedman 2018, Fig. 1c)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.fields import field_at, jacobian
from TR4DMRILib.imaging.warp import resample, warp
from TR4DMRILib.io.scanner.gradient_coil import GradientCoil
from TR4DMRILib.methods.slices.sorting import SortedStack

_LATTICE_MM = 5.0
_TRUSTED_JACOBIAN = (0.25, 4.0)
_UPWARDS = {"S": (0, -1, 0), "P": (0, 1, 0), "DR": (1, 0, 0), "DL": (-1, 0, 0)}


def distortion_warnings(stacks: Sequence[Series], coil: GradientCoil | None) -> list[str]:
    """Say that the correction is skipped, or refuse to make it twice. Siemens marks corrected images in Image Type."""
    if coil is None:
        return ["Gradient non-linearity was not corrected here, because no coefficient file was given."]
    for stack in stacks:
        if marks := {"DIS2D", "DIS3D"} & set(stack.source.dicom.get("ImageType", "").upper().split("\\")):
            cause = f"the scanner has already corrected its distortion ({min(marks)})"
            raise InputError(stack.source.label, cause, "Give the uncorrected (ND) series, or no gradient file")
    if all(stack.source.dicom.get("PatientPosition") for stack in stacks):
        return []
    return ["The gradient correction assumes uncorrected images of a patient lying head first and supine."]


def magnet_axes(patient_position: str) -> np.ndarray:
    """Rows are the magnet's x, y (up) and z (out of the bore) in LPS, for a DICOM position such as ``HFS``."""
    entry, lying = patient_position[:2], patient_position[2:]
    if entry not in ("HF", "FF") or lying not in _UPWARDS:
        cause = f"the patient position {patient_position!r} is not known"
        raise InputError("gradient correction", cause, "Leave out the gradient file")
    up, outwards = _UPWARDS[lying], (0, 0, -1 if entry == "HF" else 1)
    return np.array([np.cross(up, outwards), up, outwards], dtype=float)


def distortion_field(coil: GradientCoil, grid: Grid, patient_position: str, isocentre_mm: float) -> Field:
    """The u with corrected(x) = acquired(x + u(x)), on a lattice that reaches just past ``grid``."""
    lattice = grid.with_spacing(_LATTICE_MM)
    lattice = lattice.window((-2, -2, -2), np.add(lattice.shape, 2))
    axes = magnet_axes(patient_position)
    return Field(coil.displacement((lattice.points() - (0, 0, isocentre_mm)) @ axes.T) @ axes, lattice)


def correct_distortion(
    stack: SortedStack, coil: GradientCoil, isocentre_mm: float = 0.0, progress: Progress = SILENT
) -> SortedStack:
    """Move the sorted images' voxels to their true place, and undo the pile-up of signal with the Jacobian.

    Voxels imaged outside the stack are no longer valid, nor those so far out that the expansion nearly folds.
    """
    position = stack.source.dicom.get("PatientPosition", "").strip().upper() or "HFS"
    field = distortion_field(coil, stack.grid, position, isocentre_mm)
    gain = resample(Volume(jacobian(field), field.grid), stack.grid).array
    points = stack.grid.points()
    trusted = np.clip(gain, *_TRUSTED_JACOBIAN)
    valid = stack.grid.contains(points + field_at(field, points)) & (gain == trusted)
    if valid.mean() < 0.5:
        cause = "it would fold most of a stack, or move it out of view"
        raise InputError(coil.source.label, cause, "Check that it is this scanner's file, and the isocentre setting")
    corrected = ordered_map(lambda image: warp(image, field, cubic=True).array * trusted, stack)
    stack = stack.with_images(progress.over(corrected, len(stack), "Correcting gradient non-linearity"))
    return replace(stack, valid=stack.volume(valid))
