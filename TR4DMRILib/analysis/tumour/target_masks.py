"""A target's mask as users bring it: an image, a label map, a Slicer segmentation, an RTSTRUCT or a SEG."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.regions import Region
from TR4DMRILib.io.dicom.identity import check_same_patient, identity_of
from TR4DMRILib.io.dicom.objects import Space
from TR4DMRILib.io.dicom.structures import DrawnStructure, is_dicom_target, read_structures
from TR4DMRILib.io.planning.registration import GIVE_REGISTRATION, Registration, read_registration
from TR4DMRILib.io.planning.segments import read_segments
from TR4DMRILib.io.read import read_volume
from TR4DMRILib.io.result.moving import is_label_map
from TR4DMRILib.io.result.reader import Result

_FEW_LABELS = 64
_SHARES = "mask"
_SMALL_VOXELS = 8
_UNCHECKED = (
    "The MR has no DICOM frame of reference, so the structure's coordinates were applied unchecked. "
    "If it was drawn on a CT or in another session, give the registration."
)


class MaskFile:
    """The structures of a file or a volume, read once. Those of a label map are named by their numbers.

    ``is_plain`` says that it is an image, whose structures have no names of their own. ``notes`` hold for all.
    """

    def __init__(self, mask: Volume | str | os.PathLike[str]) -> None:
        self._drawn: Mapping[str, DrawnStructure] = {}
        self._masks: Mapping[str, Callable[[], Volume]] = {}
        self._labelled: Mapping[str, str] = {}
        self._registrations: dict[tuple[object, ...], Registration] = {}
        self.identity: Mapping[str, str] = {}
        self.notes: list[str] = []
        if not isinstance(mask, Volume):
            self.subject = os.fspath(mask)
            if is_dicom_target(mask):
                self._drawn, self.identity = read_structures(mask), identity_of(mask)
            else:
                self._masks, self._labelled = read_segments(Path(mask))
        self.is_plain = not (self._drawn or self._masks)
        if self.is_plain:
            image = mask if isinstance(mask, Volume) else read_volume(mask)
            self.subject = "mask" if image.source.label == Source.label else image.source.label
            self._masks, self.identity = _labels(image, self.subject), image.source.dicom
        self.names = [*self._drawn, *self._masks]
        self._last: tuple[str, Volume] | None = None

    @classmethod
    def for_result(
        cls, result: Result, mask: Volume | str | os.PathLike[str], registration: str | os.PathLike[str] | None,
        allow_different_patients: bool,
    ) -> MaskFile:  # fmt: skip
        """The file, once it and its registration are known to name no other patient than the result."""
        file = cls(mask)
        sources = {
            "the result": Source(dicom=result.dicom_source),
            "the mask": Source(file.subject, dicom=file.identity),
        }
        file.notes = check_same_patient({**sources, "the registration": registration}, allow_different_patients)
        return file

    def chosen(self, structure: str | None) -> str:
        """The one of `names` that is meant, by name in any case or by a segment's label."""
        if self.is_plain and self.names == [_SHARES]:
            return _SHARES
        wanted = structure if structure in self.names else self._labelled.get(str(structure), structure)
        return _choose(self.names, wanted, self.subject)

    def kind(self, name: str) -> str:
        """DICOM's interpreted type, if it has one."""
        return self._drawn[name].kind if self._drawn else ""

    def images(self, name: str) -> Collection[str]:
        """The UIDs of the images that a DICOM structure was drawn on. Other masks name none."""
        return self._drawn[name].space.images if self._drawn else ()

    def image(self, name: str) -> Volume | None:
        """The boolean mask on its own grid. None for a DICOM structure."""
        if self._drawn:
            return None
        if self._last is None or self._last[0] != name:
            found = self._masks[name]()
            source = Source(self.subject, dicom=found.source.dicom, notes=found.source.notes)
            self._last = name, Volume(found.array, found.grid, source)
        return self._last[1]

    def region(
        self, name: str, grid: Grid, mr: Space,
        registration: str | os.PathLike[str] | None = None, invert_registration: bool = False,
    ) -> Region:  # fmt: skip
        """The structure in the coordinates of the MR, whose ``grid`` and space these are."""
        if invert_registration and registration is None:
            cause = "there is no registration to invert"
            raise InputError("invert_registration", cause, "Give ", Setting("registration"))
        if (image := self.image(name)) is None:
            drawn = self._drawn[name]
            notes = _check_space(self.subject, drawn, mr.frame_of_reference) if registration is None else ()
            region, space = drawn.region(grid), drawn.space
        elif image.array.any():
            region, space, notes = Region.of_mask(image), Space(image.source.dicom.get("FrameOfReferenceUID")), ()
        else:
            raise _empty(self.subject)
        if registration is None:
            return replace(region, notes=(*notes, *region.notes))
        if (key := (registration, invert_registration, space, mr)) not in self._registrations:
            self._registrations = {key: read_registration(registration, ct=space, mr=mr, invert=invert_registration)}
        way, solid = self._registrations[key], region.solid()
        seen = grid.contains(way.to_mr(solid))
        if way.direction_assumed and not seen.any() and not grid.is_slice and grid.contains(way.to_ct(solid)).any():
            cause = "the registration takes it outside the image, but its inverse takes it inside"
            remedy = ("Check which image was fixed, and change ", Setting("invert_registration"))
            raise InputError(self.subject, cause, *remedy)
        guessed = way.check_on_ct("the structure", solid[seen] if seen.any() else solid)
        return replace(region.carried(way.to_mr, way.to_ct), notes=(*way.notes, *guessed, *region.notes))


def read_mask(
    mask: MaskFile | Volume | str | os.PathLike[str],
    structure: str | None,
    grid: Grid,
    mr: Space,
    registration: str | os.PathLike[str] | None = None,
    invert_registration: bool = False,
) -> Volume:
    """A boolean mask that is not empty. ``structure`` picks one of several: by name, or by a label map's number.

    ``grid`` and ``mr`` are the MR's. With a ``registration``, the mask lies on the planning CT.
    An image keeps its own grid if it needs no registration and is not tiny; all else is drawn on ``grid``.
    """
    file = mask if isinstance(mask, MaskFile) else MaskFile(mask)
    name = file.chosen(structure)
    region, image = file.region(name, grid, mr, registration, invert_registration), file.image(name)
    if image and registration is None and (image.grid.matches(grid) or region.at_centres(grid).sum() > _SMALL_VOXELS):
        return image
    placed = region.on(grid)
    if not placed.array.any():
        raise does_not_overlap(file.subject) if len(region.solid()) else _empty(file.subject)
    return Volume(placed.array, grid, Source(file.subject, notes=placed.source.notes))


def default_name(structure: str | None) -> str:
    if structure is None:
        return "GTV"
    return f"Label {structure}" if str(structure).isdigit() else structure


def structure_names(path: str | os.PathLike[str]) -> list[str]:
    """The named structures in an RTSTRUCT, a SEG or a Slicer segmentation. Other masks have none."""
    return list(read_structures(path) if is_dicom_target(path) else read_segments(Path(path))[0])


def _check_space(subject: str, drawn: DrawnStructure, frame_of_reference: str | None) -> tuple[str, ...]:
    own = drawn.space.frame_of_reference
    if own and frame_of_reference:
        if own == frame_of_reference:
            return ()
    elif not drawn.on_ct:
        return (_UNCHECKED,) if own else ()
    where = "on a CT, in" if drawn.on_ct else "in"
    cause = f"the structure was drawn {where} another frame of reference, so its coordinates do not apply here"
    raise InputError(subject, cause, *GIVE_REGISTRATION)


def _empty(subject: str) -> InputError:
    return InputError(subject, "the mask is empty", "Give a mask that is not 0 inside the target")


def _labels(image: Volume, subject: str) -> dict[str, Callable[[], Volume]]:
    """The mask of each label, or the one mask of an image that gives the share of each voxel that is inside."""
    marked = image.array[image.array != 0]
    values = np.unique(marked).astype(float)
    if not len(values):
        raise _empty(subject)
    is_whole = bool((values == np.round(values)).all())
    if not is_whole and values[0] > 0 and values[-1] <= 1 + 1e-3:
        return {_SHARES: lambda: image.with_array(image.array >= 0.5)}
    if not is_whole or values[0] < 0 or (len(values) > _FEW_LABELS and not is_label_map(image.array)):
        raise InputError(subject, "it is an image, not a mask", "Give a mask that is 0 outside the target")

    def mask(value: float) -> Volume:
        return image.with_array(image.array == value)

    return {f"{value:.0f}": functools.partial(mask, value) for value in values.tolist()}


def does_not_overlap(subject: str) -> InputError:
    return InputError(
        subject,
        "the mask does not overlap the image",
        "Draw it on this result's images, or register it to them first; check that it was saved with its geometry",
    )


def _choose(names: Collection[str], wanted: str | None, subject: str) -> str:
    if wanted is None:
        matches = list(names)
        cause = f"it holds {len(names)} structures"
    else:
        wanted = str(wanted).strip()
        matches = [wanted] if wanted in names else [name for name in names if name.casefold() == wanted.casefold()]
        cause = f"it holds no structure {wanted!r}"
    if len(matches) != 1:
        raise InputError(subject, cause, f"Name the structure, one of: {', '.join(names)}")
    return matches[0]
