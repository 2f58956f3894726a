"""Fitting a deformation to single cine frames, and calibrating what that needs: blur, intensities and noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.photometry import Photometry, residual_noise
from TR4DMRILib.imaging.point_spread import PointSpread
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.registration.fast.cine_window import CineWindow
from TR4DMRILib.registration.fast.deformation import Coefficients, Deformation, Priors, Schedule
from TR4DMRILib.registration.fast.key_frames import KeyFrame, Start, thumbnail
from TR4DMRILib.registration.objective import Objective, Stage

NOISE_GUESS = 0.08
"""As a share of the tissue signal, until a frame is registered."""


def coarse_to_fine(side: Objective) -> Sequence[Stage]:
    """Finds large motion, roughly."""
    return [*side.pyramid(20, stiffness=8)[:-1], Stage(0, 15, 4)]


def rough_fit(side: Objective) -> Sequence[Stage]:
    return [Stage(1, 40, 6), Stage(0, 10, 8)]


def close_fit(side: Objective) -> Sequence[Stage]:
    """From a start within a few millimetres. The second fine stage chooses the frame's motion blur again."""
    return [Stage(1, 60, 4), Stage(0, 2, 5), Stage(0, 1, 12)]


def thorough_fit(side: Objective) -> Sequence[Stage]:
    return [Stage(1, 20, 15), Stage(0, 4, 15), Stage(0, 1, 20)]


def correction(side: Objective) -> Sequence[Stage]:
    """From the key frames, as start and prior."""
    return [Stage(0, 10, 3)]


def extension(side: Objective) -> Sequence[Stage]:
    """As `correction`, for a frame beyond the key frames. It is as supple as `close_fit`, in a third of the time."""
    return [Stage(0, 1, 8)]


@dataclass(frozen=True)
class Fitter:
    """``noise`` is the usual residual, as a share of the tissue signal. Images are (z, y, x) on the window's grid."""

    window: CineWindow
    deformation: Deformation
    noise: float = NOISE_GUESS

    def first_look(self, image: np.ndarray) -> Start:
        """A frame's coefficients and intensities, from nothing."""
        coefficients = tuple(side.transform.zeros() for side in self.deformation.sides)
        photometry = Photometry.guessed(
            image, self.deformation.predict(coefficients), self.window.grid, self.window.imaged
        )
        return self.reshaded(image, self.solve(image, Start(coefficients, photometry), coarse_to_fine))

    def point_spread(self, sharp: Volume, image: np.ndarray, start: Start) -> PointSpread:
        """The blur that a registered frame shows. It comes before the tone curve, which would take it for contrast."""
        moved = warp(sharp, self.deformation.motion(start.coefficients, self.window.motion_grid)[0])
        return PointSpread.fitted(moved, Volume(start.photometry.signal(image), self.window.grid), self.window.covered)

    def calibrated(self, image: np.ndarray, start: Start) -> tuple[Fitter, KeyFrame]:
        """The fitter with the noise that a frame shows, and that frame with its tone curve."""
        key, covered = self.solve(image, start, rough_fit), self.window.covered
        predicted, photometry = self.gainless_prediction(key), key.photometry
        for _ in range(2):
            photometry = photometry.retoned(image, predicted, covered).reshaded(image, predicted, covered)
        noise = residual_noise(photometry.signal(image), predicted, covered & (predicted > 0.2))
        return replace(self, noise=noise), replace(key, coefficients=_gainless(key.coefficients), photometry=photometry)

    def solve(self, image: np.ndarray, start: Start, schedule: Schedule, priors: Priors | None = None) -> KeyFrame:
        fits = self.deformation.fit(start.photometry.signal(image), self.noise, start.coefficients, schedule, priors)
        coefficients, misfit = (
            tuple(fit.coefficients for fit in fits),
            self.noise * fmean(math.sqrt(2 * fit.cost) for fit in fits),
        )
        return KeyFrame(coefficients, start.photometry, thumbnail(Volume(image, self.window.grid)), misfit)

    def reshaded(self, image: np.ndarray, start: Start) -> Start:
        """The start with the shading that this frame shows, in place of the gain that the coefficients had taken up."""
        photometry = start.photometry.reshaded(image, self.gainless_prediction(start), self.window.covered)
        return Start(_gainless(start.coefficients), photometry)

    def adopted(self, start: Start, other: Deformation) -> Start:
        """Another deformation's solution, as a start for this one."""
        sides = enumerate(self.deformation.sides, start=-len(self.deformation.sides))
        coefficients = tuple(
            side.transform.adopted(other.sides[n].transform, start.coefficients[n]) for n, side in sides
        )
        return Start(coefficients, start.photometry)

    def error(self, image: np.ndarray, key: KeyFrame) -> float:
        """The mean residual over the whole window, which unlike a key's misfit compares between deformations."""
        return float(
            np.abs(self.deformation.predict(key.coefficients) - key.photometry.signal(image))[
                self.window.covered
            ].mean()
        )

    def gainless_prediction(self, start: Start) -> np.ndarray:
        return self.deformation.predict(_gainless(start.coefficients))


def without_gain(coefficients: np.ndarray) -> np.ndarray:
    return np.concatenate([coefficients[:3], np.zeros_like(coefficients[3:])])


def _gainless(coefficients: Coefficients) -> Coefficients:
    return tuple(map(without_gain, coefficients))
