"""The targets as a structure set on the planning CT's own slices."""

from __future__ import annotations

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom.uid import CTImageStorage, MRImageStorage
from scipy import ndimage

from TR4DMRILib.analysis.tumour.placement import space_of
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.export.content import Content, Subject
from TR4DMRILib.export.dicom_images import WrittenSeries
from TR4DMRILib.export.dicom_study import DicomStudy
from TR4DMRILib.export.rt.structure_set import write_rtstruct
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.io.dicom.identity import check_same_patient
from TR4DMRILib.io.planning.ct import PlanningCT, read_planning_ct
from TR4DMRILib.io.planning.registration import (
    GIVE_REGISTRATION,
    SAME_COORDINATES,
    Registration,
    UndefinedRegistration,
    read_registration,
)

_SUBJECT = Subject("planning-ct", "4D MRI targets")
_COMPARED_SLICES = 16
_BINS = 16


def write_on_planning_ct(folder: Path, content: Content, progress: Progress) -> None:
    """Nothing is written unless the settings name a CT."""
    settings = content.settings
    if not settings.ct:
        if settings.registration or settings.invert_registration:
            raise InputError("registration", "it leads to a planning CT, and there is none", "Give ", Setting("ct"))
        return
    if not content.targets and not content.organs:
        raise InputError("ct", "there is no target to put on the CT", "Track one first")
    ct = read_planning_ct(settings.ct, progress)
    sources = {"the MR": Source(dicom=content.result.dicom_source), "the CT": Source(settings.ct, dicom=ct.identity)}
    inputs = {**sources, "the registration": settings.registration}
    content.warnings += check_same_patient(inputs, settings.allow_different_patients)
    registration = _registration(content, ct)
    is_multiframe = ct.sop_class not in (CTImageStorage, MRImageStorage) and any(frame for _, frame in ct.images)
    images = WrittenSeries(
        ct.grid,
        ct.identity["SeriesInstanceUID"],
        tuple(uid for uid, _ in ct.images),
        ct.sop_class or CTImageStorage,
        tuple(frame + 1 for _, frame in ct.images) if is_multiframe else None,
        None if ct.is_even else ct.positions,
    )
    content.warnings += registration.notes
    if registration.direction_assumed:
        content.warnings += _doubts(registration, content.result.reference, ct, images)
    structures, shift = [], content.body_shift
    if not content.result.cyclic and content.result.record.get("body_shift", True) is None:
        content.warnings.append(
            "Whether the patient moved between the reference and the frames could not be measured on the spine. Any "
            "such move is in the ITVs on the CT."
        )
    for number, own in enumerate(content.structure_groups()):
        progress.update(1, "Contouring on the CT")
        masks, regions = [], [Region.of_mask(structure.mask) for structure in own]
        regions = [  # the CT is registered to the reference
            region if structure.as_held else region.carried(shift.to_reference, shift.to_frames)
            for structure, region in zip(own, regions, strict=True)
        ]
        try:
            for structure, region in zip(own, regions, strict=True):
                content.warnings += registration.check_on_mr(structure.name, _over(ct, registration, region))
        except UndefinedRegistration as error:
            if number < len(content.targets):
                raise
            content.warnings.append(f"{own[0].name} was not put on the CT: {error.cause}.")
            continue
        for structure, on_mr in zip(own, regions, strict=True):
            progress.update(1, "Contouring on the CT")
            region = on_mr.carried(registration.to_ct, registration.to_mr)
            seen = ct.grid.contains(region.solid())
            if not seen.any():
                cause = f"the registration puts {structure.name} outside the CT"
                raise InputError(settings.ct, cause, "Check the CT, and the direction of the ", Setting("registration"))
            if seen.mean() < 0.98:
                content.warnings.append(f"{1 - seen.mean():.0%} of {structure.name} lies outside the CT.")
            masks.append(_on_slices(region, images))
        for outer, inner in itertools.permutations(range(len(own)), 2):
            if shift and own[outer].as_held != own[inner].as_held:
                continue
            if not (own[inner].mask.array & ~own[outer].mask.array).any():  # what holds another still does on the CT
                masks[outer] |= masks[inner]
        structures += [replace(one, mask=Volume(mask, ct.grid)) for one, mask in zip(own, masks, strict=True)]
    if not structures:
        cause = "the registration is undefined at most of each organ"
        raise InputError(registration.subject, cause, "Give a registration that covers them, or a rigid one")
    texts = [text for structure in structures for text in (structure.name, structure.description)]
    study = DicomStudy({"PatientName": "", "PatientID": "", **ct.identity}, texts)
    (folder / _SUBJECT.stem).mkdir()
    write_rtstruct(folder / _SUBJECT.stem / "RTSTRUCT.dcm", study, _SUBJECT, structures, images)
    content.warnings += study.warnings


def _over(ct: PlanningCT, registration: Registration, region: Region) -> np.ndarray:
    """Points that fill the part of a region on the MR that the CT shows or, if it shows none, all of it."""
    solid = region.solid()
    seen = ct.grid.contains(registration.to_ct(solid))
    return solid[seen] if seen.any() else solid


def _registration(content: Content, ct: PlanningCT) -> Registration:
    settings, mr = content.settings, space_of(content.result)
    if not settings.registration and mr.frame_of_reference != ct.space.frame_of_reference:
        raise InputError(settings.ct or "ct", "the CT has another frame of reference than the MR", *GIVE_REGISTRATION)
    path = settings.registration or SAME_COORDINATES
    return read_registration(path, ct=ct.space, mr=mr, invert=settings.invert_registration)


def _on_slices(region: Region, images: WrittenSeries) -> np.ndarray:
    if images.positions is None:
        return region.on(images.grid).array
    sheets = [images.sheet(number) for number in range(images.grid.shape[0])]
    mask = np.concatenate([region.at_centres(sheet) for sheet in sheets])
    return mask if mask.any() else np.concatenate([region.on(sheet).array for sheet in sheets])


def _doubts(registration: Registration, mr: Volume, ct: PlanningCT, images: WrittenSeries) -> list[str]:
    """A transform does not say which way it points, but the images can: by their mutual information."""
    numbers = np.unique(np.linspace(0, ct.grid.shape[0] - 1, _COMPARED_SLICES).round().astype(int))
    step = max(1, max(ct.grid.shape[1:]) // 96)
    points = np.array([images.sheet(number).points()[0, ::step, ::step] for number in numbers]).reshape(-1, 3)
    values = np.array([ct.read(number)[::step, ::step] for number in numbers]).ravel()

    def information(places: np.ndarray) -> float:
        seen = mr.grid.contains(places)
        if seen.sum() < 20 * _BINS**2:
            return 0.0
        found = ndimage.map_coordinates(mr.array, mr.grid.to_index(places[seen]).T, order=1, mode="nearest")
        pair = [np.clip(part, *np.percentile(part, (1, 99))) for part in (values[seen], found)]
        joint = np.histogram2d(pair[0], pair[1], _BINS)[0] / seen.sum()
        apart = np.outer(joint.sum(axis=1), joint.sum(axis=0))
        return float(np.sum(joint[joint > 0] * np.log(joint[joint > 0] / apart[joint > 0])))

    try:
        given, inverse = information(registration.to_mr(points)), information(registration.to_ct(points))
    except InputError:  # a deformation need have no inverse far from the target
        return []
    if inverse > 1.1 * given + 0.03:
        return ["The CT and the MR agree better with the registration inverted. Its direction is probably wrong."]
    return []
