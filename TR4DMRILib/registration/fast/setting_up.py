"""The work that all frames share, up to the key frames: blur, intensities, the cavity, and a few anchor frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from TR4DMRILib.anatomy.cavity import CavityCut, NoCavity
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.photometry import relative_gain
from TR4DMRILib.registration.fast.cine_window import CineWindow
from TR4DMRILib.registration.fast.deformation import SlidingDeformation, SmoothDeformation
from TR4DMRILib.registration.fast.fitter import Fitter, coarse_to_fine, rough_fit
from TR4DMRILib.registration.fast.key_frames import KeyFrame, Start
from TR4DMRILib.registration.fast.moving_image import MovingImage
from TR4DMRILib.registration.fast.sliding_search import RoughDeformation, find_sliding

_LEAST_CAVITY_ML = 100.0
_FAR_MM = 3.0
"""If the viscera's mean motion exceeds this even in the nearest frame, the breath-hold is outside the breathing."""
_BETTER_WITHOUT = 0.85
"""Sliding is given up if one smooth field leaves less than this share of its residual. Its closer knots
alone gain up to a tenth in the wall. A real abdomen that does not slide gave about 0.8."""


@dataclass(frozen=True)
class SetUp:
    """``anchors`` are registered frames, from the most like the reference to the least. Without a ``cavity``,
    ``why_not`` is the reason if one was looked for.
    """

    fitter: Fitter
    anchors: list[KeyFrame]
    cavity: Volume | None
    why_not: str = ""


def set_up(
    moving: MovingImage, window: CineWindow, images: Sequence[np.ndarray], given: Volume | None, sliding: bool,
    progress: Progress,
) -> SetUp:  # fmt: skip
    """``images`` (z, y, x) are the key frames, from the most like the reference to the least."""
    anchors = [images[n] for n in sorted({0, len(images) // 2, len(images) - 1})]
    try:
        return _sliding(moving, window, anchors, given, progress) if sliding else _smooth(moving, window, anchors)
    except NoCavity as reason:
        return replace(_smooth(moving, window, anchors), why_not=str(reason))


def _smooth(moving: MovingImage, window: CineWindow, images: Sequence[np.ndarray]) -> SetUp:
    """``images`` (z, y, x) are the anchors' frames. Each is started from the one before."""
    fitter = Fitter(window, SmoothDeformation(moving, window))
    start = fitter.first_look(images[0])
    window = replace(window, blur=fitter.point_spread(moving.image, images[0], start))
    fitter, first = Fitter(window, SmoothDeformation(moving, window)).calibrated(images[0], start)
    anchors = [first]
    for image in images[1:]:
        anchors.append(fitter.solve(image, _regained(anchors[-1], first, images[0], image), coarse_to_fine))
    return SetUp(fitter, anchors, None)


def _sliding(
    moving: MovingImage, window: CineWindow, images: Sequence[np.ndarray], given: Volume | None, progress: Progress
) -> SetUp:
    """Like `_smooth`, with the ``given`` cavity or else the one that the motion shows. Raises `NoCavity`."""
    cut = None if given else CavityCut(moving.anatomy, moving.outline)
    inside = cut.guess if cut else given
    assert inside is not None
    progress.update(0.15, "Matching gain and blur")
    fitter = Fitter(window, RoughDeformation(moving, window, inside))
    start = fitter.first_look(images[0])
    window = replace(window, blur=fitter.point_spread(moving.image, images[0], start))
    rough = RoughDeformation(moving, window, inside)
    fitter, first = Fitter(window, rough).calibrated(images[0], start)

    progress.update(0.4, "Finding the body cavity")
    is_far = np.abs(first.coefficients[-1][:3]).max(axis=0).mean() > _FAR_MM
    moved = images if is_far else images[1:] or images
    starts = [_regained(first, first, images[0], image) for image in moved]
    signals = [start.photometry.signal(image) for start, image in zip(starts, moved, strict=True)]
    solutions = find_sliding(rough, cut, moving.image, signals, fitter.noise)
    cavity = cut.on_reference(rough.inside) if cut else inside
    if cut and cavity.array.sum() * cavity.grid.voxel_ml < _LEAST_CAVITY_ML:
        raise NoCavity("nothing slides in the {cine}")

    progress.update(0.8, "Finding the body cavity")
    if cut and is_far:
        # Under the guessed cavity the first look was misregistered, and that passed for blur.
        look = fitter.reshaded(images[0], Start(solutions[0], start.photometry))
        window = replace(window, blur=fitter.point_spread(moving.image, images[0], look))
    fitter = Fitter(window, SlidingDeformation(moving, window, cavity), fitter.noise)
    fitter, nearest = fitter.calibrated(images[0], fitter.adopted(first, rough))

    def anchor(n: int) -> KeyFrame:
        start = _regained(Start(solutions[n - len(images)], first.photometry), nearest, images[0], images[n])
        return fitter.solve(images[n], fitter.adopted(start, rough), rough_fit)

    anchors = [nearest, *ordered_map(anchor, range(1, len(images)))]
    if cut:
        smooth = Fitter(window, SmoothDeformation(moving, window), fitter.noise)
        one_field = smooth.solve(images[-1], smooth.adopted(anchors[-1], fitter.deformation), rough_fit)
        if smooth.error(images[-1], one_field) < _BETTER_WITHOUT * fitter.error(images[-1], anchors[-1]):
            raise NoCavity("no surface fits the motion in the {cine}")
    return SetUp(fitter, anchors, cavity)


def _regained(start: Start, known: Start, known_image: np.ndarray, image: np.ndarray) -> Start:
    """The coefficients of ``start``, with the intensities of a known frame scaled to ``image``."""
    return Start(start.coefficients, known.photometry.scaled(relative_gain(image, known_image)))
