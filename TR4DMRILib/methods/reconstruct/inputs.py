"""The main job's inputs, read and checked against each other."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.imaging.point_spread import parallel_to
from TR4DMRILib.imaging.view_sharing import frames_spanned, sharing_warnings
from TR4DMRILib.io.dicom.identity import check_same_patient
from TR4DMRILib.io.study import frame_warnings
from TR4DMRILib.methods.input_checks import Image, check_roles, frame_range, opened, overlap, single, timed
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.registration.api import Breathing, DemonsSettings

_WELL_COVERED = 0.9


class Inputs:
    """``reference`` is the breath-hold, or only its slice in the plane of a single-slice cine."""

    def __init__(
        self, bh: Image, fb: Image, t2: Image | Sequence[Image] | None, bh2: Image | None, cavity: Image | None,
        settings: ReconstructSettings,
    ) -> None:  # fmt: skip
        self.warnings: list[str] = []
        given = [bh, fb, *([t2] if isinstance(t2, str | os.PathLike | Volume | Series) else t2 or [])]
        # Unpacking is slow, and safe in threads. The DICOM reader is not, since it changes the warning filters.
        packed = all(isinstance(image, str | os.PathLike) and str(image).endswith(".nii.gz") for image in given)

        def read(number: int) -> Series:
            series = opened(given[number], settings.echo)
            is_t2 = number >= 2  # all of it is needed, so it is loaded while other files still unpack
            return replace(series, load=[each.array for each in series].__getitem__) if is_t2 else series

        numbers = range(len(given))
        held, cine, *contrasts = ordered_map(read, numbers, ahead=len(given)) if packed else map(read, numbers)
        check_roles(held, cine)
        self.bh = single(held, "breath-hold")
        overlap(self.bh.grid, cine, "cine")
        self.cine = frame_range(timed(cine, settings.frame_interval), settings.first_frame, settings.last_frame)
        self.frames_spanned = round(frames_spanned(self.cine), 2)
        self.warnings += sharing_warnings(self.cine, self.frames_spanned)
        self.reference = self.in_view(self.bh)
        if self.reference is not self.bh:
            self.warnings.append("The cine is a single slice, so only the breath-hold's slice in that plane is used.")
        if cine.grid.is_slice:
            self.warnings.append("Motion through the cine's plane is not seen.")
        elif (covered := overlap(self.bh.grid, cine, "cine")) < _WELL_COVERED:
            self.warnings.append(
                f"The cine covers {covered:.0%} of the breath-hold. Outside it the motion is only extrapolated."
            )

        self.t2 = [volume for series in contrasts for volume in series]
        covered = min((overlap(self.reference.grid, volume, "T2 image") for volume in self.t2), default=1)
        if covered < _WELL_COVERED:
            self.warnings.append(f"T2 covers {covered:.0%} of the breath-hold. The rest of each T2 frame is blank.")
        self.bh2 = None if bh2 is None else single(opened(bh2, settings.echo), "second breath-hold")
        if self.bh2 is not None:
            overlap(self.reference.grid, self.bh2, "second breath-hold")
        for volume in filter(None, [*self.t2, self.bh2]):
            if volume.grid.is_slice and not cine.grid.is_slice:
                raise InputError(volume.source.label, "it is one slice but the cine is 3D", "Give the whole volume")
        self.cavity = None if cavity is None else self._cavity(single(opened(cavity), "cavity mask"), settings)

        self.sources = {"bh": held.source, "fb": self.cine.source}
        self.sources |= {f"t2_{n}": series.source for n, series in enumerate(contrasts, start=1)}
        self.sources |= {role: image.source for role, image in (("bh2", self.bh2), ("cavity", self.cavity)) if image}
        self.warnings += check_same_patient(self.sources, settings.allow_different_patients)
        self.warnings += frame_warnings(self.sources)

    def in_view(self, volume: Volume) -> Volume:
        """The volume, cut to the cine's plane if the cine is a single slice."""
        if not self.cine.grid.is_slice or volume.grid.is_slice:
            return volume
        return parallel_to(volume, Reordering.to_axial(self.cine.grid).grid(self.cine.grid))

    def _cavity(self, mask: Volume, settings: ReconstructSettings) -> Volume:
        label = mask.source.label
        if settings.engine != "fast" or not settings.sliding:
            cause = "a cavity is only used by the fast engine with sliding on"
            raise InputError(label, cause, "Leave out ", Setting("cavity"))
        grid = self.reference.grid
        inside = mask_on(mask.with_array(mask.array > mask.array.min()), grid).array & mask.grid.contains(grid.points())
        if not 0.02 < inside.mean() < 0.95:
            cause = f"the cavity mask fills {inside.mean():.0%} of the breath-hold"
            raise InputError(label, cause, "Give a mask of lungs and abdomen in the breath-hold's patient coordinates")
        return Volume(inside, grid, mask.source)


def registration_method(settings: ReconstructSettings, cavity: Volume | None = None) -> Breathing | DemonsSettings:
    if settings.engine == "fast":
        return Breathing(cavity, settings.sliding, any_contrast=True)
    own = {name: getattr(settings, f"pseudo_{name}") for name in ("beta", "weight_lr", "weight_ap", "weight_si")}
    own |= {name: getattr(settings, f"demons_{name}") for name in ("alpha", "sigma", "iterations", "tolerance")}
    return DemonsSettings(pseudo_force=settings.pseudo_force, **own)
