"""Which of a result's images a mask was drawn on. They share one grid, so its coordinates cannot tell."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.analysis.trust.surface import Surface, clear_share
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.fields import field_at, to_frame
from TR4DMRILib.io.dicom.identity import ONE_IMAGE
from TR4DMRILib.io.dicom.objects import Space
from TR4DMRILib.io.dicom.own_uids import image_of
from TR4DMRILib.io.result.reader import Result, sliding_motion

Image = str | int
"""``reference``, ``mid-position``, or the number of a frame."""

_SAME_PLACE_MM = 1.5
_CLEARLY_BETTER = 1.2
_CLEAR_SURFACE = 0.6
_MID_POSITION = re.compile(r"mid[-_ .]?p(os|(?![a-z]))", re.IGNORECASE)
_SAY_WHICH = (
    "Say where it was drawn, with ",
    Setting("drawn_on"),
    " (reference or mid-position) or ",
    Setting("frame"),
)


def image_referred_to(result: Result, uids: Iterable[str], said: Image | None, subject: str) -> Image | None:
    """What the user ``said`` or else the exported image, if any, to which a DICOM structure refers by ``uids``."""
    images = {found for uid in uids if (found := image_of(uid, result.record))}
    if len(images) != 1:
        return said
    ((image, is_own),) = images
    if said is None and not is_own and image != "reference":
        raise InputError(subject, f"it was drawn on {in_words(image)} of another result", *_SAY_WHICH)
    if said is not None and is_own and said != image:
        cause = f"it was drawn on {in_words(image)}, not on {in_words(said)}"
        raise InputError(subject, cause, "Leave out ", Setting("drawn_on"), " and ", Setting("frame"))
    return image if said is None else said


def space_of(result: Result, image: Image | None = None) -> Space:
    """The coordinates of the reference, or of another ``image``, with the DICOM images that are known to show it."""
    image = "reference" if image is None else image
    uid = result.dicom_source.get(ONE_IMAGE) if image == "reference" else None

    def is_copy(other: str) -> bool:
        return image_of(other, result.record) == (image, True)

    return Space(result.frame_of_reference, frozenset([uid] if uid else []), is_copy)


def in_words(image: Image) -> str:
    return f"the {image} image" if isinstance(image, str) else f"frame {image}"


def placement_doubts(
    result: Result, drawn: Volume, gtv: Volume, structure: str | None, said: Image | None
) -> list[str]:
    """Refuse a mask that seems to be drawn elsewhere than on the reference, or only warn if its place was ``said``.

    ``gtv`` is the ``drawn`` mask on the reference.
    """
    surface, subject = Surface.of(gtv), drawn.source.label
    some = surface.points[:40]
    shifts = np.array([field_at(result.motion(frame), some).mean(axis=0) for frame in range(len(result.frames))])
    shifts = np.nan_to_num(shifts, posinf=0, neginf=0)
    to_mid = np.zeros(3) if result.schema.reference_kind == "mid-position" else time_shares(result) @ shifts
    rivals: dict[Image, np.ndarray] = {"mid-position": to_mid, **dict(enumerate(shifts))}
    rivals = {image: shift for image, shift in rivals.items() if np.linalg.norm(shift) > _SAME_PLACE_MM}
    if not rivals:
        return []
    contrasts = [(result.reference, surface.points)]
    stillest = int(np.argmin(np.linalg.norm(shifts, axis=1)))
    for name in result.schema.names("carried"):
        contrasts.append((result.series(name)[stillest], to_frame(result.motion(stillest), surface.points)))
    is_confirmed, better = False, None
    for image, points in contrasts:
        own = surface.sides(image, points)
        others = {rival: surface.sides(image, points + shift) for rival, shift in rivals.items()}
        best = max(others, key=lambda rival: _step(others[rival]))
        is_edge = _fits(others[best]) and _levels_off(surface, image, points + rivals[best])
        if is_edge and _step(others[best]) > _CLEARLY_BETTER * _step(own):
            as_good = "mid-position" in others and _step(others["mid-position"]) > 0.95 * _step(others[best])
            better = "mid-position" if as_good else best
        else:
            is_confirmed |= _fits(own) and _step(own) >= _step(others[best])
    if is_confirmed:
        return []
    if better is not None:
        away = f"{np.linalg.norm(rivals[better]):.0f} mm"
        if said is not None:
            return [f"The mask was taken to lie on {in_words(said)}, but an edge {away} away fits it better: check it."]
        cause = f"its edge fits {in_words(better)}, where the anatomy lies {away} from its place on the reference"
        raise InputError(subject, cause, *_SAY_WHICH)
    if said is not None:
        return []
    if "mid-position" in rivals and _MID_POSITION.search(f"{Path(subject).name} {structure}"):
        raise InputError(subject, "by its name, it may be drawn on the mid-position image", *_SAY_WHICH)
    is_coarse = any(drawn.grid.matches(result.series(name).grid) for name in result.schema.names("acquired"))
    if is_coarse and not drawn.grid.matches(gtv.grid):
        raise InputError(subject, "it has the grid of the acquired frames, not the reference's", *_SAY_WHICH)
    furthest = max(np.linalg.norm(shift) for shift in rivals.values())
    return [
        "The mask was taken to lie on the reference image, but no edge there confirms that. If it was drawn on the "
        f"mid-position image or a frame, it is up to {furthest:.0f} mm out: track it again, and say where it was drawn."
    ]


def series_drawn_on(result: Result, gtv: Volume) -> str | None:
    """The carried series that has an edge under a mask on the reference, if it fits that clearly better."""
    names, surface = result.schema.names("carried"), Surface.of(gtv)
    points = sliding_motion(result, 0, surface.points).to_frame(surface.points) if names else surface.points
    fits = {name: _fit(surface.sides(result.series(name)[0], points)) for name in names}
    best = max(fits, key=lambda name: fits[name], default=None)
    least = max(_CLEAR_SURFACE, _CLEARLY_BETTER * _fit(surface.sides(result.reference, surface.points)))
    return best if best and fits[best] >= least else None


def _fits(sides: np.ndarray) -> bool:
    return _fit(sides) >= _CLEAR_SURFACE


def _fit(sides: np.ndarray) -> float:
    """The share of the surface that lies on one edge. A mask of the wrong size meets it on one side only."""
    steps = (sides[0] - sides[1]) * np.sign(np.mean(sides[0] - sides[1]))
    return min(clear_share(sides), float(np.mean(steps > 0.5 * np.percentile(steps, 85))))


def _levels_off(surface: Surface, image: Volume, points: np.ndarray) -> bool:
    """Whether the step across the surface is twice the next one outside it. A mere slope says nothing of a place."""
    beyond = points + 2 * surface.reach_mm(image) * surface.normals
    here, there = (float(np.mean(np.subtract(*surface.sides(image, at)))) for at in (points, beyond))
    return abs(here) > 2 * there * np.sign(here)


def _step(sides: np.ndarray) -> float:
    return abs(float(np.mean(sides[0] - sides[1])))
