"""The fast engine: registers one sharp reference to every frame of a blurry cine.

It compares on the cine's own grid, against the reference under the cine's point spread. Setting up does the work
that frames share: gain and shading, point spread, the body cavity and a motion model. After that frames do not
depend on each other, so they can be registered in any order and at the same time.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from TR4DMRILib.anatomy.cavity import CavitySearch, NoCavity
from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.photometry import normalised
from TR4DMRILib.imaging.point_spread import parallel_to
from TR4DMRILib.imaging.separable import blurred_onto
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.registration.fast.cine_window import CineWindow
from TR4DMRILib.registration.fast.deformation import SlidingBody
from TR4DMRILib.registration.fast.fitter import Fitter, closely, correction, from_afar, roughly, thoroughly
from TR4DMRILib.registration.fast.motion_model import (
    STRAY,
    KeyFrame,
    MotionModel,
    Start,
    choose_keys,
    shapes,
    thumbnail,
)

_MOST_CANDIDATES = 300
_SURPRISE = 1.12
"""A frame that fits this much worse than the key frames like it is registered again, without the model."""


@dataclass(frozen=True)
class Registration:
    """A frame's field, and on the field's grid the mask of what slides, if anything does.

    ``doubtful`` means that the frame fits far worse than the key frames, whatever was tried.
    """

    field: Field
    cavity: Volume | None = None
    doubtful: bool = False


class FastEngine:
    """Set up from ``cine``, which may be the whole scan or only its first frames.

    ``cavity`` is a mask of what slides, in place of the one that is searched for. Afterwards `cavity` is the mask
    in use, or None, and then `warnings` says why, calling the two images by ``names``.
    """

    def __init__(
        self, reference: Volume, cine: Series, *, cavity: Volume | None = None, sliding: bool = True,
        names: tuple[str, str] = ("breath-hold", "cine"), progress: Progress = SILENT,
    ) -> None:  # fmt: skip
        self.warnings: list[str] = []
        self._names = {"reference": names[0], "cine": names[1]}
        window = CineWindow.of(cine.grid, reference.grid)
        reference = parallel_to(reference, window.grid)
        reference = reference.with_array(normalised(reference.array))
        images = _key_frames(reference, cine, window, progress.part(0, 0.15))

        progress.update(0.15, "Finding the body cavity")
        outline = Outline.of(reference)
        search = None
        if not sliding:
            cavity = None
        elif cavity is not None:
            cavity = resample(cavity.with_array(cavity.array != 0), reference.grid)
        else:
            try:
                search = CavitySearch(reference, outline)
                cavity = search.mask()
            except NoCavity as reason:
                self._warn_of_no_cavity(str(reason))

        progress.update(0.3, "Matching gain and blur")
        self._fitter, first = Fitter.calibrated(reference, outline, window, cavity, images[0])
        # A few anchors, each started from the last, climb to the frame that is least like the reference.
        anchors = [images[n] for n in sorted({0, 2 * len(images) // 3, len(images) - 1})]
        keys = [first]
        for image in anchors[1:]:
            keys.append(self._fitter.solve(image, keys[-1], from_afar))
        if search is not None:
            progress.update(0.45, "Finding the body cavity")
            keys = self._refine_cavity(search, anchors, keys)
        self.cavity = self._fitter.cavity

        progress.update(0.65, "Learning the motion")
        near, far = keys[0].pose[-1], keys[-1].pose[-1]
        self._fitter.body.layers[-1].smear_along(far - near, (far + near) / 2)
        self._model = MotionModel([replace(key, misfit=1.0) for key in keys])
        solved = ordered_map(self._solve_as_key, images)
        self._model = MotionModel(list(progress.part(0.7, 1).over(solved, len(images), "Learning the motion")))
        found = {
            "sliding": self.cavity is not None,
            "blur_mm": self._fitter.window.blur_mm,
            "noise": self._fitter.noise,
        }
        self.details: dict[str, Any] = {"engine": found}

    def register(self, frame: Volume) -> Registration:
        """Register one frame on the cine's grid. Safe to call from several threads."""
        fitter, model = self._fitter, self._model
        image = fitter.window.image(frame)
        if model.priors is None:
            key = self._solve_as_key(image)
        else:
            key = fitter.solve(image, self._start(image), correction, model.priors)
        return self._registration(self._unless_surprising(image, key))

    def register_and_learn(self, frame: Volume) -> Registration:
        """Like `register`, but a frame unlike the key frames becomes one. For a cine that is still arriving."""
        image = self._fitter.window.image(frame)
        if not self._model.is_novel(thumbnail(Volume(image, self._fitter.window.grid))):
            return self.register(frame)
        key = self._unless_surprising(image, self._solve_as_key(image))
        registration = self._registration(key)
        if not registration.doubtful:
            self._model = self._model.including(key)
        return registration

    def _start(self, image: np.ndarray) -> Start:
        return self._model.start(thumbnail(Volume(image, self._fitter.window.grid)))

    def _solve_as_key(self, image: np.ndarray) -> KeyFrame:
        return self._fitter.solve(image, self._fitter.reshaded(image, self._start(image)), closely)

    def _unless_surprising(self, image: np.ndarray, key: KeyFrame) -> KeyFrame:
        """The solution, or a better one from scratch if the frame shows a cough, a sigh, a shift or an artefact."""
        if key.misfit <= _SURPRISE * self._model.misfit_expected(key.thumbnail):
            return key
        rough = self._fitter.solve(image, key, from_afar)
        again = self._fitter.solve(image, self._fitter.reshaded(image, rough), thoroughly)
        return min(key, again, key=lambda key: key.misfit)

    def _registration(self, key: KeyFrame) -> Registration:
        field, cavity = self._fitter.body.motion(key.pose, self._fitter.window.motion_grid)
        return Registration(field, cavity, key.misfit > STRAY * self._model.misfit_expected(key.thumbnail))

    def _refine_cavity(self, search: CavitySearch, images: list[np.ndarray], keys: list[KeyFrame]) -> list[KeyFrame]:
        """Let the motion correct the surface, and keep sliding only if it explains the cine as well as one field."""

        def refitted(fitter: Fitter, jobs: list[tuple[np.ndarray, KeyFrame]]) -> list[KeyFrame]:
            return list(
                ordered_map(lambda job: fitter.solve(job[0], fitter.adopted(job[1], self._fitter), roughly), jobs)
            )

        for _ in range(2):
            old, jobs = self._fitter, list(zip(images, keys, strict=True))
            assert isinstance(old.body, SlidingBody)
            votes = [
                old.body.cavity_votes(key.photometry.signal(image), old.noise, key.pose) for image, key in jobs[-2:]
            ]
            new = old.with_cavity(search.mask(Volume(np.mean(votes, axis=0), old.window.grid)))
            keys, self._fitter = refitted(new, jobs), new
        smooth = self._fitter.with_cavity(None)
        jobs = list(zip(images, keys, strict=True))
        rivals = zip(jobs[-2:], refitted(smooth, jobs[-2:]), strict=True)
        if all(smooth.error(image, rival) < 0.95 * self._fitter.error(image, key) for (image, key), rival in rivals):
            self._warn_of_no_cavity("no surface fits the motion in the {cine}")
            keys, self._fitter = refitted(smooth, jobs), smooth
        return keys

    def _warn_of_no_cavity(self, reason: str) -> None:
        self.warnings.append(
            f"No body cavity was found: {reason.format(**self._names)}. One smooth field is used, so motion next to "
            "the chest wall is underestimated and ribs may be dragged along."
        )


def _key_frames(reference: Volume, cine: Series, window: CineWindow, progress: Progress) -> list[np.ndarray]:
    """The frames to learn from, ordered from the most like the reference to the least."""
    # Every frame is loaded, so that a bad one is refused now. A few hundred are enough to choose from.
    stride = -(-len(cine) // _MOST_CANDIDATES)
    frames = itertools.islice(progress.over(cine, len(cine), "Surveying the cine"), 0, None, stride)
    thumbnails = np.array([thumbnail(Volume(window.image(frame), window.grid)) for frame in frames])
    still = blurred_onto(reference, window.grid, window.grid.spacing / 2)
    likeness = shapes(thumbnails) @ shapes(thumbnail(still))
    images = {key: window.image(cine[stride * key]) for key in sorted(choose_keys(thumbnails))}
    return [images[key] for key in sorted(images, key=lambda key: -likeness[key])]
