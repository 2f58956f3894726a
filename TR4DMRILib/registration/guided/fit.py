"""Following a 2D cine with a motion model, one image after another.

Each image narrows what the images before it left to be expected, so planes that take turns add to each other. The
outcome is a row of coefficients: 1, the transform's parameters, and each plane's waves. The motion is linear in it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.registration.guided.beliefs import Belief
from TR4DMRILib.registration.guided.plane import Iteration, PlaneFit
from TR4DMRILib.registration.guided.setting_up import KeyImages, set_up

_FOLLOWING = (Iteration(8), Iteration(8), Iteration(4), Iteration(4, is_free=True), Iteration(0, is_free=True))
_LIVE = (*_FOLLOWING[:3], _FOLLOWING[-1])
"""A quarter quicker, for 0.02 mm."""
_CORRECTING = (Iteration(0, is_free=True),)
_PAUSE_S = 1.0
"""After this long, the breath may be at any depth."""
_LOST = 0.9
"""An image that agrees by less than this share of the usual is fitted again, as if nothing were known of it."""
_CROSSING_MM = 5.0
_ACROSS = 0.05
"""How much a plane's word counts on motion across it, where another plane's reaches."""


@dataclass(frozen=True)
class ImageFit:
    """``agreement`` is that of the image's edges with the fitted reference, as a share of the key images'."""

    plane: int
    time_s: float
    belief: Belief
    waves: np.ndarray
    agreement: float


class GuidedFit:
    """The reference and all images have air at 0 and tissue near 1, and the reference has no shading.

    A plane's images share most of their errors. So ``covariance``, the parameters', counts one image of each plane.
    """

    def __init__(self, reference: Volume, model: MotionModel, keys: Sequence[KeyImages]) -> None:
        ready = set_up(reference, model, keys)
        self.transform, self.planes, self._course = ready.motion, ready.planes, ready.course
        self.usual = ready.course.usual
        self.agreements = [float(np.median([fit.agreement for fit in fits])) for fits in ready.fits]
        once = ready.course.at_any_time()
        for fits in ready.fits:
            once = once.given(seen) if (seen := fits[len(fits) // 2].seen) else once
        self.covariance = once.covariance
        self._waves = [np.mean([fit.waves for fit in fits], axis=0) for fits in ready.fits]
        self._last: ImageFit | None = None

    def follow(self, number: int, image: np.ndarray, time_s: float, *, is_live: bool = False) -> ImageFit:
        """Fit the next image, which lies in plane ``number``, with what is known so far."""
        plane, last, fit = self.planes[number], self._last, None
        prior = self._course.later(last.belief, time_s - last.time_s) if last else self._course.at_any_time()
        start = PlaneFit(prior.mean, self._waves[number])
        if last and time_s - last.time_s < _PAUSE_S:
            fit = plane.fit(image, prior, start, _LIVE if is_live else _FOLLOWING)
        if fit is None or fit.agreement < _LOST * self.agreements[number]:
            wide = Belief(prior.mean, self._course.at_any_time().covariance + prior.covariance)
            again = plane.fit(image, wide, plane.likeliest_depth(image, start), _FOLLOWING[:2] + _FOLLOWING)
            fit, prior = (fit, prior) if fit and fit.agreement >= again.agreement else (again, wide)
        agreement = fit.agreement / (self.agreements[number] + 1e-9)
        self._last = ImageFit(number, time_s, prior.given(fit.seen) if fit.seen else prior, fit.waves, agreement)
        self._waves[number] = fit.waves
        return self._last

    def in_hindsight(self, fits: Sequence[ImageFit]) -> list[Belief]:
        """Each image's parameters, given the later images too."""
        return self._course.in_hindsight([fit.belief for fit in fits], [fit.time_s for fit in fits])

    def corrected(self, fit: ImageFit, belief: Belief, image: np.ndarray) -> ImageFit:
        """The fit with other parameters, and the correction that goes with those."""
        found = self.planes[fit.plane].fit(image, None, PlaneFit(belief.mean, fit.waves), _CORRECTING)
        return ImageFit(fit.plane, fit.time_s, belief, found.waves, fit.agreement)

    def latest_row(self) -> np.ndarray:
        """The coefficients of the last image, with each plane's correction as it was last seen."""
        return np.concatenate([[1], self._last.belief.mean if self._last else self.usual.mean, *self._waves])

    def rows(self, fits: Sequence[ImageFit]) -> np.ndarray:
        """The coefficients of all images. Between a plane's own images its correction is interpolated."""
        times, columns = [fit.time_s for fit in fits], [np.array([(1, *fit.belief.mean) for fit in fits])]
        for number in range(len(self.planes)):
            own = [fit for fit in fits if fit.plane == number]
            waves, at = np.array([fit.waves for fit in own]), [fit.time_s for fit in own]
            columns.append(np.column_stack([np.interp(times, at, column) for column in waves.T]))
        return np.hstack(columns)

    def modelled(self, rows: np.ndarray, points: np.ndarray, is_viscera: bool) -> np.ndarray:
        """(rows, n, 3): one side's motion at (n, 3) LPS points, without the correction."""
        fields = self.transform.fields(points, is_viscera)
        return np.tensordot(rows[:, : len(fields)].astype(np.float32), fields, 1)

    def correction(self, rows: np.ndarray, points: np.ndarray, is_viscera: bool) -> np.ndarray:
        """The same for the correction. Where planes reach the same place, the nearer counts for more."""
        start, total = 1 + len(self.usual.mean), np.zeros((len(points), 3, len(rows)), np.float32)
        weights = np.zeros((len(points), 3, 3), np.float32)
        for plane in self.planes:
            side, axes = 0 if is_viscera else -1, plane.grid.axes.astype(np.float32)
            own = (
                rows[:, start:][:, plane.parts[side]][:, -2 * plane.waves[side].count :]
                .reshape(2 * len(rows), -1)
                .astype(np.float32)
            )
            within = (plane.waves[side].at(points).T @ own.T).reshape(len(points), -1, 2)
            near = (1 / (((points - plane.grid.centre) @ axes[0]) ** 2 + _CROSSING_MM**2)).astype(np.float32)
            total += near[:, None, None] * (within @ axes[1:]).swapaxes(1, 2)
            weights += near[:, None, None] * (np.eye(3) - (1 - _ACROSS) * np.outer(axes[0], axes[0]))
            start += plane.parts[-1].stop
        return np.moveaxis(np.linalg.inv(weights) @ total, 2, 0)
