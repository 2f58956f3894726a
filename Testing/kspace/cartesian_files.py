"""Small Cartesian ISMRMRD files of any object, in the many forms that writers give them."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.kspace.ismrmrd.header import Encoding
from TR4DMRILib.kspace.ismrmrd.writer import RawWriter, line_heads
from TR4DMRILib.kspace.sequence.ordering import SamplingSettings, phase_encodes

READ_ALONG_BODY = np.array([(0, 1, 0), (1, 0, 0), (0, 0, 1)])


def sensitivities(grid):
    points = grid.points() / 200
    directions = np.array([(1, 0.5, 0.6), (-1, 0.5, -0.6), (0, -1.2, 0.1)])
    return np.array([np.exp((0.7 + 1j) * points @ way) for way in directions], np.complex64)


@dataclass
class Scan:
    """What a file will hold. Tests alter it before writing."""

    encoding: Encoding
    heads: np.ndarray
    data: np.ndarray
    grid: Grid

    @classmethod
    def of(cls, picture, grid, *, shots=32, echoes=12, order="rcaspr", states=None, noise=0.0):
        """``picture(grid, state)`` on a (slice, phase, readout) grid, with one of ``states`` for each shot."""
        size_2, size_1, _ = grid.shape
        sampling = SamplingSettings(order=order, size_1=size_1, size_2=size_2, echoes=echoes, shots=shots)
        steps = phase_encodes(sampling).reshape(-1, 2) + np.array(grid.shape[:2]) // 2
        shot, echo = np.divmod(np.arange(len(steps)), echoes)
        heads = line_heads(grid, 40_000 + shot + 0.005 * echo)
        heads["idx"]["kspace_encode_step_2"], heads["idx"]["kspace_encode_step_1"] = steps.T
        heads["idx"]["segment"] = shot
        state, maps = np.zeros(len(shot)) if states is None else np.asarray(states)[shot], sensitivities(grid)
        data = np.empty((len(maps), len(steps), grid.shape[2]), np.complex64)
        for value in np.unique(state):
            seen = scipy.fft.ifftshift(maps * picture(grid, value), (1, 2, 3))
            kspace = scipy.fft.fftshift(scipy.fft.fftn(seen, axes=(1, 2, 3), norm="ortho"), (1, 2, 3))
            data[:, state == value] = kspace[:, *steps[state == value].T]
        data += noise * np.random.default_rng(0).normal(size=(*data.shape, 2)) @ (1, 1j)
        limits = {f"kspace_encoding_step_{2 - n}": (0, grid.shape[n] - 1, grid.shape[n] // 2) for n in (0, 1)}
        fov_mm = tuple(grid.extent)
        return cls(Encoding("cartesian", grid.shape, fov_mm, grid.shape, fov_mm, limits), heads, data, grid)

    @property
    def is_centre(self):
        index = self.heads["idx"]
        middle = np.array(self.grid.shape) // 2
        return (index["kspace_encode_step_2"] == middle[0]) & (index["kspace_encode_step_1"] == middle[1])

    def keep(self, lines):
        self.heads, self.data = self.heads[lines], self.data[:, lines]

    def say(self, **header):
        self.encoding = replace(self.encoding, **header)

    def write(self, path):
        with RawWriter(path, self.encoding) as writer:
            writer.add(self.heads, self.data)
        return path
