"""Reading ISMRMRD files in blocks of lines, so that a file may be larger than memory."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import ismrmrd
import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import thread_count
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Source
from TR4DMRILib.kspace.ismrmrd.belt import Belt, read_belt
from TR4DMRILib.kspace.ismrmrd.ge_slices import slices_as_partitions
from TR4DMRILib.kspace.ismrmrd.header import THICKEST_SLICE_MM, Encoding, read_encoding, read_study, read_table_position
from TR4DMRILib.kspace.ismrmrd.placement import Placement

_BLOCK = 256
_DAY_MS = 86_400_000
_CALENDAR_S = 1_000_000_000  # seconds since 1970 have been more than this since 2001
_CONVERT_AGAIN = "Copy or convert the raw data again"
_OTHER_PURPOSES = (
    ismrmrd.ACQ_IS_PHASECORR_DATA,
    ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
    ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
    ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA,
    ismrmrd.ACQ_IS_PHASE_STABILIZATION_REFERENCE,
    ismrmrd.ACQ_IS_PHASE_STABILIZATION,
)


def has_flag(heads: np.ndarray, *flags: int) -> np.ndarray:
    """Whether each line has any of ISMRMRD's flags, which are numbered from 1."""
    return (heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags))) != 0


@dataclass(frozen=True, eq=False)
class Lines:
    """Some readouts of a file: their ISMRMRD headers, their rows in the file, and seconds since the scan began."""

    heads: np.ndarray
    rows: np.ndarray
    times_s: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: np.ndarray | slice) -> Lines:
        return Lines(self.heads[which], self.rows[which], self.times_s[which])

    @property
    def lengths(self) -> np.ndarray:
        """Each line's number of samples, without those marked for discarding."""
        return self.heads["number_of_samples"].astype(int) - self.heads["discard_pre"] - self.heads["discard_post"]

    @property
    def samples(self) -> int:
        return int(self.lengths[0])

    @property
    def centre_sample(self) -> int:
        """Where the echo is, counted from the first kept sample."""
        return int(self.heads["center_sample"][0]) - int(self.heads["discard_pre"][0])


@dataclass(frozen=True, eq=False)
class RawScan:
    """An ISMRMRD file whose headers are read and checked. Samples stay on disk until asked for.

    ``image`` and ``gating`` are in order of time. ``notes`` are warnings for the user, and later steps add to them.
    ``start_s`` is the first line's stamp, or None if the lines have no times. ``were_slices`` says that the file
    numbers its partitions as slices.
    """

    path: Path
    group: str
    source: Source
    encoding: Encoding
    image: Lines
    gating: Lines
    noise_lines: Lines
    skipped: int
    notes: list[str] = field(default_factory=list)
    start_s: float | None = None
    tick_ms: float = 2.5
    were_slices: bool = False

    @property
    def coils(self) -> int:
        return int(self.image.heads["active_channels"][0])

    @property
    def axes(self) -> np.ndarray:
        """The slice, phase and read directions in LPS, as rows."""
        return _axes(self.image.heads[:1])[0]

    @property
    def grid(self) -> Grid:
        """The header's reconstruction space."""
        shape = self.encoding.recon_shape
        return self.grid_of(shape, np.divide(self.encoding.recon_fov_mm, shape))

    def grid_of(self, shape: ArrayLike, spacing: ArrayLike) -> Grid:
        """A grid along slice, phase and read, with the file's position at voxel N // 2."""
        sizes = np.asarray(shape)
        to_middle = ((sizes - 1) / 2 - sizes // 2) * spacing
        return Grid.centred(sizes, spacing, self.image.heads["position"][0] + to_middle @ self.axes, self.axes)

    def refusal(self, cause: str, *remedy: str) -> InputError:
        return InputError(self.path, cause, *remedy)

    def read(self, lines: Lines, mixing: np.ndarray | None = None, progress: Progress = SILENT) -> np.ndarray:
        """Samples as complex64 (coils, lines, samples), with each line multiplied by ``mixing`` as it is read."""
        self._check_alike(lines)
        data = np.empty((self.coils if mixing is None else len(mixing), len(lines), lines.samples), np.complex64)
        for where, records in self._blocks(lines, progress):
            block = np.stack([self._samples(record) for record in records], axis=1)
            if not np.isfinite(block.view(np.float32)).all():
                raise self.refusal("some samples are not finite", _CONVERT_AGAIN)
            data[:, where] = block if mixing is None else np.tensordot(mixing, block, 1)
        return data

    def trajectory(self, lines: Lines, progress: Progress = SILENT) -> np.ndarray | None:
        """The stored positions as (lines, samples, dimensions), in the file's units and order; None if it has none."""
        self._check_alike(lines)
        counts = np.unique(lines.heads["trajectory_dimensions"])
        if len(counts) > 1:
            raise self.refusal("only some lines have a whole trajectory", "Store it with every line, or with none")
        if counts[0] == 0:
            return None
        positions = np.empty((len(lines), lines.samples, counts[0]), np.float32)
        for where, records in self._blocks(lines, progress):
            positions[where] = [_kept(row["traj"].reshape(-1, counts[0]).T, row["head"]).T for row in records]
        if not np.isfinite(positions).all():
            raise self.refusal("the trajectory is not finite", _CONVERT_AGAIN)
        return positions

    def noise(self) -> np.ndarray | None:
        """All noise samples that were taken with the image's coils, as (coils, samples); None if there are none."""
        lines = self.noise_lines[self.noise_lines.heads["active_channels"] == self.coils]
        parts = [self.read(lines[lines.lengths == n]).reshape(self.coils, -1) for n in np.unique(lines.lengths)]
        return np.concatenate(parts, axis=1) if parts else None

    def belt(self) -> Belt | None:
        """The respiratory waveform during the scan; None if there is none, or the lines have no stamps to place it."""
        if self.start_s is None:
            return None
        with _opened(self.path) as file:
            return read_belt(file[self.group], self.start_s, float(self.image.times_s[-1]), self.tick_ms)

    @property
    def belt_rises_on_inhale(self) -> bool:
        """Whether that is known. Other makers' converters write no belt, so one in their files may be any device."""
        return self.encoding.vendor == "siemens"

    def required_belt(self) -> Belt:
        if (belt := self.belt()) is None:
            cause = "it has no respiratory waveform whose time stamps match its lines'"
            raise self.refusal(cause, "Convert it with its physiological data, or leave out ", Setting("signal"))
        return belt

    def _samples(self, record: Any) -> np.ndarray:
        values = np.asarray(record["data"], np.float32)
        return _kept(values.view(np.complex64).reshape(self.coils, -1), record["head"])

    def _check_alike(self, lines: Lines) -> None:
        if (lines.heads["active_channels"] != self.coils).any():
            raise self.refusal("the number of coils changes from line to line", "Convert one measurement at a time")
        if (lines.lengths != lines.samples).any() or lines.samples < 1:
            raise self.refusal("lines of one kind differ in length, or are empty", "Convert one measurement at a time")

    def _blocks(self, lines: Lines, progress: Progress) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Positions within ``lines``, and the file's records for them."""
        order = np.argsort(lines.rows)
        with _opened(self.path) as file:
            table = file[self.group]["data"]
            for start in range(0, len(order), _BLOCK):
                progress.update(start / len(order), "Reading raw data")
                where = order[start : start + _BLOCK]
                rows, repeats = np.unique(lines.rows[where], return_inverse=True)
                yield where, table[rows][repeats]


def open_raw(
    path: str | os.PathLike[str],
    *,
    tick_ms: float = 2.5,
    placement: Placement | None = None,
    progress: Progress = SILENT,
) -> RawScan:
    """Read and check every header. Lines that are not image, gating or noise data are skipped."""
    path = Path(path)
    with _opened(path) as file:
        group = _only_group(file, path)
        xml = np.ravel(file[group]["xml"][()])[0]
        heads = _read_heads(file[group]["data"], path, progress)
    noise = has_flag(heads, ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    measured = ~noise & ~has_flag(heads, ismrmrd.ACQ_IS_DUMMYSCAN_DATA)
    gating = measured & has_flag(heads, ismrmrd.ACQ_IS_NAVIGATION_DATA)
    calibration = has_flag(heads, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
    calibration &= ~has_flag(heads, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
    image = measured & ~gating & ~calibration & ~has_flag(heads, *_OTHER_PURPOSES)
    if not image.any():
        raise InputError(path, "it holds no image lines", "Convert the measurement itself, not its noise scan")
    try:
        encoding = read_encoding(xml, int(heads["encoding_space_ref"][image][0]))
        table_mm = read_table_position(xml)
    except ValueError as error:
        raise InputError(path, f"its header is unusable: {error}", _CONVERT_AGAIN) from None
    slices, slab_mm = encoding.recon_shape[0], encoding.recon_fov_mm[0]
    if (
        slab_mm <= THICKEST_SLICE_MM
        and slab_mm / slices < 0.1 * encoding.recon_fov_mm[2] / encoding.recon_shape[2]
        and slices > 1
    ):
        cause = f"its reconSpace has {slices} slices in {slab_mm:g} mm, as if that were the thickness of one"
        raise InputError(path, cause, "Give its field of view the thickness of the whole slab")
    notes: list[str] = []
    study, placed = read_study(xml), heads[image]
    were_slices = encoding.vendor == "ge" and slices_as_partitions(placed, encoding.encoded_shape[0], notes)
    if not (placement or Placement()).apply(placed, table_mm, encoding.vendor, notes) or were_slices:
        study.pop("FrameOfReferenceUID", None)
    _check_one_volume(placed, path)
    heads[image] = placed

    times_s, stamps = np.zeros(len(heads)), heads["acquisition_time_stamp"][image | gating]
    if _are_calendar_seconds(stamps):
        notes.append("The time stamps are whole seconds of the calendar, as GE's converter writes, and were not used.")
    else:
        times_s[image | gating] = _seconds(stamps, tick_ms)
    start_s = float(stamps[np.argmin(times_s[image | gating])]) * tick_ms / 1000 if times_s.any() else None
    lines = Lines(heads, np.arange(len(heads)), times_s)
    order = np.argsort(times_s, kind="stable")
    source = Source(os.fspath(path), lambda: _checksum(path), study)
    skipped = int((~(image | gating | noise)).sum())
    lines, image, gating, noise = lines[order], image[order], gating[order], noise[order]
    return RawScan(
        path, group, source, encoding, lines[image], lines[gating], lines[noise], skipped, notes, start_s, tick_ms,
        were_slices,
    )  # fmt: skip


def peek_raw(path: str | os.PathLike[str]) -> tuple[Encoding, tuple[int, int, int]]:
    """The first encoding space and about the data's (coils, lines, samples), judged by a few lines."""
    path = Path(path)
    with _opened(path) as file:
        group = file[_only_group(file, path)]
        table = group["data"]
        try:
            heads = table[:: len(table) // 20 + 1]["head"]
            shape = int(heads["active_channels"].max()), len(table), int(np.median(heads["number_of_samples"]))
            return read_encoding(np.ravel(group["xml"][()])[0]), shape
        except (ValueError, IndexError) as error:
            raise InputError(path, "its header or data are unusable", _CONVERT_AGAIN) from error


def crop_readout(data: np.ndarray, samples: int) -> np.ndarray:
    """Remove oversampling along the last axis: keep the middle of the field of view. The echo is at N // 2."""
    length = data.shape[-1]
    if samples == length:
        return data
    kept = np.fft.ifftshift(np.arange(samples) - samples // 2)
    cropped = np.empty((*data.shape[:-1], samples), np.complex64)
    for index in np.ndindex(data.shape[:-2]):
        profiles = scipy.fft.ifft(np.fft.ifftshift(data[index], axes=-1), workers=thread_count())[..., kept]
        cropped[index] = np.fft.fftshift(scipy.fft.fft(profiles, workers=thread_count()), axes=-1)
    return cropped


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(path, "there is no such file", "Give the path of an ISMRMRD file (.h5 or .mrd)")
    try:
        if not h5py.is_hdf5(path):
            raise InputError(path, "it is not an ISMRMRD (HDF5) file", "Convert vendor raw data to ISMRMRD first")
        # Without locking, a file on a read-only or network drive opens too.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except PermissionError:
        raise
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(path, "it is truncated or damaged, or still being written", _CONVERT_AGAIN) from error


def _only_group(file: h5py.File, path: Path) -> str:
    groups = [name for name, item in file.items() if isinstance(item, h5py.Group) and {"xml", "data"} <= set(item)]
    if not groups:
        raise InputError(path, "it holds no ISMRMRD header with raw data", "Convert vendor raw data to ISMRMRD first")
    if len(groups) > 1 and "dataset" not in groups:
        raise InputError(path, f"it holds {len(groups)} measurements", "Convert one measurement at a time")
    return "dataset" if "dataset" in groups else groups[0]


def _read_heads(table: h5py.Dataset, path: Path, progress: Progress) -> np.ndarray:
    """Whole records are read: asked for headers alone, HDF5 is slower and leaks the memory of the samples."""
    if not {"head", "traj", "data"} <= set(table.dtype.names or ()):
        raise InputError(path, "its data are not ISMRMRD acquisitions", "Convert vendor raw data to ISMRMRD first")
    heads = np.empty(len(table), table.dtype["head"])
    for start in range(0, len(table), _BLOCK):
        progress.update(start / len(table), "Reading raw data")
        records = table[start : start + _BLOCK]
        head = heads[start : start + _BLOCK] = records["head"]
        samples = head["number_of_samples"].astype(int)
        whole = [len(values) for values in records["data"]] == 2 * samples * head["active_channels"]
        whole &= [len(values) for values in records["traj"]] >= samples * head["trajectory_dimensions"]
        if not (whole & (samples > 0)).all():
            line = start + np.argmin(whole & (samples > 0))
            raise InputError(path, f"it is truncated: line {line} is empty or shorter than it says", _CONVERT_AGAIN)
    return heads


def _check_one_volume(heads: np.ndarray, path: Path) -> None:
    counters = {
        "slices": heads["idx"]["slice"],
        "echoes": heads["idx"]["contrast"],
        "sets": heads["idx"]["set"],
        "encoding spaces": heads["encoding_space_ref"],
    }
    for name, counter in counters.items():
        if (count := len(np.unique(counter))) > 1:
            raise InputError(path, f"its image lines belong to {count} {name}", "Write a file with only one of them")
    axes = _axes(heads)
    if not (np.abs(axes[0] @ axes[0].T - np.eye(3)).max() < 1e-3 and np.isfinite(heads["position"]).all()):
        raise InputError(
            path,
            "its position is not finite, or read_dir, phase_dir and slice_dir are not perpendicular unit vectors",
            "Fill them in when converting: without them the image has no place in the patient",
        )
    if not (np.ptp(axes, axis=0).max() < 1e-3 and np.ptp(heads["position"], axis=0).max() < 0.01):
        raise InputError(
            path,
            "the position or orientation changes from line to line",
            "Give every line the volume's geometry, and put rotations in the trajectory",
        )


def _axes(heads: np.ndarray) -> np.ndarray:
    return np.stack([heads[name] for name in ("slice_dir", "phase_dir", "read_dir")], axis=1).astype(float)


def _are_calendar_seconds(stamps: np.ndarray) -> bool:
    """Such stamps tell when a line was converted. Many lines share each, and none is skipped, as between shots."""
    distinct = np.unique(stamps)
    return bool(distinct[0] > _CALENDAR_S and len(stamps) > 20 * (int(distinct[-1]) - int(distinct[0]) + 1))


def _seconds(stamps: np.ndarray, tick_ms: float) -> np.ndarray:
    """Stamps count from midnight on some scanners, and start again there."""
    milliseconds = stamps * float(tick_ms)
    if _DAY_MS / 2 < np.ptp(milliseconds) <= _DAY_MS:
        milliseconds = np.unwrap(milliseconds, period=_DAY_MS)
    return (milliseconds - milliseconds.min()) / 1000


def _kept(values: np.ndarray, head: Any) -> np.ndarray:
    """A line's samples, along the last axis, without discards and in the forward direction."""
    kept = values[..., int(head["discard_pre"]) : int(head["number_of_samples"]) - int(head["discard_post"])]
    return kept[..., ::-1] if int(head["flags"]) >> (ismrmrd.ACQ_IS_REVERSE - 1) & 1 else kept


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
