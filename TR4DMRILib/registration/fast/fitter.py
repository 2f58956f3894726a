"""Fitting a body to single cine frames, and calibrating what that needs: blur, intensities and noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.photometry import Photometry, residual_noise
from TR4DMRILib.imaging.point_spread import extra_blur
from TR4DMRILib.registration.fast.cine_window import CineWindow
from TR4DMRILib.registration.fast.deformation import Body, Plan, Priors, SlidingBody, SmoothBody
from TR4DMRILib.registration.fast.motion_model import KeyFrame, Start, thumbnail
from TR4DMRILib.registration.layer import Layer, Stage

_NOISE_GUESS = 0.08


def from_afar(layer: Layer) -> Sequence[Stage]:
    """Finds large motion, roughly."""
    return [*layer.pyramid(20, stiffness=8)[:-1], Stage(0, 15, 4)]


def roughly(layer: Layer) -> Sequence[Stage]:
    return [Stage(1, 40, 6), Stage(0, 10, 8)]


def closely(layer: Layer) -> Sequence[Stage]:
    """From a start within a few millimetres. The second fine stage chooses the frame's motion blur again."""
    return [Stage(1, 20, 6), Stage(0, 2, 5), Stage(0, 1, 10)]


def thoroughly(layer: Layer) -> Sequence[Stage]:
    return [Stage(1, 20, 15), Stage(0, 4, 15), Stage(0, 1, 20)]


def correction(layer: Layer) -> Sequence[Stage]:
    """From the motion model, as start and prior."""
    return [Stage(0, 10, 4)]


@dataclass(frozen=True)
class Fitter:
    """``reference`` is normalised and parallel to the window. ``cavity`` is None where the body moves as one piece."""

    reference: Volume
    outline: Outline
    window: CineWindow
    cavity: Volume | None
    body: Body
    noise: float

    @classmethod
    def calibrated(
        cls, reference: Volume, outline: Outline, window: CineWindow, cavity: Volume | None, image: np.ndarray
    ) -> tuple[Fitter, KeyFrame]:
        """The fitter that suits one frame, best the one most like the reference, and that frame's pose."""
        body = _body(reference, outline, window, cavity)
        pose = tuple(layer.spline.zeros() for layer in body.layers)
        photometry = Photometry.guessed(image, body.predict(pose), window.grid)
        fitter = cls(reference, outline, window, cavity, body, _NOISE_GUESS)
        pose = fitter.solve(image, Start(pose, photometry), from_afar).pose

        # Blur comes before the tone curve, which would otherwise take blur for a loss of contrast.
        predicted = body.predict(pose)
        photometry = photometry.reshaded(image, predicted, window.covered)
        blur_mm = extra_blur(Volume(predicted, window.grid), photometry.signal(image), window.covered)
        if blur_mm.any():
            fitter = replace(fitter, window=replace(window, blur_mm=tuple(blur_mm.tolist()))).with_cavity(cavity)
        key = fitter.solve(image, Start(pose, photometry), roughly)

        predicted = fitter.body.predict(key.pose)
        for _ in range(2):
            photometry = photometry.retoned(image, predicted, window.covered).reshaded(image, predicted, window.covered)
        noise = residual_noise(photometry.signal(image), predicted, window.covered & (predicted > 0.2))
        return replace(fitter, noise=noise), replace(key, photometry=photometry)

    def with_cavity(self, cavity: Volume | None) -> Fitter:
        return replace(self, cavity=cavity, body=_body(self.reference, self.outline, self.window, cavity))

    def solve(self, image: np.ndarray, start: Start, plan: Plan, priors: Priors | None = None) -> KeyFrame:
        fits = self.body.fit(start.photometry.signal(image), self.noise, start.pose, plan, priors)
        pose = tuple(fit.coefficients for fit in fits)
        return KeyFrame(
            pose, start.photometry, thumbnail(Volume(image, self.window.grid)), fmean(fit.misfit for fit in fits)
        )

    def reshaded(self, image: np.ndarray, start: Start) -> Start:
        """The start with the gain that this frame shows. The reference's own shading moves with the tissue."""
        return Start(start.pose, start.photometry.reshaded(image, self.body.predict(start.pose), self.window.covered))

    def adopted(self, key: KeyFrame, other: Fitter) -> Start:
        """Another fitter's solution, as a start for this one."""
        pose = []
        for n, layer in enumerate(self.body.layers, start=-len(self.body.layers)):
            grid = layer.grid.with_spacing(np.maximum(layer.grid.spacing, layer.spline.knot_mm / 2))
            pose.append(layer.spline.fitted(other.body.layers[n].moves(key.pose[n], grid), grid))
        return Start(tuple(pose), key.photometry)

    def error(self, image: np.ndarray, key: KeyFrame) -> float:
        """The mean residual over the whole cine, which unlike a key's misfit compares between bodies."""
        return float(np.abs(self.body.predict(key.pose) - key.photometry.signal(image))[self.window.covered].mean())


def _body(reference: Volume, outline: Outline, window: CineWindow, cavity: Volume | None) -> Body:
    return SmoothBody(reference, window, outline) if cavity is None else SlidingBody(reference, window, outline, cavity)
