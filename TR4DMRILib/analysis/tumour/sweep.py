"""The volumes that a target sweeps: in its frames, and on the straight way from each to the next."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from TR4DMRILib.analysis.tumour.carrying import Carried, Voxels
from TR4DMRILib.analysis.tumour.ptv import with_margins
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import moved

_STEP_VOXELS = 0.6
_RADIUS_STEP = 1.1
_WIDEST_MM = 50.0
_FRAMES_PER_DROP = 1000


class Sweep:
    """On ``grid``, the smallest window of the reference's that holds all frames' masks.

    Frames without a share of the time are left out of every volume, and the way passes them by. The last
    of ``cyclic`` frames leads to the first.
    """

    def __init__(self, frames: Sequence[Carried], time_shares: np.ndarray, reference: Grid, cyclic: bool) -> None:
        self._masks, self._time_shares, self._reference = [each.voxels() for each in frames], time_shares, reference
        start = np.min([mask.start for mask in self._masks], axis=0)
        stop = np.max([mask.start + mask.shape for mask in self._masks], axis=0)
        self._start = np.clip(start, 0, np.array(reference.shape) - 1)
        self.grid = reference.window(self._start, np.clip(stop, self._start + 1, reference.shape))
        self._kept = np.flatnonzero(time_shares).tolist()
        self._occupancy, self._counts = np.zeros(self.grid.shape), np.zeros(self.grid.shape, np.int32)
        self.leaves_image = False
        for frame in self._kept:
            mask = self.mask(frame)
            self._occupancy[mask] += time_shares[frame]
            self._counts += mask
            self.leaves_image |= bool(mask.sum() < np.bitwise_count(self._masks[frame].bits).sum())
        pairs = itertools.pairwise([*self._kept, *self._kept[:cyclic]])
        self._ways = {(a, b): self._way(frames[a], frames[b]) for a, b in pairs}

    def mask(self, frame: int) -> np.ndarray:
        return self._masks[frame].on(self._start, self.grid.shape)

    @property
    def occupancy(self) -> Volume:
        return self._whole(self._occupancy.astype(np.float32))

    @property
    def itv(self) -> Volume:
        return self._whole(self._swept(self._kept))

    def frames_outside(self, volume: Volume) -> list[int]:
        """The frames that count, and of whose mask a volume on the reference's grid lacks a part."""
        held = moved(volume.array, -self._start, self.grid.shape)
        return [frame for frame in self._kept if not held[self.mask(frame)].all()]

    def grown(self, radii_mm: np.ndarray) -> Volume:
        """The ITV with each frame grown by its radius, up to 50 mm. Radii within 10% count as the largest of them."""
        union, radii = np.zeros(self._reference.shape, bool), np.minimum(radii_mm, _WIDEST_MM)
        waiting = sorted(self._kept, key=lambda frame: radii[frame])
        while waiting:
            radius = radii[waiting[-1]]
            alike = {waiting.pop() for _ in range(np.sum(radii[waiting] * _RADIUS_STEP >= radius))}
            ways = (way for pair, way in self._ways.items() if max(pair, key=lambda frame: radii[frame]) in alike)
            union |= with_margins(self._whole(self._union([*(self._masks[n] for n in alike), *ways])), radius).array
        return Volume(union, self._reference)

    def covering(self, share: float) -> tuple[Volume, list[int]]:
        """A small volume that holds the whole target for ``share`` of the time, and the frames left out of it.

        Frames are dropped one at a time, always the one that lies most where few others do. A long scan drops
        one more at a time for each thousand frames, or the work would grow with the square of their number.
        """
        counts, spare, shares = self._counts.copy(), 1 - share + 1e-9, self._time_shares[self._kept]
        rare = (counts > 0) & (counts <= spare / max(shares.min(), 1e-6) + 1)  # no other voxel can be freed
        holds = np.array([self.mask(frame)[rare] for frame in self._kept])
        dropped: set[int] = set()
        before, at_once = -1, len(holds) // _FRAMES_PER_DROP + 1
        while len(dropped) > before:
            before = len(dropped)
            gain = np.einsum("fv,v->f", holds, 1 / np.maximum(counts[rare], 1) ** 2) * (shares <= spare)
            for worst in np.argsort(-gain, kind="stable")[:at_once].tolist():
                if gain[worst] > 0 and shares[worst] <= spare and len(dropped) + 1 < len(holds):
                    dropped.add(self._kept[worst])
                    spare -= shares[worst]
                    counts -= self.mask(self._kept[worst])
                    holds[worst] = False
        swept = self._swept(set(self._kept) - dropped)
        return self._whole(swept), sorted(frame for frame in dropped if not swept[self.mask(frame)].all())

    def _way(self, first: Carried, second: Carried) -> Voxels:
        """What lies between two frames. Each one's shape goes half the way."""
        way = second.centre_mm - first.centre_mm
        steps = np.linspace(0, 1, int(np.abs(way @ self.grid.per_mm).max() / _STEP_VOXELS) + 2)[1:-1]
        masks = ((first if step < 0.5 else second).at(first.centre_mm + step * way).voxels() for step in steps)
        return Voxels(self._start, self.grid.shape, np.packbits(self._union(masks)))

    def _swept(self, frames: Iterable[int]) -> np.ndarray:
        chosen = set(frames)
        ways = (way for pair, way in self._ways.items() if chosen.issuperset(pair))
        return self._union([*(self._masks[frame] for frame in chosen), *ways])

    def _union(self, masks: Iterable[Voxels]) -> np.ndarray:
        union = np.zeros(self.grid.shape, bool)
        for mask in masks:
            union |= mask.on(self._start, self.grid.shape)
        return union

    def _whole(self, array: np.ndarray) -> Volume:
        return Volume(moved(array, self._start, self._reference.shape), self._reference)
