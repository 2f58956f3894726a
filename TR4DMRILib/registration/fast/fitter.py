"""Fitting a body to single cine frames, and calibrating what that needs: blur, intensities and noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.photometry import Photometry, residual_noise
from TR4DMRILib.imaging.point_spread import PointSpread
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.registration.fast.cine_window import CineWindow
from TR4DMRILib.registration.fast.deformation import Body, Plan, Pose, Priors
from TR4DMRILib.registration.fast.motion_model import KeyFrame, Start, thumbnail
from TR4DMRILib.registration.layer import Layer, Stage

_NOISE_GUESS = 0.08
"""As a share of the tissue signal, until a frame is registered."""


def from_afar(layer: Layer) -> Sequence[Stage]:
    """Finds large motion, roughly."""
    return [*layer.pyramid(20, stiffness=8)[:-1], Stage(0, 15, 4)]


def roughly(layer: Layer) -> Sequence[Stage]:
    return [Stage(1, 40, 6), Stage(0, 10, 8)]


def closely(layer: Layer) -> Sequence[Stage]:
    """From a start within a few millimetres. The second fine stage chooses the frame's motion blur again."""
    return [Stage(1, 20, 6), Stage(0, 2, 5), Stage(0, 1, 15)]


def thoroughly(layer: Layer) -> Sequence[Stage]:
    return [Stage(1, 20, 15), Stage(0, 4, 15), Stage(0, 1, 20)]


def correction(layer: Layer) -> Sequence[Stage]:
    """From the motion model, as start and prior."""
    return [Stage(0, 10, 4)]


def extension(layer: Layer) -> Sequence[Stage]:
    """As `correction`, for a frame beyond what the model has seen. It comes near `closely` in a third of the time."""
    return [Stage(0, 2, 8)]


@dataclass(frozen=True)
class Fitter:
    """``noise`` is the usual residual, as a share of the tissue signal. Images are (z, y, x) on the window's grid."""

    window: CineWindow
    body: Body
    noise: float = _NOISE_GUESS

    def first_look(self, image: np.ndarray) -> Start:
        """A frame's pose and intensities, from nothing."""
        pose = tuple(layer.spline.zeros() for layer in self.body.layers)
        photometry = Photometry.guessed(image, self.body.predict(pose), self.window.grid, self.window.imaged)
        return self.reshaded(image, self.solve(image, Start(pose, photometry), from_afar))

    def point_spread(self, sharp: Volume, image: np.ndarray, start: Start) -> PointSpread:
        """The blur that a registered frame shows. It comes before the tone curve, which would take it for contrast."""
        moved = warp(sharp, self.body.motion(start.pose, self.window.motion_grid)[0])
        return PointSpread.fitted(moved, Volume(start.photometry.signal(image), self.window.grid), self.window.covered)

    def calibrated(self, image: np.ndarray, start: Start) -> tuple[Fitter, KeyFrame]:
        """The fitter with the noise that a frame shows, and that frame with its tone curve."""
        key, covered = self.solve(image, start, roughly), self.window.covered
        predicted, photometry = self._without_gain(key), key.photometry
        for _ in range(2):
            photometry = photometry.retoned(image, predicted, covered).reshaded(image, predicted, covered)
        noise = residual_noise(photometry.signal(image), predicted, covered & (predicted > 0.2))
        return replace(self, noise=noise), replace(key, pose=_gainless(key.pose), photometry=photometry)

    def solve(self, image: np.ndarray, start: Start, plan: Plan, priors: Priors | None = None) -> KeyFrame:
        fits = self.body.fit(start.photometry.signal(image), self.noise, start.pose, plan, priors)
        pose, misfit = tuple(fit.coefficients for fit in fits), fmean(fit.misfit for fit in fits)
        return KeyFrame(pose, start.photometry, thumbnail(Volume(image, self.window.grid)), misfit)

    def reshaded(self, image: np.ndarray, start: Start) -> Start:
        """The start with the shading that this frame shows, in place of the gain that the pose had taken up."""
        photometry = start.photometry.reshaded(image, self._without_gain(start), self.window.covered)
        return Start(_gainless(start.pose), photometry)

    def adopted(self, start: Start, other: Body) -> Start:
        """Another body's solution, as a start for this one."""
        pose = []
        for n, layer in enumerate(self.body.layers, start=-len(self.body.layers)):
            grid = layer.grid.with_spacing(np.maximum(layer.grid.spacing, layer.spline.knot_mm / 2))
            pose.append(layer.spline.fitted(other.layers[n].moves(start.pose[n], grid), grid))
        return Start(tuple(pose), start.photometry)

    def error(self, image: np.ndarray, key: KeyFrame) -> float:
        """The mean residual over the whole window, which unlike a key's misfit compares between bodies."""
        return float(np.abs(self.body.predict(key.pose) - key.photometry.signal(image))[self.window.covered].mean())

    def _without_gain(self, start: Start) -> np.ndarray:
        return self.body.predict(_gainless(start.pose))


def _gainless(pose: Pose) -> Pose:
    return tuple(np.concatenate([part[:3], np.zeros_like(part[3:])]) for part in pose)
