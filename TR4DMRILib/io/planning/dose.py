"""A planned dose: an RT Dose (DICOM PS3.3 C.8.8.3), a folder with one for each beam, or an image."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset
from pydicom.pixels import pixel_array
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian, RTIonPlanStorage

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.separable import linear_weights
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.io.dicom.identity import check_one_patient, identity_of
from TR4DMRILib.io.dicom.objects import modality_of, nested, read_whole, reading
from TR4DMRILib.io.dicom.structures import listed_images
from TR4DMRILib.io.images.stored_image import grid_from
from TR4DMRILib.io.read import read_volume

_MOST_GY = 300.0
_MOST_VOXELS = 2**28
_EVEN_MM, _FINEST_MM = 0.05, 0.5
_MOST_NEIGHBOURS = 2000
_PARTS = ("BEAM", "BEAM_SESSION", "CONTROL_POINT")
_WHOLE = ("PLAN", "MULTI_PLAN", "PLAN_OVERVIEW")
_RECALCULATE = "Export the frames, and calculate the dose on each in the planning system"
_BEAMS = ("ReferencedRTPlanSequence", "ReferencedFractionGroupSequence", "ReferencedBeamSequence")


@dataclass(frozen=True)
class PlannedDose:
    """``volume`` is in Gy, and its source holds the patient and any notes. ``covers`` says what it is the dose of.

    ``summation``, ``kind`` and ``plans`` are DICOM's Dose Summation Type, Dose Type and Referenced RT Plan Sequence.
    ``images`` are the UIDs of the CT's, where the files beside it tell them.
    """

    volume: Volume
    covers: str
    summation: str = "PLAN"
    kind: str = "PHYSICAL"
    plans: Sequence[Dataset] = field(default=(), repr=False)
    images: frozenset[str] = field(default=frozenset(), repr=False)


def read_dose(
    dose: Volume | str | os.PathLike[str], *, fractions: int | None = None, gy_per_unit: float | None = None
) -> PlannedDose:
    """``gy_per_unit`` is for a relative dose or an image. ``fractions`` multiplies the dose of a single fraction."""
    if not isinstance(dose, Volume) and (files := _dose_files(Path(dose))):
        return _of_dicom(Path(dose), files, fractions, gy_per_unit)
    image = dose if isinstance(dose, Volume) else read_volume(dose)
    subject = "dose" if image.source.label == Source.label else image.source.label
    if image.source.dicom.get("SeriesInstanceUID"):
        raise InputError(subject, "it is a series of DICOM images, not a dose", "Give the RTDOSE file")
    gy = _checked(subject, image.with_array(image.array * np.float32(gy_per_unit or 1)), gy_per_unit is not None)
    covers = "an image, taken to be in Gy" if gy_per_unit is None else f"an image, at {gy_per_unit:g} Gy for each unit"
    source = Source(subject, notes=image.source.notes)
    return PlannedDose(Volume(gy.array * (fractions or 1), gy.grid, source), covers + _times(fractions))


def _dose_files(path: Path) -> list[Path]:
    """The RT Dose files that a path stands for. None if it is an image."""
    if path.is_dir():
        if not (files := _of_modality(path, "RTDOSE")):
            raise InputError(path, "the folder holds no RTDOSE file", "Give the dose's file itself")
        return files
    modality = modality_of(path)
    if modality == "RTPLAN":
        with reading(path, "plan"):
            _check_radiation(path, read_whole(path))
    if modality not in ("", "RTDOSE"):
        raise InputError(path, f"it is DICOM {modality}, not a dose", "Give the RTDOSE file")
    return [path] if modality else []


def _of_modality(folder: Path, modality: str) -> list[Path]:
    files = sorted((path for path in folder.iterdir() if path.is_file()), key=lambda path: path.name[:1] not in "Rr")
    return sorted(path for path in files[:_MOST_NEIGHBOURS] if modality_of(path) == modality)


def _of_dicom(path: Path, files: list[Path], fractions: int | None, gy_per_unit: float | None) -> PlannedDose:
    datasets = []
    for file in files:
        with reading(file, "dose"):
            datasets.append(read_whole(file))
    with reading(path, "dose"):
        datasets = _one_dose(path, datasets)
        beams = {f"dose {number}": each.filename for number, each in enumerate(datasets, start=1)}
        check_one_patient(beams, "Give the beams of one patient's plan")
        first, folder = datasets[0], files[0].parent
        plan = _beside(folder, "RTPLAN", _plan_uids(first))
        images = _planning_images(folder, first, plan)
        _check_kind(path, first, plan, gy_per_unit)
        volume = _volume(path, first)
        for other in (_volume(path, each) for each in datasets[1:]):
            if not other.grid.matches(volume.grid, _EVEN_MM):
                raise InputError(path, "the beams' doses lie on different grids", "Export the dose of the whole plan")
            volume = volume.with_array(volume.array + resample(other, volume.grid).array)
        summation, covers, notes = _extent(path, datasets, plan, fractions)
        plans = list(first.get("ReferencedRTPlanSequence") or ())
        for group in nested(first, *_BEAMS[:2])[:1] if len(datasets) > 1 else ():
            group.ReferencedBeamSequence = [beam for each in datasets for beam in nested(each, *_BEAMS)]
        kind = "EFFECTIVE" if first.get("DoseType") == "EFFECTIVE" else "PHYSICAL"
    if kind == "EFFECTIVE":
        notes.append(
            "This is a biologically effective dose, and it is averaged as if it were physical. If it is of protons or "
            "other ions, these figures do not hold."
        )
    if gy_per_unit is not None:
        covers += f", at {gy_per_unit:g} Gy for each relative unit"
    gy = _checked(path, volume.with_array(volume.array * np.float32(gy_per_unit or 1)), True)
    source = Source(str(path), dicom=identity_of(first.filename), notes=(*volume.source.notes, *notes))
    return PlannedDose(Volume(gy.array * (fractions or 1), gy.grid, source), covers, summation, kind, plans, images)


def _one_dose(path: Path, datasets: list[Dataset]) -> list[Dataset]:
    """One file, or the beams of one plan. Beside the dose of their whole plan, the beams are passed over."""
    datasets = list({each.get("SOPInstanceUID"): each for each in datasets}.values())
    shared = {(_plan_uids(each), each.get("FrameOfReferenceUID"), each.get("DoseUnits")) for each in datasets}
    whole = [each for each in datasets if each.get("DoseSummationType") not in _PARTS]
    if len(datasets) == 1 or (len(shared) == 1 and len(whole) == 1):
        return whole or datasets
    beams = [number for each in datasets for number in _beam_numbers(each)]
    kinds = {each.get("DoseSummationType") for each in datasets}
    are_apart = len(set(beams)) == len(beams) and all(map(_beam_numbers, datasets))
    if len(shared) == 1 and kinds in ({"BEAM"}, {"BEAM_SESSION"}) and are_apart:
        return datasets
    cause = f"the folder holds {len(datasets)} doses that are not the different beams of one plan"
    raise InputError(path, cause, "Give the file of one dose")


def _plan_uids(dose: Dataset) -> tuple[str, ...]:
    return tuple(str(item.get("ReferencedSOPInstanceUID")) for item in nested(dose, _BEAMS[0]))


def _beam_numbers(dose: Dataset) -> list[int]:
    return [int(beam.ReferencedBeamNumber) for beam in nested(dose, *_BEAMS)]


def _beside(folder: Path, modality: str, uids: Sequence[str]) -> Dataset | None:
    """An object that is referred to, if it lies in the same folder and can be read."""
    for file in _of_modality(folder, modality) if uids else ():
        try:
            with reading(file, "file"):
                if (dataset := read_whole(file)).SOPInstanceUID in uids:
                    return dataset
        except InputError:
            continue
    return None


def _planning_images(folder: Path, dose: Dataset, plan: Dataset | None) -> frozenset[str]:
    """Those that the dose lists, or else those of its plan's structure set."""
    if own := nested(dose, "ReferencedImageSequence"):
        return frozenset(str(image.get("ReferencedSOPInstanceUID")) for image in own)
    sets = [item for each in (dose, plan or Dataset()) for item in nested(each, "ReferencedStructureSetSequence")]
    structures = _beside(folder, "RTSTRUCT", [str(item.get("ReferencedSOPInstanceUID")) for item in sets])
    return frozenset().union(*listed_images(structures or Dataset()))


def _check_radiation(path: Path, plan: Dataset) -> None:
    kinds = {beam.get("RadiationType") for beam in nested(plan, "BeamSequence")}
    if plan.get("SOPClassUID") == RTIonPlanStorage or "IonBeamSequence" in plan or kinds & {"PROTON", "ION"}:
        raise _of_ions(path)


def _of_ions(path: Path) -> InputError:
    cause = "it belongs to a proton or ion plan, whose range moves with the anatomy, so it is not fixed in the room"
    return InputError(path, cause, _RECALCULATE)


def _check_kind(path: Path, dose: Dataset, plan: Dataset | None, gy_per_unit: float | None) -> None:
    if any(item.get("ReferencedSOPClassUID") == RTIonPlanStorage for item in nested(dose, _BEAMS[0])):
        raise _of_ions(path)
    if plan is not None:
        _check_radiation(path, plan)
    if str(dose.get("DoseSummationType")).startswith("BRACHY") or nested(plan or Dataset(), "ApplicationSetupSequence"):
        cause = "it is a brachytherapy dose, whose sources move with the tissue"
        raise InputError(path, cause, "Give the dose of an external photon plan")
    if dose.get("DoseType") == "ERROR":
        raise InputError(path, "it is a difference between two doses", "Give the planned dose")
    units = str(dose.get("DoseUnits") or "").upper()
    if units == "GY" and gy_per_unit is not None:
        raise InputError(path, "it is in Gy already", "Leave out ", Setting("gy_per_unit"))
    if units != "GY" and gy_per_unit is None:
        cause = f"its unit is {units or 'not stated'}, not Gy"
        raise InputError(path, cause, "Give the Gy that a value of 1 stands for with ", Setting("gy_per_unit"))


def _extent(
    path: Path, datasets: list[Dataset], plan: Dataset | None, fractions: int | None
) -> tuple[str, str, list[str]]:
    """The summation type after any scaling, what the dose covers in words, and warnings."""
    summation, notes = str(datasets[0].get("DoseSummationType") or "not stated"), []
    if summation in _WHOLE:
        if fractions not in (None, 1):
            raise InputError(path, "it is the dose of a whole plan already", "Leave out ", Setting("fractions"))
        return summation, "several plans" if summation == "MULTI_PLAN" else "the whole plan", []
    groups = nested(plan or Dataset(), "FractionGroupSequence")
    wanted = [item.get("ReferencedFractionGroupNumber") for item in nested(datasets[0], *_BEAMS[:2])]
    group = next((each for each in groups if len(groups) == 1 or each.get("FractionGroupNumber") in wanted), Dataset())
    covers = "one fraction group" if summation.startswith("FRACTION") else f"summation type {summation}"
    if summation in _PARTS:
        beams = sorted(number for each in datasets for number in _beam_numbers(each))
        listed = nested(group, "ReferencedBeamSequence")
        planned = {int(beam.ReferencedBeamNumber) for beam in listed if beam.get("BeamMeterset") != 0}
        covers = f"beams {', '.join(map(str, beams))}" if len(beams) > 1 else "one beam"
        covers = f"a part of {covers}" if summation == "CONTROL_POINT" else covers
        if summation == "CONTROL_POINT" or not planned or planned - set(beams):
            others = f"The plan has {len(planned)}." if planned else "The plan may have others."
            notes.append(f"This is the dose of {covers} only. {others} Give a folder with all beams, or their sum.")
    count = group.get("NumberOfFractionsPlanned")
    count = f" The plan has {count} fractions." if count else ""
    if summation.endswith("_SESSION"):
        covers += ", for a single fraction"
        if fractions is None:
            notes.append(
                f"This is the dose of a single fraction.{count} Give the number of fractions to scale it to the course."
            )
    elif summation == "FRACTION" and fractions is None:
        notes.append(
            "The dose's summation type is FRACTION. In DICOM that is all fractions of one group, but some systems "
            f"write it for a single fraction.{count} It is used as stored; if it is one fraction's, say how many."
        )
    elif summation not in (*_PARTS, "FRACTION"):
        notes.append(f"The dose's summation type is {summation}. It is used as stored: check what it covers.")
    return summation.removesuffix("_SESSION") if fractions else summation, covers + _times(fractions), notes


def _times(fractions: int | None) -> str:
    return f", times {fractions} fractions" if (fractions or 1) > 1 else ""


def _volume(path: Path, dose: Dataset) -> Volume:
    if "PixelData" not in dose:
        raise InputError(path, "it holds no dose grid, only histograms or points", "Export the dose as a volume")
    shape = (int(dose.get("NumberOfFrames") or 1), int(dose.Rows), int(dose.Columns))
    if shape[0] < 2:
        raise InputError(path, "it is a single plane of dose", "Export the dose as a volume, in one file")
    offsets = np.array(dose.GridFrameOffsetVector, float)
    if np.prod(shape, dtype=float) > _MOST_VOXELS or len(offsets) != shape[0]:
        raise ValueError(f"it claims {shape[0]} planes of {shape[1]} x {shape[2]}, and places {len(offsets)}")
    if "TransferSyntaxUID" not in dose.file_meta:  # some systems write no file header
        is_implicit = dose.original_encoding[0]
        dose.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian if is_implicit else ExplicitVRLittleEndian
    array = (pixel_array(dose).reshape(shape) * float(dose.DoseGridScaling)).astype(np.float32)
    row, column = (way / np.linalg.norm(way) for way in np.array(dose.ImageOrientationPatient, float).reshape(2, 3))
    normal, origin = np.cross(row, column), np.array(dose.ImagePositionPatient, float)
    if abs(offsets[0]) > _EVEN_MM:  # C.8.8.3.2: they are then the z coordinates of transverse planes
        if normal[2] < 1 - 1e-4 or abs(offsets[0] - origin[2]) > _EVEN_MM:
            raise ValueError("its planes' offsets begin neither at 0 nor at the first plane's position")
        offsets = offsets - offsets[0]
    if offsets[-1] < 0:
        offsets, normal = -offsets, -normal
    if not (gaps := np.diff(offsets)).min() > 0:
        raise ValueError("its planes are not in order")
    notes: tuple[str, ...] = ()
    if np.abs(offsets - np.linspace(0, offsets[-1], len(offsets))).max() > _EVEN_MM:
        heights = np.linspace(0, offsets[-1], round(offsets[-1] / max(gaps.min(), _FINEST_MM)) + 1)
        weights = linear_weights(np.interp(heights, offsets, np.arange(len(offsets))), len(offsets))
        array = np.tensordot(weights.astype(np.float32), array, 1)
        notes = (f"The dose's planes lie {gaps.min():.3g} to {gaps.max():.3g} mm apart, and were interpolated evenly.",)
    down, across = map(float, dose.PixelSpacing)
    steps = [row * across, column * down, normal * offsets[-1] / (len(array) - 1)]
    return Volume(array, grid_from(path, array.shape, steps, origin), Source(notes=notes))


def _checked(subject: str | Path, dose: Volume, has_unit: bool) -> Volume:
    least, most = float(dose.array.min()), float(dose.array.max())
    if dose.grid.is_slice:
        raise InputError(subject, "it is a single plane of dose", "Export the dose as a volume")
    if not np.isfinite(least + most) or most <= 0 or least < -0.02 * most:
        raise InputError(subject, f"its values run from {least:.3g} to {most:.3g}, as no dose's do", "Give a dose")
    if most > _MOST_GY and not has_unit:
        remedy = ("If it is a dose, give its unit with ", Setting("gy_per_unit"), ": 0.01 for cGy")
        raise InputError(subject, f"its values reach {most:.0f}, which is not a dose in Gy", *remedy)
    return dose.with_array(np.maximum(dose.array, 0, dtype=np.float32))
