"""The images to carry: read, checked against the reference, and put in its patient coordinates."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Source, Volume, as_series
from TR4DMRILib.imaging.deformed import cropped
from TR4DMRILib.imaging.hounsfield import looks_like_ct, without_padding
from TR4DMRILib.imaging.regions import PointMap
from TR4DMRILib.io.catalogue import find_entries
from TR4DMRILib.io.choice import choose, split_address
from TR4DMRILib.io.dicom.identity import ONE_IMAGE, check_same_patient
from TR4DMRILib.io.dicom.objects import Space
from TR4DMRILib.io.images.stored_image import checksum
from TR4DMRILib.io.planning.ct import evenly_spaced
from TR4DMRILib.io.planning.registration import SAME_COORDINATES, read_registration
from TR4DMRILib.methods.carry_request import REFERENCE, CarryRequest
from TR4DMRILib.methods.input_checks import Image, opened, share_inside

_MARGIN_MM = 100.0
"""No breath brings anatomy into view from farther than this."""
_LATTICE_MM = 8.0
_RIGID_MM = 0.05
_LEAST_OVERLAP = 0.2


@dataclass(frozen=True)
class CarriedImage:
    """``image`` has its own voxels, on a grid that the rigid part of any registration has moved.

    ``bend`` is the rest of that registration, if it has one: reference(x) matches image(x + bend(x)).
    ``sources`` are its files, by their roles in the result.
    """

    request: CarryRequest
    image: Volume
    bend: Field | None
    sources: dict[str, Source]
    warnings: list[str]


def open_carried(image: Image, echo: int | None = None) -> tuple[Series, Space]:
    """The image, and what is known of its coordinates. A CT's slices may be unevenly spaced."""
    uids: frozenset[str] = frozenset()
    if isinstance(image, str | os.PathLike):
        root, choice = split_address(image)
        entry = choose(find_entries(root), choice, None if choice else echo)
        is_uneven = entry.problem and entry.format == "DICOM" and entry.traits.modality == "CT"
        image = (is_uneven and evenly_spaced(entry)) or entry.open().series
        uids = frozenset(str(one.uid[0]) for one in entry.slices if entry.format == "DICOM")
    elif not isinstance(image, Volume | Series):
        raise InputError("carry", f"a {type(image).__name__} cannot be carried", "Give a path or a Volume")
    series = opened(as_series(image) if isinstance(image, Volume) else image)
    return series, Space(series.source.dicom.get("FrameOfReferenceUID"), uids)


def read_carried(
    requests: Sequence[CarryRequest], reference: Volume | Series, echo: int | None, allow_different_patients: bool,
    others: Iterable[Source] = (),
) -> list[CarriedImage]:  # fmt: skip
    """All that can be refused without registering is refused here. ``others`` are the method's further inputs."""
    series = {request.name: open_carried(request.image, echo) for request in requests}
    sources = {_role(name): each.source for name, (each, _) in series.items()}
    named = next((each for each in (reference.source, *others) if each.dicom.get("PatientID")), reference.source)
    files = {f"the registration of {request.name}": request.registration for request in requests}
    inputs = {"the reference" if named is reference.source else "the scans": named, **sources, **files}
    warnings = check_same_patient(inputs, allow_different_patients)
    volumes = {name: _volume(name, each, reference.grid) for name, (each, _) in series.items()}
    by_name, carried = {request.name: request for request in requests}, []
    for request in requests:
        name = request.name
        leader = request if request.partner in (None, REFERENCE) else by_name[str(request.partner)]
        if len({series[each][1].frame_of_reference for each in (name, leader.name)} - {None}) > 1:
            cause = f"{name} has another frame of reference than {leader.name}, so they are not of one breath"
            raise InputError(volumes[name].source.label, cause, "Leave it out of ", Setting("carry_with"))
        to_image, notes = _registration(leader, volumes[leader.name], series[leader.name][1], reference)
        image, bend = placed(volumes[name], to_image, reference.grid) if to_image else (volumes[name], None)
        own = {_role(name): image.source}
        if request.registration is not None and (path := Path(request.registration)).is_file():
            own[f"{_role(name)} registration"] = Source(str(path), functools.partial(checksum, [path]))
        carried.append(CarriedImage(request, _in_reach(request, image, reference.grid), bend, own, warnings + notes))
    return carried


def carried_paths(requests: Sequence[CarryRequest]) -> list[str | os.PathLike[str]]:
    """The files and folders that the requests read."""
    given = (each for request in requests for each in (request.image, request.registration))
    return [each for each in given if isinstance(each, str | os.PathLike) and os.path.exists(split_address(each)[0])]


def placing_advice(request: CarryRequest) -> tuple[str, ...]:
    """What to check when an image does not lie on the reference."""
    if request.registration is None:
        return ("Check that it is of this patient and session, or give ", Setting("carry_registration"))
    return ("Check the image, its registration, and that one's direction, which ", Setting("carry_invert"), " reverses")


def _role(name: str) -> str:
    return f"carried {name}"


def _volume(name: str, series: Series, reference: Grid) -> Volume:
    label = series.source.label
    if len(series) > 1:
        cause = f"{name} has {len(series)} frames, and a carried image is one volume"
        raise InputError(label, cause, "Give each echo, b-value or phase as an image of its own")
    if series.grid.is_slice and not reference.is_slice:
        raise InputError(label, f"{name} is one slice but the motion is 3D", "Give the whole volume")
    volume = series[0]
    if volume.source.modality != "CT" and not looks_like_ct(volume.array):
        return volume
    source = replace(volume.source, modality="CT")
    if volume.array.min() >= 0:
        cause = f"{name} is a CT without negative values, so they are not Hounsfield units"
        raise InputError(label, cause, "Export it again with its rescale slope and intercept")
    return Volume(without_padding(volume.array), volume.grid, source)


def _registration(
    request: CarryRequest, image: Volume, space: Space, fixed: Volume | Series
) -> tuple[PointMap | None, list[str]]:
    """The map from the reference's coordinates to the image's, or None where they are the same, and warnings."""
    name, reference = request.name, fixed.source
    uids = frozenset(filter(None, [reference.dicom.get(ONE_IMAGE)]))
    own = Space(reference.dicom.get("FrameOfReferenceUID"), uids)
    if request.registration is None:
        if image.source.modality == "CT":
            cause = f"{name} is a CT, which has coordinates of its own"
        elif reference.modality == "CT":
            cause = f"{name} is an MR image, and the reference a CT with coordinates of its own"
        elif len({space.frame_of_reference, own.frame_of_reference} - {None}) > 1:
            cause = f"{name} has another frame of reference than the reference"
        else:
            return None, []
        give = "Give the clinic's registration (DICOM Spatial Registration, or an ITK or Slicer transform) with "
        same = f" {name}=PATH, or {name}={SAME_COORDINATES} there if their coordinates agree"
        raise InputError(image.source.label, cause, give, Setting("carry_registration"), same)
    if not isinstance(request.registration, str | os.PathLike):
        raise InputError("carry_registration", f"that of {name} is no path", f"Give a file, or {SAME_COORDINATES}")
    # As in track and export, the CT is the fixed image. Between two of a kind the carried one stands for it.
    if reference.modality == "CT" and image.source.modality != "CT":
        found = read_registration(request.registration, ct=own, mr=space)
    else:
        found = read_registration(request.registration, ct=space, mr=own).inverse()
    if request.invert and not found.direction_assumed:
        cause = f"the direction of {name}'s registration is not in doubt"
        raise InputError(request.registration, cause, "Leave out ", Setting("carry_invert"))
    found = found.inverse() if request.invert else found
    volume = fixed if isinstance(fixed, Volume) else fixed[0]
    body = np.argwhere(volume.array > volume.array.mean())
    body = volume.grid.to_world(body[:: len(body) // 20000 + 1])
    guessed = found.check_on_ct("the body that both images show", body[image.grid.contains(found.to_mr(body))])
    notes = [*(() if found.direction_assumed else found.notes), *guessed]
    return found.to_mr, [f"{_role(name)}: {note}" for note in notes]


def placed(image: Volume, to_image: PointMap, reference: Grid) -> tuple[Volume, Field | None]:
    """A turn and a shift go into the grid, where they cost no resampling and hold however far a frame reaches."""
    lattice = reference.with_spacing(np.maximum(reference.spacing, _LATTICE_MM))
    here = lattice.points().reshape(-1, 3).astype(float)
    there = to_image(here)
    left, _, right = np.linalg.svd((here - here.mean(axis=0)).T @ (there - there.mean(axis=0)))  # Kabsch
    motion = np.eye(4)
    motion[:3, :3] = left @ np.diag([1, 1, np.sign(np.linalg.det(left @ right))]) @ right
    motion[:3, 3] = here.mean(axis=0) - motion[:3, :3] @ there.mean(axis=0)
    rest = (there @ motion[:3, :3].T + motion[:3, 3] - here).astype(np.float32)
    bend = Field(rest.reshape(*lattice.shape, 3), lattice) if np.abs(rest).max() > _RIGID_MM else None
    return replace(image, grid=Grid(image.grid.shape, motion @ image.grid.affine)), bend


def _in_reach(request: CarryRequest, image: Volume, reference: Grid) -> Volume:
    """The part of the image that a frame can show."""
    grid = image.grid
    if max(share_inside(reference, grid), share_inside(grid, reference)) < _LEAST_OVERLAP:
        apart = np.linalg.norm(reference.centre - grid.centre)
        cause = f"{request.name} and the reference do not overlap enough (their centres are {apart:.0f} mm apart)"
        raise InputError(image.source.label, cause, *placing_advice(request))
    corners, margin = grid.to_index(reference.corners()), _MARGIN_MM / grid.spacing
    ends = (np.floor(corners.min(axis=0) - margin), np.ceil(corners.max(axis=0) + margin) + 1)
    part = cropped(image, *(np.clip(end, 0, grid.shape).astype(int) for end in ends))
    return part.with_array(np.ascontiguousarray(part.array))
