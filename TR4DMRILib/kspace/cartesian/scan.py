"""The lines of a Cartesian ISMRMRD file: where each lies in k-space, and which shot it belongs to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import scipy.fft

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.kspace.cartesian.encoding import PlaneData

if TYPE_CHECKING:
    from TR4DMRILib.kspace.ismrmrd.reader import Lines, RawScan

_READOUT_FIRST = Reordering((2, 0, 1), (False, False, False))
_READOUT_LAST = Reordering((1, 2, 0), (False, False, False))
_LEAST_SIZE = 8
_LEAST_SHOTS = 24
_LEAST_SHARE_WITH_CENTRE = 0.75
_BLOCK = 2048
_CHECK_CONVERTER = "Check the program that wrote the file"


@dataclass(frozen=True, eq=False)
class CartesianScan:
    """A scan in memory. Its shapes and grids are (readout, slice, phase), over the encoded field of view.

    ``data`` is (coils, lines, samples) without readout oversampling, ``steps`` each line's signed (kz, ky) and
    ``shots`` its shot. ``centres`` (coils, shots, samples) are the self-navigating lines, taken at ``centre_times_s``.
    """

    raw: RawScan
    data: np.ndarray
    steps: np.ndarray
    shots: np.ndarray
    times_s: np.ndarray
    centres: np.ndarray
    centre_times_s: np.ndarray
    shape: tuple[int, int, int]
    fov_mm: np.ndarray

    def grid(self, shape: tuple[int, ...]) -> Grid:
        order = list(_READOUT_LAST.order)
        return _READOUT_FIRST.grid(self.raw.grid_of(np.array(shape)[order], (self.fov_mm / shape)[order]))

    def shape_at(self, voxel_mm: float) -> tuple[int, int, int]:
        """A matrix of about that voxel size which is quick to transform, and no finer than the scan's."""
        wanted = np.maximum(np.round(self.fov_mm / voxel_mm), _LEAST_SIZE)
        x, z, y = np.minimum([scipy.fft.next_fast_len(int(size)) for size in wanted], self.shape).tolist()
        return x, z, y

    def planes(self, shape: tuple[int, int, int]) -> PlaneData:
        return PlaneData.from_lines(self.data, self.steps, shape)

    def negated(self) -> CartesianScan:
        """With k in place of -k, which mirrors the image along all three axes."""
        samples = self.shape[0]
        mirrored = (2 * (samples // 2) - np.arange(samples)) % samples
        return replace(self, data=self.data[..., mirrored], steps=-self.steps)

    def projections(self) -> np.ndarray:
        """Each coil's (coils, shots, readout) magnitude profile of the whole body."""
        return np.abs(scipy.fft.fftshift(scipy.fft.ifft(self.centres), axes=-1))

    def volume(self, image: np.ndarray) -> Volume:
        """An image's magnitude on the file's own axes (slice, phase, readout), without phase oversampling."""
        whole = _READOUT_LAST.volume(Volume(np.abs(image), self.grid(image.shape), self.raw.source))
        shape = np.array(whole.grid.shape)
        kept = np.clip(np.round(self.raw.encoding.recon_fov_mm / whole.grid.spacing).astype(int), 2, shape)
        start = shape // 2 - kept // 2
        array = whole.array[tuple(map(slice, start, start + kept))]
        return Volume(np.ascontiguousarray(array), whole.grid.window(start, start + kept), whole.source)


@dataclass(frozen=True, eq=False)
class ShotLayout:
    """What the headers say, checked before any samples are read. ``centres`` holds one line for each shot."""

    lines: Lines
    steps: np.ndarray
    shots: np.ndarray
    centres: Lines


def shot_layout(raw: RawScan) -> ShotLayout:
    """Refuses a file that is not 3D Cartesian, has lines outside its limits, or lacks recurring centre lines."""
    encoding = raw.encoding
    if encoding.trajectory != "cartesian":
        raise raw.refusal(
            f"its trajectory is {encoding.trajectory}, not Cartesian",
            "For 3D radial or a stack of stars use tr4dmri radial",
        )
    if min(encoding.encoded_shape) < _LEAST_SIZE or min(encoding.encoded_fov_mm) <= 0:
        size = " x ".join(map(str, encoding.encoded_shape[::-1]))
        raise raw.refusal(f"its encoded space ({size}) is not a volume", "This method needs a 3D acquisition")
    if raw.were_slices:
        cause = "GE's converter has kept neither its shots nor their times"
        raise raw.refusal(cause, "Fill in kspace_encode_step_2, idx.segment and acquisition_time_stamp")
    lines, steps = raw.image, _signed_steps(raw, raw.image)
    if encoding.vendor == "philips":
        lines, steps = _philips_shots(raw, steps)
    centres = lines[np.flatnonzero(~steps.any(axis=1))]
    if len(centres) < _LEAST_SHOTS <= len(raw.gating):
        centres = raw.gating
    if len(centres) < _LEAST_SHOTS:
        raise raw.refusal(
            f"it has no recurring centre lines (ky = kz = 0 in {len(centres)} lines, and {_LEAST_SHOTS} are needed)",
            "Breathing is read from them: acquire with the rCASPR or CASPR order, which tr4dmri sampling exports",
        )
    if steps.any(axis=1).all():  # the centre lines are flagged as navigators, but the image needs them too
        lines = _merged(lines, centres)
        steps = np.zeros((len(lines), 2), int)
        steps[np.isin(lines.rows, raw.image.rows)] = _signed_steps(raw, raw.image)

    # A shot is a run of one segment number, which may come round again in a later average.
    both = _merged(lines, centres)
    run = np.cumsum(np.r_[0, np.diff(both.heads["idx"]["segment"].astype(int)) != 0])
    navigated, first = np.unique(run[np.isin(both.rows, centres.rows)], return_index=True)
    if len(navigated) < max(_LEAST_SHOTS, _LEAST_SHARE_WITH_CENTRE * (run[-1] + 1)):
        raise raw.refusal(
            f"idx.segment divides it into {run[-1] + 1} shots, of which {len(navigated)} have a centre line",
            "Give each line its shot's number in idx.segment, and sample the centre in every shot",
        )
    if (np.diff(centres[first].times_s) <= 0).any():
        raise raw.refusal("its time stamps do not advance from shot to shot", "Fill in acquisition_time_stamp")
    if missing := run[-1] + 1 - len(navigated):
        raw.notes.append(f"{missing} of {run[-1] + 1} shots have no centre line, and were left out.")
    run = run[np.isin(both.rows, lines.rows)]
    kept = np.isin(run, navigated)
    return ShotLayout(lines[kept], steps[kept], np.searchsorted(navigated, run[kept]), centres[first])


def read_cartesian(raw: RawScan, layout: ShotLayout, mixing: np.ndarray, progress: Progress = SILENT) -> CartesianScan:
    """Read the lines through the coils' ``mixing``."""
    from TR4DMRILib.kspace.ismrmrd.reader import crop_readout

    encoding, lines = raw.encoding, layout.lines
    encoded, spacing = encoding.encoded_shape[2], encoding.encoded_fov_mm[2] / encoding.encoded_shape[2]
    samples = min(encoded, max(round(encoding.recon_fov_mm[2] / spacing), _LEAST_SIZE))
    first = _first_sample(raw, lines)
    data = np.empty((len(mixing), len(lines), samples), np.complex64)
    starts = range(0, len(lines), _BLOCK)
    for start in progress.over(starts, len(starts), "Reading raw data"):
        block = raw.read(lines[start : start + _BLOCK], mixing)
        filled = np.pad(block, ((0, 0), (0, 0), (max(first, 0), encoded)))[..., max(-first, 0) :][..., :encoded]
        data[:, start : start + _BLOCK] = crop_readout(filled, samples)
    slices, rows, _ = encoding.encoded_shape
    fov_mm = np.array([samples * spacing, *encoding.encoded_fov_mm[:2]])
    centres = raw.read(layout.centres, mixing)
    shape = (samples, slices, rows)
    return CartesianScan(
        raw, data, layout.steps, layout.shots, lines.times_s, centres, layout.centres.times_s, shape, fov_mm
    )


def _philips_shots(raw: RawScan, steps: np.ndarray) -> tuple[Lines, np.ndarray]:
    """Philips' converter numbers no shots, stamps no times, and rounds an even matrix's centre down by one step.

    The line that recurs most is the centre. If it recurs evenly, it gives the length of a shot, and TR its time.
    """
    lines = raw.image
    pairs, which, counts = np.unique(steps, axis=0, return_inverse=True, return_counts=True)
    centre, shots = pairs[np.argmax(counts)], int(counts.max())
    if shots < _LEAST_SHOTS or not np.isin(centre, (0, 1)).all():
        return lines, steps
    heads, times_s, echoes = lines.heads.copy(), lines.times_s, len(lines) // shots
    if shots * echoes == len(lines) and (np.diff(np.flatnonzero(which == np.argmax(counts))) == echoes).all():
        shot = np.arange(len(lines)) // echoes
        if not heads["idx"]["segment"].any():
            heads["idx"]["segment"] = shot
        if not times_s.any() and raw.encoding.repetition_ms:
            raw.notes.append("The lines have no time stamps, so the shots were taken to follow at the header's TR.")
            times_s = shot * raw.encoding.repetition_ms / 1000
    raw.notes.append("Philips' converter may leave a 3D image shifted by half its slab: check that it is not wrapped.")
    return replace(lines, heads=heads, times_s=times_s), steps - centre


def _signed_steps(raw: RawScan, lines: Lines) -> np.ndarray:
    columns = []
    for number, size in zip((2, 1), raw.encoding.encoded_shape, strict=False):
        name = f"kspace_encode_step_{number}"
        least, most, centre = raw.encoding.limits.get(f"kspace_encoding_step_{number}", (0, size - 1, size // 2))
        steps = lines.heads["idx"][name].astype(int)
        if outside := int(((steps < least) | (steps > most)).sum()):
            raise raw.refusal(
                f"{outside} lines lie outside the header's limits: {name} runs from {steps.min()} to {steps.max()}, "
                f"and its limits are {least} to {most}",
                _CHECK_CONVERTER,
            )
        # An even matrix may hold either of its two outermost steps. `PlaneData` drops the upper one.
        if np.abs(steps - centre).max() > size // 2:
            raise raw.refusal(
                f"{name} runs from {steps.min()} to {steps.max()}, which lies outside a matrix of {size} "
                f"centred on the header's {centre}",
                _CHECK_CONVERTER,
            )
        columns.append(steps - centre)
    return np.column_stack(columns)


def _first_sample(raw: RawScan, lines: Lines) -> int:
    """Where a line begins in a readout of the encoded size with its echo at N // 2."""
    encoded, samples, echo = raw.encoding.encoded_shape[2], lines.samples, lines.centre_sample
    if echo <= 0 and samples == encoded:  # the writer left center_sample unset
        echo = samples // 2
    first = encoded // 2 - echo
    if (lines.lengths != samples).any() or not (0 < echo < samples and -1 <= first <= encoded + 1 - samples):
        raise raw.refusal(
            f"its lines ({samples} samples, with the echo at {echo}) differ in length or do not fit "
            f"the encoded readout of {encoded}",
            _CHECK_CONVERTER,
        )
    if samples < 0.95 * encoded:
        raw.notes.append("The echoes are partial. The rest was filled with zeros, which blurs along the readout.")
    return first


def _merged(a: Lines, b: Lines) -> Lines:
    """Each line of either once, in order of time."""
    both = replace(a, **{name: np.concatenate([values, vars(b)[name]]) for name, values in vars(a).items()})
    once = both[np.unique(both.rows, return_index=True)[1]]
    return once[np.argsort(once.times_s, kind="stable")]
