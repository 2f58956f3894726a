"""Writing ISMRMRD files in blocks of lines."""

from __future__ import annotations

import os
from pathlib import Path
from types import TracebackType

import h5py
import ismrmrd
import numpy as np
from ismrmrd.hdf5 import acquisition_dtype, acquisition_header_dtype
from numpy.typing import ArrayLike

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.kspace.ismrmrd.header import Encoding, header_xml

_BLOCK = 256


def line_heads(grid: Grid, times_s: ArrayLike, *, tick_ms: float = 2.5) -> np.ndarray:
    """Headers for lines of a volume whose array axes are slice, phase and read, and whose position is voxel N // 2."""
    heads = np.zeros(np.size(times_s), acquisition_header_dtype)
    heads["acquisition_time_stamp"] = np.round(np.multiply(times_s, 1000 / tick_ms))
    heads["position"] = grid.to_world(np.array(grid.shape) // 2)
    heads["slice_dir"], heads["phase_dir"], heads["read_dir"] = grid.axes
    return heads


def set_flag(heads: np.ndarray, which: np.ndarray | slice, flag: int) -> None:
    heads["flags"][which] |= np.uint64(1 << (flag - 1))


class RawWriter:
    """A context manager. The file gets its name only once it is whole."""

    def __init__(self, path: str | os.PathLike[str], encoding: Encoding) -> None:
        self._path = Path(path)
        self._partial = self._path.with_name(self._path.name + ".partial")
        self._xml = header_xml(encoding)

    def __enter__(self) -> RawWriter:
        self._file = h5py.File(self._partial, "w")
        group = self._file.create_group("dataset")
        group.create_dataset("xml", (1,), h5py.string_dtype("ascii"))[0] = self._xml
        self._table = group.create_dataset("data", (0,), acquisition_dtype, maxshape=(None,), chunks=(_BLOCK,))
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._file.close()
        if error is None:
            self._partial.replace(self._path)
        else:
            self._partial.unlink()

    def add(self, heads: np.ndarray, data: np.ndarray, trajectory: np.ndarray | None = None) -> None:
        """Append ``data`` (coils, lines, samples), with ``trajectory`` (lines, samples, dimensions) if given.

        Sizes and counters are filled in. A ``center_sample`` of 0 becomes the middle sample.
        """
        coils, count, samples = data.shape
        if len(heads) != count:
            raise ValueError(f"{len(heads)} headers do not fit {count} lines")
        positions = np.empty((count, samples, 0)) if trajectory is None else trajectory
        for start in range(0, count, _BLOCK):
            records = np.zeros(min(_BLOCK, count - start), acquisition_dtype)
            first = len(self._table)
            head = records["head"]
            head[:] = heads[start : start + _BLOCK]
            head["version"] = 1
            head["scan_counter"] = first + np.arange(len(records))
            head["number_of_samples"] = samples
            head["center_sample"][head["center_sample"] == 0] = samples // 2
            head["active_channels"] = head["available_channels"] = coils
            head["trajectory_dimensions"] = positions.shape[2]
            for n in range(len(records)):
                records["data"][n] = np.ascontiguousarray(data[:, start + n], np.complex64).view(np.float32).ravel()
                records["traj"][n] = np.asarray(positions[start + n], np.float32).ravel()
            self._table.resize((first + len(records),))
            self._table[first:] = records

    def add_noise(self, noise: np.ndarray, samples: int = 256) -> None:
        """Append a noise scan (coils, n), as whole lines of up to ``samples``."""
        samples = min(samples, noise.shape[1])
        lines = noise[:, : noise.shape[1] // samples * samples].reshape(len(noise), -1, samples)
        heads = np.zeros(lines.shape[1], acquisition_header_dtype)
        set_flag(heads, slice(None), ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
        self.add(heads, lines)
