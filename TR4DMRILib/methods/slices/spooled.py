"""Keeps what there is of every dynamic on the disk, since all of them together take gigabytes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from TR4DMRILib.io.images.stores import Spool


class SpooledSlices:
    """A float32 array of ``shape`` (dynamic, slice, ...) in a temporary file. ``subject`` names it in messages.

    A volume is addressed by one dynamic, or by a dynamic for each of its slices.
    """

    def __init__(self, subject: str, shape: Sequence[int]) -> None:
        self.shape, self._slice_bytes = tuple(shape), 4 * math.prod(shape[2:])
        self._spool = Spool(Path(subject), 4 * math.prod(shape))

    def __setitem__(self, dynamics: int | np.ndarray, volume: np.ndarray) -> None:
        for place, image in zip(self._places(dynamics), volume, strict=True):
            self._spool.write(place * self._slice_bytes, image.astype(np.float32).tobytes())

    def __getitem__(self, dynamics: int | np.ndarray) -> np.ndarray:
        return self._read(self._places(dynamics))

    def of_slice(self, index: int) -> np.ndarray:
        """(dynamic, ...)"""
        return self._read(range(index, math.prod(self.shape[:2]), self.shape[1]))

    def _places(self, dynamics: int | np.ndarray) -> list[int]:
        return (dynamics * self.shape[1] + np.arange(self.shape[1])).tolist()

    def _read(self, places: Sequence[int]) -> np.ndarray:
        images = [self._spool.read(place * self._slice_bytes, self._slice_bytes) for place in places]
        return np.array(images).view(np.float32).reshape(-1, *self.shape[2:])
