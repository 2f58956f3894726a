"""The 2D images that drove a result, each beside what the result predicts there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.quality.planes import PlanePrediction
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.reconstruction import REDRAWN
from TR4DMRILib.io.result.reader import Result, acquired_frame, acquired_planes
from TR4DMRILib.report.planes import PicturePlane

TITLES = {"acquired": "2D cine (acquired)", "predicted": "Predicted, in its contrast"}
NOTE = (
    "The cine's own planes show the latest image of each, beside what the 3D motion predicts there. Dark bands and "
    "the other plane's saturation are mostly in the acquired image alone."
)


@dataclass(frozen=True)
class CinePlane:
    """For each frame of the player, ``frames`` has the one whose image is shown. ``stacks`` has those as uint8."""

    plane: PicturePlane
    frames: list[int]
    stacks: dict[str, np.ndarray]


def cine_planes(result: Result, shown: Sequence[int]) -> list[CinePlane]:
    """There are none for a result that no 2D cine drove."""
    planes = acquired_planes(result)
    redrawn = result.volume(REDRAWN) if planes else result.reference

    def drawn(plane: tuple[Grid, np.ndarray]) -> CinePlane:
        grid, own = plane
        frames = own[np.maximum(np.searchsorted(own, shown, side="right") - 1, 0)]
        distinct, places = np.unique(frames, return_inverse=True)
        prediction = PlanePrediction(redrawn, result.model, result.weights[distinct], grid)
        acquired = np.array([image.array[0] for n in distinct if (image := acquired_frame(result, int(n)))])
        predicted = np.array([prediction.image(prediction.motion(result.weights[n])[0]).array[0] for n in distinct])
        tissue = predicted > predicted.mean()
        stacks = {}
        for name, stack in zip(TITLES, (acquired, predicted), strict=True):
            stack = stack - min(float(np.percentile(stack[0], 1)), 0)
            white = 2.2 * stack[tissue].mean() if tissue.any() else 1
            stacks[name] = np.clip(stack * (255 / (white or 1)) + 0.5, 0, 255).astype(np.uint8)[places]
        return CinePlane(_picture(grid), frames.tolist(), stacks)

    return list(ordered_map(drawn, planes))


def _picture(grid: Grid) -> PicturePlane:
    def letter(direction: np.ndarray) -> str:
        axis = int(np.abs(direction).argmax())
        return ("RL", "AP", "IS")[axis][int(direction[axis] > 0)]

    across, down, right = grid.axes
    name = ("Sagittal", "Coronal", "Axial")[int(np.abs(across).argmax())]
    is_oblique = np.abs(across).max() < np.cos(np.radians(5))
    letters = "".join(map(letter, (-right, right, -down, down)))
    return PicturePlane(f"Oblique {name.lower()}" if is_oblique else name, letters, grid)
