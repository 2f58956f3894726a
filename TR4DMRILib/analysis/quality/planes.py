"""What a driven result predicts in one plane of a 2D cine, and the checks of that against the plane's images."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from TR4DMRILib.analysis.quality.checker import QualityChecker
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.fields import resample_field
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.imaging.warp import Warper
from TR4DMRILib.registration.observation import Observation, slab

_BAND_MM, _DIM = 2.5, 0.15
"""The width of the finest dark band, and the share of the tissue signal below which no band can be seen."""
_FEWEST_FOR_BANDS = 5
_IN_ALL_FRAMES = ("local_shift_mm", "lung_residual")


class PlanePrediction:
    """The ``reference``, in the cine's contrast, as a ``plane`` (1, rows, columns) would show it.

    ``weights`` (frames, modes) are all that will be asked for.
    """

    def __init__(self, reference: Volume, model: MotionModel, weights: np.ndarray, plane: Grid) -> None:
        def within(part: SlidingField) -> SlidingField:
            return SlidingField(resample_field(part.viscera, plane), resample_field(part.wall, plane), part.surface)

        self.plane, self._model = plane, MotionModel(within(model.mean), tuple(map(within, model.modes)))
        extremes = [weights[pick(weights[:, 0])] for pick in (np.argmin, np.argmax)] if weights.size else [()]
        moves = np.array([self._model.field(each).vectors.reshape(-1, 3) @ plane.axes.T for each in extremes])
        low, high = np.percentile(moves, (0.5, 99.5), axis=(0, 1))
        self.slab = coarsen(reference, slab(plane, low - plane.spacing[0], high + plane.spacing[0]))
        self._warper = Warper(Observation.of_plane(plane).blurred(self.slab))

    def motion(self, weights: np.ndarray) -> tuple[Field, Volume | None]:
        """The field in the plane, and the mask of what slides there."""
        sides = self._model.sides(weights)
        return sides.joined(), sides.surface and Volume(sides.viscera_on(self.plane), self.plane)

    def image(self, motion: Field) -> Volume:
        return self._warper(motion, self.plane)


class PlaneChecker:
    """The common checks, on one plane. ``keys`` are the weights and the images of some of its frames.

    ``reference`` is the result's own, and ``offset`` takes the patient on the couch to it.

    Dark bands and the saturation from a crossing plane stand still in the room, and are divided out. That would also
    hide a fault that all frames share, so the key images are checked once more as they are.
    """

    def __init__(
        self, prediction: PlanePrediction, reference: Volume, offset: np.ndarray,
        keys: Sequence[tuple[np.ndarray, Volume]],
    ) -> None:  # fmt: skip
        self._prediction, self._offset, self._keys, grid = prediction, offset.astype(np.float32), keys, reference.grid
        moved = Volume(reference.array, Grid.centred(grid.shape, grid.spacing, grid.centre - offset, grid.axes))
        self._checker = QualityChecker(Reconstruction("guide", Settings(), moved, (), (), {}))
        self._gain = np.ones(prediction.plane.shape, np.float32)
        if len(keys) >= _FEWEST_FOR_BANDS:
            predicted = np.array([prediction.image(prediction.motion(weights)[0]).array for weights, _ in keys])
            acquired = np.array([image.array for _, image in keys])
            acquired *= predicted.mean() / acquired.mean()
            floor = np.square(_DIM * predicted[predicted > predicted.mean()].mean())
            shared, own = (
                blurred(Volume(np.mean(predicted * each, axis=0), prediction.plane), _BAND_MM / 2).array + floor
                for each in (acquired, predicted)
            )
            self._gain = shared / own

    def measure(self, weights: np.ndarray, image: Volume) -> dict[str, float | None]:
        found = self._measured(weights, image, self._gain)
        # No plane is expected to show both domes.
        return {k: value for k, value in found.items() if value is not None or "diaphragm" not in k} | self._shared

    @functools.cached_property
    def _shared(self) -> dict[str, float | None]:
        if len(self._keys) < _FEWEST_FOR_BANDS:
            return {}
        each = [self._measured(weights, image, np.ones_like(self._gain)) for weights, image in self._keys[::2]]
        return {f"redrawn_{name}": min(found.get(name) or 0 for found in each) for name in _IN_ALL_FRAMES}

    def _measured(self, weights: np.ndarray, image: Volume, gain: np.ndarray) -> dict[str, float | None]:
        motion, cavity = self._prediction.motion(weights)
        predicted = self._prediction.image(motion)
        images = {"t1": predicted.with_array(predicted.array * gain)}
        return self._checker.measure(Frame(images, Field(motion.vectors - self._offset, motion.grid), image, cavity))
