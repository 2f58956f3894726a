"""What has been done to a target by hand. It is stored apart from what is computed, and so outlives that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from TR4DMRILib.analysis.trust.surface import cropped
from TR4DMRILib.analysis.tumour.targets import Target, target_paths
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.imaging.masks import moved
from TR4DMRILib.io.read import read_series, read_volume

Place = int | Literal["reference"]
ADDED, REMOVED = 1, 2


@dataclass(frozen=True)
class Edits:
    """``contours`` are the corrections as they were drawn, on windows of the reference's grid.

    ``itv_changes`` marks the voxels `ADDED` to the ITV and `REMOVED` from it. ``new_itv`` has just been drawn.
    """

    contours: Mapping[Place, Volume] = field(default_factory=dict)
    itv_changes: Volume | None = None
    new_itv: Volume | None = None

    @classmethod
    def of(cls, target: Target) -> Edits:
        paths, places = target_paths(target.result, target.name), target.record.get("corrected", [])
        masks = list(read_series(paths["corrections"])) if places else []
        if len(masks) != len(places) or not all(mask.array.any() for mask in masks):
            raise InputError(paths["corrections"], "it is damaged", "Track the target again from a seed or a mask")
        contours = {place: cropped(mask, 0) for place, mask in zip(places, masks, strict=True)}
        return cls(contours, read_volume(paths["itv_changes"]) if target.is_itv_edited else None)

    def contours_as_series(self, lattice: Grid) -> Series:
        """All on one window, in the order of ``contours``."""
        masks = list(self.contours.values())
        starts = np.rint([lattice.to_index(mask.grid.origin) for mask in masks]).astype(int)
        low, high = starts.min(axis=0), (starts + [mask.grid.shape for mask in masks]).max(axis=0)
        return Series(
            lambda n: moved(masks[n].array, starts[n] - low, high - low), len(masks), lattice.window(low, high)
        )

    def edited_itv(self, swept: Volume) -> tuple[Volume, Volume | None]:
        """The ITV, and its changes if it has any. A change stands until a new ITV undoes it, needed or not."""
        earlier = np.zeros(swept.grid.shape, np.uint8) if self.itv_changes is None else self.itv_changes.array
        added, removed = earlier == ADDED, earlier == REMOVED
        if self.new_itv is not None:
            drawn = self.new_itv.array
            added, removed = drawn & (added | ~swept.array), ~drawn & (removed | swept.array)
        changes = swept.with_array(np.uint8(ADDED) * added + np.uint8(REMOVED) * removed)
        return swept.with_array((swept.array | added) & ~removed), changes if changes.array.any() else None
