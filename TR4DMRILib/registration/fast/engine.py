"""The fast engine: registers one sharp reference to every frame of a blurry cine.

It compares on the cine's own grid, against the reference under the cine's point spread. Setting up does the work
that frames share: gain and shading, point spread, the body cavity and a motion model. After that frames do not
depend on each other, so they can be registered in any order and at the same time.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from TR4DMRILib.anatomy.cavity import NoCavity
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.parallel import on_one_core, ordered_map, thread_count, workers
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.coverage import unseen
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.imaging.point_spread import parallel_to
from TR4DMRILib.imaging.separable import blurred_onto
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.registration.fast.cine_window import CineWindow
from TR4DMRILib.registration.fast.fitter import closely, correction, extension, from_afar, thoroughly
from TR4DMRILib.registration.fast.motion_model import (
    STRAY,
    KeyFrame,
    MotionModel,
    Start,
    choose_keys,
    shapes,
    thumbnail,
)
from TR4DMRILib.registration.fast.moving_image import MovingImage
from TR4DMRILib.registration.fast.setting_up import set_up_sliding, set_up_smooth

_MOST_CANDIDATES = 300
_SURPRISE = 1.12
"""A frame that fits this much worse than the key frames like it is registered again, without the model."""
_LESSON_FRAMES = 6
"""A key frame takes less time to fit than this many others."""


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
    in use, or None, and then `warnings` says why, calling the two images by ``names``. ``on_cavity`` hears of it as
    soon as it is found, and again if it is given up.
    """

    _lesson: Future[KeyFrame] | None = None
    _lesson_age = 0

    def __init__(
        self, reference: Volume, cine: Series, *, cavity: Volume | None = None, sliding: bool = True,
        names: tuple[str, str] = ("breath-hold", "cine"), progress: Progress = SILENT,
        on_cavity: Callable[[Volume | None], object] = id,
    ) -> None:  # fmt: skip
        self.warnings: list[str] = []
        window = CineWindow.of(cine.grid, reference.grid)
        reference = parallel_to(reference, window.grid)
        images = _key_frames(reference, cine, window, progress.part(0, 0.1))
        # Zeros that no frame fills were not imaged, and tissue that every frame shows is inside the body.
        window = window.without(unseen(Volume(np.abs(images).max(axis=0), window.grid), reference))
        progress.update(0.1, "Finding the body cavity")
        moving = MovingImage.of(reference, Volume(np.min(images, axis=0), window.grid))
        if moving.known:
            window = window.without(~mask_on(moving.known, window.grid).array)

        anchors = [images[n] for n in sorted({0, len(images) // 2, len(images) - 1})]
        given = cavity and resample(cavity.with_array(cavity.array != 0), reference.grid)
        ready = None
        try:
            if sliding:
                ready = set_up_sliding(moving, window, anchors, given, progress.part(0.1, 0.65), on_cavity)
        except NoCavity as reason:
            self.warnings.append(
                f"No body cavity was found: {str(reason).format(reference=names[0], cine=names[1])}. One smooth field "
                "is used, so motion next to the chest wall is underestimated and ribs may be dragged along."
            )
        if ready is None:
            on_cavity(None)
            ready = set_up_smooth(moving, window, anchors)
        self._fitter, self.cavity = ready.fitter, ready.cavity

        progress.update(0.65, "Learning the motion")
        near, far = ready.anchors[0].pose[-1], ready.anchors[-1].pose[-1]
        self._fitter.body.layers[-1].smear_along(far - near, (far + near) / 2)
        self._model = MotionModel([replace(key, misfit=1.0) for key in ready.anchors])
        solved = ordered_map(self._solve_as_key, images)
        self._model = MotionModel(list(progress.part(0.7, 1).over(solved, len(images), "Learning the motion")))
        blur = self._fitter.window.blur
        found = {"blur_mm": blur.sigma_mm, "acquired_voxel_mm": blur.voxel_mm, "noise": self._fitter.noise}
        self.details: dict[str, Any] = {"engine": {"sliding": self.cavity is not None, **found}}

    def register(self, frame: Volume) -> Registration:
        """Register one frame on the cine's grid. Safe to call from several threads."""
        fitter, model = self._fitter, self._model
        image = fitter.window.image(frame)
        if model.priors is None:
            key = self._solve_as_key(image)
        else:
            key = fitter.solve(image, self._start(image), correction, model.priors)
        return self._registration(self._unless_surprising(image, key), model)

    def register_and_learn(self, frame: Volume) -> Registration:
        """Like `register`, but a frame unlike the key frames becomes one. For a cine that is still arriving.

        A key frame's close fit is slow. Once there is a model, it is made in the background, and joins the model a
        fixed number of frames later, so that results do not depend on the computer's speed.
        """
        if self._lesson is not None:
            self._lesson_age += 1
            if self._lesson_age == _LESSON_FRAMES:
                self._learn(self._lesson.result())
                self._lesson = None
        with on_one_core(thread_count() == 2 and self._lesson is not None and not self._lesson.done()):
            return self._register_now(frame)

    def _register_now(self, frame: Volume) -> Registration:
        fitter, model = self._fitter, self._model
        image = fitter.window.image(frame).copy()  # the caller may fill its array with the next frame
        look = thumbnail(Volume(image, fitter.window.grid))
        start, is_novel = model.start(look), model.is_novel(look)
        key = model.priors and fitter.solve(image, start, extension if is_novel else correction, model.priors)
        if not key or self._is_surprising(key):
            key = self._unless_surprising(image, fitter.solve(image, start, closely))
            if is_novel:
                self._learn(key)
        elif self._lesson is None and is_novel:
            pool = workers(1)
            self._lesson, self._lesson_age = pool.submit(fitter.solve, image, start, closely), 0
            pool.shutdown(wait=False)
        return self._registration(key, model)

    def _learn(self, key: KeyFrame) -> None:
        if not _is_doubtful(key, self._model):
            self._model = self._model.including(key)

    def _is_surprising(self, key: KeyFrame) -> bool:
        return key.misfit > _SURPRISE * self._model.misfit_expected(key.thumbnail)

    def _start(self, image: np.ndarray) -> Start:
        return self._model.start(thumbnail(Volume(image, self._fitter.window.grid)))

    def _solve_as_key(self, image: np.ndarray) -> KeyFrame:
        return self._fitter.solve(image, self._start(image), closely)

    def _unless_surprising(self, image: np.ndarray, key: KeyFrame) -> KeyFrame:
        """The solution, or a better one from scratch if the frame shows a cough, a sigh, a shift or an artefact."""
        if not self._is_surprising(key):
            return key
        rough = self._fitter.solve(image, key, from_afar)
        again = self._fitter.solve(image, rough, thoroughly)
        return min(key, again, key=lambda key: key.misfit)

    def _registration(self, key: KeyFrame, model: MotionModel) -> Registration:
        field, cavity = self._fitter.body.motion(key.pose, self._fitter.window.motion_grid)
        return Registration(field, cavity, _is_doubtful(key, model))


def _is_doubtful(key: KeyFrame, model: MotionModel) -> bool:
    return key.misfit > STRAY * model.misfit_expected(key.thumbnail)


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
