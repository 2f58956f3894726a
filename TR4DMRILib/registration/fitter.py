"""Fitting a body to single cine frames, and calibrating what that needs: blur, intensities and noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.registration.body import Body, Plan, Priors, SlidingBody, SmoothBody
from TR4DMRILib.registration.layer import Layer, Stage
from TR4DMRILib.registration.masks import Outline
from TR4DMRILib.registration.motion_model import Key, Start, thumbnail
from TR4DMRILib.registration.photometry import Photometry, residual_noise
from TR4DMRILib.registration.point_spread import extra_blur
from TR4DMRILib.registration.view import View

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
    """``reference`` is normalised and parallel to the view. ``cavity`` is None where the body moves as one piece."""

    reference: Volume
    outline: Outline
    view: View
    cavity: Volume | None
    body: Body
    noise: float

    @classmethod
    def calibrated(
        cls, reference: Volume, outline: Outline, view: View, cavity: Volume | None, image: np.ndarray
    ) -> tuple[Fitter, Key]:
        """The fitter that suits one frame, best the one most like the reference, and that frame's pose."""
        body = _body(reference, outline, view, cavity)
        pose = tuple(layer.spline.zeros() for layer in body.layers)
        photometry = Photometry.guessed(image, body.predict(pose), view.grid)
        fitter = cls(reference, outline, view, cavity, body, _NOISE_GUESS)
        pose = fitter.solve(image, Start(pose, photometry), from_afar).pose

        # Blur comes before the tone curve, which would otherwise take blur for a loss of contrast.
        predicted = body.predict(pose)
        photometry = photometry.reshaded(image, predicted, view.covered)
        blur_mm = extra_blur(Volume(predicted, view.grid), photometry.signal(image), view.covered)
        if blur_mm.any():
            fitter = replace(fitter, view=replace(view, blur_mm=tuple(blur_mm.tolist()))).with_cavity(cavity)
        key = fitter.solve(image, Start(pose, photometry), roughly)

        predicted = fitter.body.predict(key.pose)
        for _ in range(2):
            photometry = photometry.retoned(image, predicted, view.covered).reshaded(image, predicted, view.covered)
        noise = residual_noise(photometry.signal(image), predicted, view.covered & (predicted > 0.2))
        return replace(fitter, noise=noise), replace(key, photometry=photometry)

    def with_cavity(self, cavity: Volume | None) -> Fitter:
        return replace(self, cavity=cavity, body=_body(self.reference, self.outline, self.view, cavity))

    def solve(self, image: np.ndarray, start: Start, plan: Plan, priors: Priors | None = None) -> Key:
        fits = self.body.fit(start.photometry.signal(image), self.noise, start.pose, plan, priors)
        pose = tuple(fit.coefficients for fit in fits)
        return Key(pose, start.photometry, thumbnail(Volume(image, self.view.grid)), fmean(fit.misfit for fit in fits))

    def reshaded(self, image: np.ndarray, start: Start) -> Start:
        """The start with the gain that this frame shows. The reference's own shading moves with the tissue."""
        return Start(start.pose, start.photometry.reshaded(image, self.body.predict(start.pose), self.view.covered))

    def adopted(self, key: Key, other: Fitter) -> Start:
        """Another fitter's solution, as a start for this one."""
        pose = []
        for n, layer in enumerate(self.body.layers, start=-len(self.body.layers)):
            grid = layer.grid.with_spacing(np.maximum(layer.grid.spacing, layer.spline.knot_mm / 2))
            pose.append(layer.spline.fitted(other.body.layers[n].moves(key.pose[n], grid), grid))
        return Start(tuple(pose), key.photometry)

    def error(self, image: np.ndarray, key: Key) -> float:
        """The mean residual over the whole view, which unlike a key's misfit compares between bodies."""
        return float(np.abs(self.body.predict(key.pose) - key.photometry.signal(image))[self.view.covered].mean())


def _body(reference: Volume, outline: Outline, view: View, cavity: Volume | None) -> Body:
    return SmoothBody(reference, view, outline) if cavity is None else SlidingBody(reference, view, outline, cavity)
