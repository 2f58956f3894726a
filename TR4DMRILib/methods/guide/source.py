"""The earlier result whose model is driven: that model, how well it is known, and the images that go along with it."""

from __future__ import annotations

import functools
import os

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.imaging.deformed import Composed, Deformed, Deformer
from TR4DMRILib.imaging.fields import field_at
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.motion_model import principal_modes
from TR4DMRILib.imaging.photometry import TISSUE_FROM, normalised
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.imaging.shading import flattened
from TR4DMRILib.imaging.warp import EDGE_REACH_MM, sample
from TR4DMRILib.io.images.stored_image import checksum
from TR4DMRILib.io.result.reader import RECORD_FILE, Result, for_cropping

_MOST_VOXELS = 400_000
_LEAST_BREATH_MM = 1.0
_BODY_POINTS = 2000
_UNSTATED = (1.5, 0.25)
"""The radius of a result that states none: this many millimetres, and this share of the motion."""


class ModelSource:
    """``frames`` are those that teach the model, and ``weights`` theirs. ``doubts`` apply to every driven frame."""

    def __init__(self, result: Result | str | os.PathLike[str]) -> None:
        self.result = result = result if isinstance(result, Result) else Result(result)
        self.model, self.weights, self.frames = result.model, result.weights, np.arange(len(result.frames))
        self.warnings, self.doubts = list[str](), list[str]()
        verdicts = np.array([frame.verdict for frame in result.frames])
        sound = np.flatnonzero(verdicts != "fail")
        if len(sound) < len(verdicts) and len(sound) >= max(2, len(verdicts) / 2):
            self.frames, count = sound, len(verdicts) - len(sound)
            self.model, self.weights = principal_modes(
                lambda n: result.motion(int(sound[n])), len(sound), result.reference, self.model.surface
            )
            self.warnings.append(
                f"{count} of the source's {len(verdicts)} frames failed, and were left out of the model."
            )
        elif len(sound) < len(verdicts):
            self.doubts.append("The model comes from a result whose frames mostly failed. Read that result's report")
        if count := int(np.count_nonzero(verdicts == "review")):
            self.warnings.append(
                f"{count} of the source's {len(verdicts)} frames need review. Their faults are in the model."
            )
        is_known = np.isfinite(self.weights).all(axis=1)
        self.frames, self.weights = self.frames[is_known], self.weights[is_known]
        if not self.model.modes or np.percentile(self.breath_mm(self.body), 99) < _LEAST_BREATH_MM:
            raise InputError(
                result.folder, "it shows no breathing, so it gives no motion model", "Give the result of a 4D scan"
            )

    @property
    def origin(self) -> Source:
        """As the first of the new result's inputs, which hands on the patient and the frame of reference."""
        folder = self.result.folder
        return Source(str(folder), lambda: checksum([folder / RECORD_FILE]), self.result.dicom_source)

    @functools.cached_property
    def signal(self) -> Volume:
        """The reference without shading, with air at 0 and tissue near 1."""
        flat = flattened(as_signal(self.result.reference))
        return flat.with_array(normalised(flat.array))

    @functools.cached_property
    def solid(self) -> Volume:
        """The share of the reference nearby that is neither lung nor air."""
        coarse = blurred(self.signal, 3, 6)
        return blurred(coarse.with_array(coarse.array > TISSUE_FROM), 12, 12)

    @functools.cached_property
    def body(self) -> np.ndarray:
        """(n, 3) points all over the reference's body, as far as the model reaches."""
        coarse = blurred(as_signal(self.result.reference), 4, 8)
        inside = normalised(coarse.array) > TISSUE_FROM
        if self.model.surface is not None:
            inside |= sample(self.model.surface, coarse.grid.points()) < 0
        points = coarse.grid.to_world(np.argwhere(inside))
        modelled = points[self.model.grid.contains(points)]
        return np.random.default_rng(0).permutation(modelled if len(modelled) else points)[:_BODY_POINTS]

    def grid(self, offset: np.ndarray) -> Grid:
        """For the new result's motion: the model's own, moved to where the patient lies, and not needlessly fine."""
        own = grid = self.model.grid
        spacing = own.spacing.min()
        while np.prod(grid.shape) > _MOST_VOXELS:
            spacing *= 1.05
            grid = own.with_spacing(np.maximum(own.spacing, spacing))
        return Grid.centred(grid.shape, grid.spacing, grid.centre - offset, grid.axes)

    def breath_mm(self, points: np.ndarray) -> np.ndarray:
        """How far the first mode moves (..., 3) points, from the source's least to its greatest weight."""
        mode, inside = self.model.modes[0], self.model.mean.holds(points)
        vectors = np.where(inside[..., None], field_at(mode.viscera, points), field_at(mode.wall, points))
        return np.linalg.norm(vectors, axis=-1) * np.float32(np.ptp(self.weights[:, 0]))

    def beyond(self, depths: np.ndarray) -> np.ndarray:
        """How far weights of the first mode lie outside the source's, as a share of their range."""
        known = self.weights[:, 0]
        return np.abs(depths - np.clip(depths, known.min(), known.max())) / np.ptp(known)

    def radii(self, points: np.ndarray, depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The source's own radius at (..., 3) points in three of its frames, and their (n, 3) shares for n depths."""
        order = np.argsort(self.weights[:, 0])
        known = self.weights[order, 0]
        chosen = [0, int(np.abs(known - (known[0] + known[-1]) / 2).argmin()), len(known) - 1]
        shares = np.column_stack([np.interp(depths, known[chosen], row) for row in np.eye(3)])

        def radius(frame: int) -> np.ndarray:
            if self.result.has_uncertainty:
                return sample(self.result.uncertainty(frame), points)
            return _UNSTATED[0] + _UNSTATED[1] * np.linalg.norm(field_at(self.result.motion(frame), points), axis=-1)

        return np.array([radius(int(self.frames[order[n]])) for n in chosen]), shares

    def images(self, motion: Field) -> dict[str, Deformed]:
        """The reference and each carried image, as ``motion`` deforms them."""
        result, reference = self.result, self.result.reference
        found = {result.schema.main: Deformed(Deformer(reference, reach_mm=EDGE_REACH_MM, later=True), motion)}
        for name in result.schema.names("carried"):
            first = for_cropping(result, name, 0)
            if isinstance(first, Deformed):
                moving, link = (
                    (first.field.first, first.field.then) if isinstance(first.field, Composed) else (first.field, None)
                )
                if np.array_equal(moving.vectors, result.motion(0).vectors):
                    found[name] = Deformed(first.deformer, motion if link is None else Composed(motion, link))
                    continue
            # Only its frames are stored, so the one that has moved least is taken back to the reference.
            sharp = result.move(result.series(name)[self._stillest], self._stillest, "reference", labels=False)
            found[name] = Deformed(Deformer(sharp, reach_mm=EDGE_REACH_MM, later=True), motion)
        return found

    @functools.cached_property
    def _stillest(self) -> int:
        fields = np.array([field_at(part.viscera, self.body) for part in (self.model.mean, *self.model.modes)])
        moved = (fields[0] + np.tensordot(weights, fields[1:], 1) for weights in self.weights)
        return int(self.frames[np.argmin([np.linalg.norm(each, axis=1).mean() for each in moved])])
