"""The enhanced demons of Li 2018: a symmetric force on three levels, with a pseudo force on the coarsest."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from TR4DMRILib.anatomy.body_wall import filled_body
from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.settings import Settings, setting
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coverage import completed, unseen
from TR4DMRILib.imaging.fields import compose, resample_field
from TR4DMRILib.imaging.masks import mask_on
from TR4DMRILib.imaging.photometry import Photometry, normalised
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.imaging.shading import flattened
from TR4DMRILib.imaging.warp import resample, warp
from TR4DMRILib.registration.demons.kernels import demons_force, displace, smooth

LEVELS_MM = (8.0, 4.0, 2.0)
"""The voxel sizes of the three levels, as in Li 2018."""
_FINEST_SHARE = 0.7
"""A level whose voxels are under this share of the reference's has no detail to add, and is skipped."""
_TISSUE = 0.5
"""The normalised intensity of soft tissue. Air is 0, and fat in T1 is near 1."""
_PATIENCE = 6
"""The stopping rule looks back this many iterations, since one step's change can be near zero by chance."""


@dataclass(frozen=True, kw_only=True)
class DemonsSettings(Settings):
    """The symbols are those of Li 2018. The paper does not give ``sigma`` or a limit on iterations."""

    pseudo_force: bool = setting(True, "Add the pseudo force on the coarse level")
    alpha: float = setting(0.4, "Normalisation of the demons force (Eq. 1)", within=(0.05, 5))
    beta: float = setting(1.0, "Strength of the pseudo force (Eq. 3)", within=(0, 10))
    weight_lr: float = setting(1.0, "Left-right weight of the pseudo force (Eq. 2)", within=(0, 1))
    weight_ap: float = setting(1.0, "Front-back weight of the pseudo force (Eq. 2)", within=(0, 1))
    weight_si: float = setting(1.0, "Head-foot weight of the pseudo force (Eq. 2)", within=(0, 1))
    sigma: float = setting(1.6, "Gaussian that smooths the field in each iteration, in voxels", within=(0.3, 10))
    tolerance: float = setting(1e-4, "A level stops once its mean difference changes by less", within=(0, 1))
    iterations: int = setting(100, "Most iterations on a level", within=(1, 10_000))


class _Reference:
    """The reference without its coil shading, which would otherwise travel with the tissue, on each level.

    ``known`` masks what was imaged, unless all was. ``target`` shows whether zeros in the reference cut the body.
    """

    def __init__(self, reference: Volume, target: Volume) -> None:
        image, self.known = completed(reference, target)
        self.image = image.with_array(normalised(flattened(image).array))
        self.body = filled_body(Outline.of(self.image).body)
        finest = reference.grid.spacing[np.array(reference.grid.shape) > 1].min()
        self.pyramid = {
            spacing: _at_level(self.image, spacing)
            for spacing in LEVELS_MM
            if spacing == LEVELS_MM[0] or spacing > _FINEST_SHARE * finest
        }

    def supplies(self, field: Field, grid: Grid) -> np.ndarray:
        """The boolean (z, y, x) voxels of ``grid`` that the field fills from what was imaged."""
        return np.ones(grid.shape, bool) if self.known is None else warp(self.known, field, grid).array > 0.5


class DemonsEngine:
    """Registers one reference to any number of targets of the same contrast, volumes or single slices.

    ``log`` gains one JSON-ready item for each target: a list of its levels, each with spacing, iterations, seconds,
    the mean voxel intensity difference (VID) before and after, and why it stopped.
    """

    def __init__(self, reference: Volume, settings: DemonsSettings | None = None) -> None:
        self.settings = settings or DemonsSettings()
        self.log: list[list[dict[str, Any]]] = []
        self._given = reference
        self._reference: _Reference | None = None

    def register(self, target: Volume, progress: Progress = SILENT) -> Field:
        """The field, on the target's grid, that deforms the reference onto ``target``."""
        *_, field = self.levels(target, progress)
        return field

    def levels(self, target: Volume, progress: Progress = SILENT) -> Iterator[Field]:
        """The field so far after each level, on the target's grid. Each level adds a field of its own (Eq. 4)."""
        covered = self._given.grid.contains(target.grid.points())
        if not covered.any():
            raise InputError(target.source.label, "it does not overlap the breath-hold", "Use images of one scan")
        imaged = ~unseen(target, self._given)
        covered &= imaged
        if not covered.any():
            raise InputError(target.source.label, "it is blank where the breath-hold is", "Use images of one scan")
        reference = self._reference = self._reference or _Reference(self._given, target)
        image = np.asarray(target.array, np.float32)
        blurry = _blurred(reference.image, target.grid.spacing)
        total = Field.zero(target.grid.with_spacing(LEVELS_MM[0]))
        predicted = resample(blurry, target.grid).array
        photometry = Photometry.guessed(image, predicted, target.grid, imaged)
        bodies = [mask_on(body, target.grid).array for body in (reference.body, filled_body(Outline.of(target).body))]
        records: list[dict[str, Any]] = []
        self.log.append(records)
        count = len(reference.pyramid)
        for level, (spacing, moving) in enumerate(reference.pyramid.items()):
            start = time.perf_counter()
            seen = covered & reference.supplies(total, target.grid)
            if level:
                predicted = warp(blurry, total, target.grid).array
                photometry = photometry.reshaded(image, predicted, seen)
            # What is expected stands in for what was not imaged, so that blurring draws no edge along the zeros.
            signal = target.with_array(np.where(imaged, photometry.signal(image), predicted))
            grid = target.grid.with_spacing(spacing)
            step, record = self._solve(
                warp(moving, total, grid).array,
                resample(_at_level(signal, spacing), grid, cubic=True),
                mask_on(target.with_array((bodies[0] | bodies[1]) & seen), grid).array,
                pseudo=self.settings.pseudo_force and level == 0,
                progress=progress.part(level / count, (level + 1) / count),
            )
            is_last = level == count - 1
            total = compose(resample_field(step, target.grid) if is_last else step, total)
            records.append({"spacing_mm": spacing, **record, "seconds": round(time.perf_counter() - start, 3)})
            yield resample_field(total, target.grid)

    def _solve(
        self, moving: np.ndarray, static: Volume, region: np.ndarray, *, pseudo: bool, progress: Progress
    ) -> tuple[Field, dict[str, Any]]:
        """One level's field and log. ``moving`` and the boolean ``region`` are (z, y, x), on the grid of ``static``."""
        settings, grid = self.settings, static.grid
        gaussian = _gaussian(settings.sigma, int(np.ceil(3 * settings.sigma)))
        along_axes = grid.axes * (np.array(grid.shape) > 1)[:, None]
        weights = along_axes * (settings.weight_lr, settings.weight_ap, settings.weight_si) @ along_axes.T
        voxels = int(region.sum()) or 1
        field = np.zeros((3, *grid.shape), np.float32)
        moved, best, history = moving, field, list[float]()
        while True:
            progress.update(len(history) / (settings.iterations + 1), "Registering")
            force, difference = demons_force(moved, static.array, region, settings.alpha)
            history.append(difference / voxels)
            if history[-1] == min(history):
                best = field
            settled = (
                len(history) > _PATIENCE and min(history[:-_PATIENCE]) - min(history) < _PATIENCE * settings.tolerance
            )
            if settled or len(history) > settings.iterations:
                break
            field = field + force
            if pseudo:
                field += pseudo_force(force, field, np.abs(moved - static.array) * region, weights, settings.beta)
            field = smooth(field, gaussian)
            moved = displace(moving, field)
        record = {
            "pseudo_force": pseudo,
            "iterations": len(history) - 1,
            "vid_before": round(history[0], 6),
            "vid_after": round(min(history), 6),
            "stopped_by": "tolerance" if settled else "iterations",
        }
        return Field(np.tensordot(best, grid.steps.astype(np.float32), (0, 0)), grid), record


def pseudo_force(
    force: np.ndarray, accumulated: np.ndarray, difference: np.ndarray, weights: np.ndarray, beta: float
) -> np.ndarray:
    """What Li 2018, Eq. 3, adds to ``force``: Eq. 2, scaled so that its peak is ``beta`` times that of the force.

    Each voxel takes the ``accumulated`` force of its 124 neighbours, in proportion to its own intensity
    ``difference``. ``weights`` is the directional factor, as a 3 x 3 matrix on the array's axes. The forces and the
    result are (3, z, y, x), in voxels, and ``difference`` is (z, y, x).
    """
    cube = _gaussian(1.0, 2)
    neighbours = smooth(accumulated, cube) - cube[2] ** 3 * accumulated
    pseudo = np.tensordot(weights.astype(np.float32), neighbours, 1) * difference
    peak, pseudo_peak = (np.linalg.norm(vectors, axis=0).max() for vectors in (force, pseudo))
    return pseudo * (beta * peak / pseudo_peak) if pseudo_peak > 0 else pseudo


def _gaussian(sigma: float, radius: int) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return (weights / weights.sum()).astype(np.float32)


def _blurred(volume: Volume, spacing: float | np.ndarray) -> Volume:
    """Without the detail that voxels of this size cannot hold."""
    return blurred(volume, 0.5 * np.sqrt(np.maximum(spacing**2 - volume.grid.spacing**2, 0)), spacing / 2)


def _at_level(volume: Volume, spacing: float) -> Volume:
    return _blurred(volume.with_array(_TISSUE * volume.array), spacing)
