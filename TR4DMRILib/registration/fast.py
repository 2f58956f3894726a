"""The fast engine: registers one sharp reference to every frame of a blurry cine.

It compares on the cine's own grid, against the reference under the cine's point spread. Setting up does the work
that frames share: gain and shading, point spread, the body cavity and a motion model. After that frames do not
depend on each other, so they can be registered in any order and at the same time.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.registration.body import Body, Plan, Pose, SlidingBody, SmoothBody, View
from TR4DMRILib.registration.cavity import CavitySearch, NoCavity
from TR4DMRILib.registration.fields import compose
from TR4DMRILib.registration.layer import Layer, Stage
from TR4DMRILib.registration.masks import Outline
from TR4DMRILib.registration.motion_model import Key, MotionModel, choose_keys, thumbnail
from TR4DMRILib.registration.photometry import Photometry, normalised, residual_noise
from TR4DMRILib.registration.point_spread import band_limited, extra_blur, parallel_to
from TR4DMRILib.registration.probe import Sampler
from TR4DMRILib.registration.warp import resample, warp

_CORRECTION_STIFFNESS = 4.0
_SURPRISE = 1.15
"""A frame that fits this much worse than the key frames like it is registered again, without the model."""
_VOTE_WEIGHT = 0.3


def _from_scratch(layer: Layer) -> Sequence[Stage]:
    return layer.pyramid(20, stiffness=4)


def _from_nearby(layer: Layer) -> Sequence[Stage]:
    return [Stage(1, 10, 15), Stage(0, 2, 8), Stage(0, 1, 15)]


def _stiffly(layer: Layer) -> Sequence[Stage]:
    return [Stage(1, 30, 10), Stage(0, 6, 12)]


def _correction(layer: Layer) -> Sequence[Stage]:
    return [Stage(0, _CORRECTION_STIFFNESS, 8)]


@dataclass(frozen=True)
class Registration:
    """A frame's field, and on the field's grid the mask of what slides, if anything does."""

    field: Field
    cavity: Volume | None = None


def motion_grid(cine: Grid, reference: Grid) -> Grid:
    """The cine's lattice, cut or extended to cover the reference."""
    reach = cine.to_index(reference.corners())
    start, stop = np.round(reach.min(axis=0)), np.round(reach.max(axis=0)) + 1
    flat = np.array(cine.shape) == 1
    return cine.window(np.where(flat, 0, start), np.where(flat, 1, stop))


class FastEngine:
    """Set up from ``cine``, which may be the whole scan or only its first frames.

    ``cavity`` is a mask of what slides, in place of the one that is searched for. Afterwards `cavity` is the mask
    in use, or None, and `warnings` says why.
    """

    concurrent = True
    _model: MotionModel

    def __init__(
        self, reference: Volume, cine: Series, *, cavity: Volume | None = None, sliding: bool = True,
        progress: Progress = SILENT,
    ) -> None:  # fmt: skip
        self.warnings: list[str] = []
        self._order = Reordering.to_axial(cine.grid)
        whole = self._order.grid(cine.grid)
        self._grid = motion_grid(whole, reference.grid)
        first = np.round(whole.to_index(self._grid.origin)).astype(int)
        start, stop = np.maximum(first, 0), np.minimum(first + self._grid.shape, whole.shape)
        self._crop = tuple(map(slice, start, stop))
        grid = whole.window(start, stop)
        # The far side of the field of view wraps into the cine's outermost voxels.
        inner = np.zeros(whole.shape, bool)
        inner[tuple(slice(1, -1) if size >= 12 else slice(None) for size in whole.shape)] = True
        covered = inner[self._crop] & (reference.grid.contains(grid.points()) | grid.is_slice)
        self._view = View(grid, covered, lambda volume: band_limited(volume, grid.spacing))
        self._take(reference)

        frames = progress.part(0, 0.1).over(cine, len(cine), "Surveying the cine")
        thumbnails = np.array([self._thumbnail(self._cropped(frame)) for frame in frames])
        # Key frames go from the most like the reference to the least, so that each can start from a neighbour.
        still = Sampler(self._view.blur(self._reference), grid)(np.zeros((3, *grid.shape), np.float32))
        likeness = thumbnails @ self._thumbnail(still)
        self._images = [self._cropped(cine[key]) for key in sorted(choose_keys(thumbnails), key=lambda n: -likeness[n])]

        progress.update(0.1, "Finding the body cavity")
        search = None
        if sliding and cavity is not None:
            cavity = resample(cavity.with_array(cavity.array != 0), self._reference.grid)
        elif sliding:
            try:
                search = CavitySearch(self._reference, self._outline)
                cavity = search.mask()
            except NoCavity as reason:
                self._warn_of_no_cavity(str(reason))
        self._shape(cavity if sliding else None)

        progress.update(0.25, "Matching gain and blur")
        anchors = self._climb(self._calibrate(self._images[0], still))
        if search is not None:
            progress.update(0.45, "Finding the body cavity")
            anchors = self._refine_cavity(search, anchors)
        self._learn([anchors.start(self._thumbnail(image)) for image in self._images], progress.part(0.65, 1))
        self.details: dict[str, Any] = {
            "engine": {"sliding": self.cavity is not None, "extra_blur_mm": self.blur_mm.tolist(), "noise": self._noise}
        }

    def register(self, frame: Volume) -> Registration:
        """Register one frame on the cine's grid. Safe to call from several threads."""
        image = self._cropped(frame)
        small = self._thumbnail(image)
        start = self._model.start(small)
        if self._model.priors is None:
            key = self._solve(image, start, _from_nearby)
        else:
            key = self._solve(image, start, _correction, with_priors=True)
        if key.misfit > _SURPRISE * self._model.misfit_expected(small):  # a cough, a sigh, a shift or an artefact
            key = min(key, self._solve(image, key.pose, _recovery), key=lambda key: key.misfit)
        return Registration(*self._body.motion(key.pose, self._grid))

    def register_and_learn(self, frame: Volume) -> Registration:
        """Like `register`, but a frame unlike the key frames becomes one. For a cine that is still arriving."""
        image = self._cropped(frame)
        small = self._thumbnail(image)
        if not self._model.is_novel(small):
            return self.register(frame)
        key = self._solve(image, self._model.start(small), _from_nearby)
        self._model = self._model.including(key)
        return Registration(*self._body.motion(key.pose, self._grid))

    def for_deformed(self, reference: Volume, deformation: Field, progress: Progress = SILENT) -> FastEngine:
        """An engine for ``reference``, which is this one's through a small ``deformation``. It reuses the set-up."""
        other = copy.copy(self)
        other._take(reference)
        other._shape(self.cavity and warp(self.cavity, deformation, other._reference.grid))
        starts = []
        for image in self._images:
            pose = self._model.start(self._thumbnail(image))
            starts.append(_carried(pose, self._body, other._body, deformation))
        other._learn(starts, progress)
        return other

    def _take(self, reference: Volume) -> None:
        parallel = parallel_to(reference, self._view.grid)
        self._reference = parallel.with_array(normalised(parallel.array))
        self._outline = Outline.of(self._reference)

    def _shape(self, cavity: Volume | None) -> None:
        self.cavity = cavity
        parts = self._reference, self._view, self._outline.nodules
        self._body: Body = SmoothBody(*parts) if cavity is None else SlidingBody(*parts, cavity)

    def _cropped(self, frame: Volume) -> np.ndarray:
        return np.ascontiguousarray(self._order.array(frame.array)[self._crop], np.float32)

    def _thumbnail(self, image: np.ndarray) -> np.ndarray:
        return thumbnail(Volume(image, self._view.grid))

    def _calibrate(self, image: np.ndarray, still: np.ndarray) -> Pose:
        """Fit intensities, blur and noise on the frame most like the reference, and return its pose."""
        grid, covered = self._view.grid, self._view.covered
        photometry, self._noise = Photometry.guessed(image, still, grid), 0.08
        pose = tuple(layer.spline.zeros() for layer in self._body.layers)
        pose = tuple(
            fit.coefficients for fit in self._body.fit(photometry.signal(image), self._noise, pose, _from_scratch)
        )
        predicted = self._body.predict(pose)
        photometry = photometry.reshaded(image, predicted, covered)
        # Blur comes before the tone curve, which would otherwise take blur for a loss of contrast.
        self.blur_mm = extra_blur(Volume(predicted, grid), photometry.signal(image), covered)
        if self.blur_mm.any():
            self._view = replace(self._view, blur=lambda volume: band_limited(volume, grid.spacing, self.blur_mm))
            self._shape(self.cavity)
        pose = tuple(fit.coefficients for fit in self._body.fit(photometry.signal(image), self._noise, pose, _stiffly))
        predicted = self._body.predict(pose)
        for _ in range(2):
            photometry = photometry.retoned(image, predicted, covered).reshaded(image, predicted, covered)
        self._photometry = photometry
        self._noise = residual_noise(photometry.signal(image), predicted, covered & (predicted > 0.2))
        return pose

    def _climb(self, pose: Pose) -> MotionModel:
        """Rough poses for the nearest, a middle and the farthest key frame, each started from the last."""
        self._anchors = [self._images[n] for n in sorted({0, 2 * len(self._images) // 3, len(self._images) - 1})]
        keys = [Key(self._thumbnail(self._images[0]), pose, 1.0)]
        for image in self._anchors[1:]:
            keys.append(replace(self._solve(image, keys[-1].pose, _from_scratch), misfit=1.0))
        return MotionModel(keys)

    def _refine_cavity(self, search: CavitySearch, anchors: MotionModel) -> MotionModel:
        """Let the motion correct the surface, and keep sliding only if it explains the cine as well as one field."""
        keys = anchors.keys
        for _ in range(2):
            body = self._body
            assert isinstance(body, SlidingBody)
            votes = [
                body.cavity_votes(self._photometry.signal(image), self._noise, key.pose)
                for image, key in list(zip(self._anchors, keys, strict=True))[-2:]
            ]
            self._shape(search.mask(votes[0].with_array(_VOTE_WEIGHT * np.mean([v.array for v in votes], axis=0))))
            keys = self._solve_all(self._anchors, [_carried(key.pose, body, self._body) for key in keys], _stiffly)
        smooth = copy.copy(self)
        smooth._shape(None)
        poses = [_carried(key.pose, self._body, smooth._body) for key in keys]
        signal, rival = (
            self._photometry.signal(self._anchors[-1]),
            smooth._solve(self._anchors[-1], poses[-1], _stiffly),
        )
        errors = [
            np.abs(b.predict(key.pose) - signal).mean() for b, key in ((smooth._body, rival), (self._body, keys[-1]))
        ]
        if errors[0] < 0.95 * errors[1]:
            self._warn_of_no_cavity("no surface fits the motion in the cine")
            self._shape(None)
            keys = [replace(key, pose=pose) for key, pose in zip(keys, poses, strict=True)]
        return MotionModel([replace(key, misfit=1.0) for key in keys])

    def _learn(self, starts: Sequence[Pose], progress: Progress) -> None:
        near, far = starts[0][-1], starts[-1][-1]
        self._body.layers[-1].smear_along(far - near, (far + near) / 2)
        self._model = MotionModel(self._solve_all(self._images, starts, _from_nearby, progress))

    def _solve_all(
        self, images: Sequence[np.ndarray], starts: Iterable[Pose], plan: Plan, progress: Progress = SILENT
    ) -> list[Key]:
        keys = ordered_map(lambda job: self._solve(job[0], job[1], plan), zip(images, starts, strict=True))
        return list(progress.over(keys, len(images), "Learning the motion"))

    def _solve(self, image: np.ndarray, start: Pose, plan: Plan, with_priors: bool = False) -> Key:
        photometry = self._photometry.reshaded(image, self._body.predict(start), self._view.covered)
        signal = photometry.signal(image)
        fits = self._body.fit(signal, self._noise, start, plan, self._model.priors if with_priors else None)
        return Key(self._thumbnail(image), tuple(fit.coefficients for fit in fits), fmean(fit.misfit for fit in fits))

    def _warn_of_no_cavity(self, reason: str) -> None:
        self.warnings.append(
            f"No body cavity was found: {reason}. One smooth field is used, so motion next to the chest wall is "
            "underestimated and ribs may be dragged along."
        )


def _recovery(layer: Layer) -> Sequence[Stage]:
    return layer.pyramid(20)


def _carried(pose: Pose, old: Body, new: Body, deformation: Field | None = None) -> Pose:
    """A pose of one body as a start for another, whose reference may be the first's through ``deformation``."""
    carried = []
    for n, layer in enumerate(new.layers, start=-len(new.layers)):
        grid = layer.grid.with_spacing(np.maximum(layer.grid.spacing, layer.spline.knot_mm / 2))
        field = old.layers[n].field(pose[n], grid)
        if deformation is not None:
            field = compose(field, Field(-deformation.vectors, deformation.grid))
        carried.append(layer.coefficients_of(field))
    return tuple(carried)
