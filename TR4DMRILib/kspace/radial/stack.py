"""A stack of stars: radial spokes in the read-phase plane, repeated in Cartesian partitions along the slice."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy

if TYPE_CHECKING:
    from TR4DMRILib.kspace.ismrmrd.reader import RawScan

FEWEST_PARTITIONS = 4
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# The golden angle, its tiny relatives, and the golden angle of the whole circle.
_INCREMENTS_DEG = (*(180 / (_GOLDEN_RATIO + n) for n in range(14)), 360 / _GOLDEN_RATIO**2)
_WORST_MISFIT = 0.25
_CLEARLY_BETTER = 0.9
_SAMPLED_LINES = 4000
_LEAST_SPAN = 0.6
_CHECK_HEADER = "Give encodedSpace the slab's matrix and thickness, with any oversampling along the slice"


@dataclass(frozen=True, eq=False)
class StackOfStars:
    """``partitions`` holds each line's signed step along the slice. The slab repeats every ``period`` voxels."""

    partitions: np.ndarray
    period: float

    @property
    def kz(self) -> np.ndarray:
        return (self.partitions / self.period).astype(np.float32)

    @property
    def whole_reach(self) -> int:
        """Up to which step there is every partition, on both sides of the centre."""
        present, reach = set(np.unique(self.partitions).tolist()), 0
        while {reach + 1, -reach - 1} <= present:
            reach += 1
        return reach


def counted_partitions(scan: RawScan) -> np.ndarray | None:
    """``kspace_encode_step_2``, if it could number the partitions of a stack."""
    steps = scan.image.heads["idx"]["kspace_encode_step_2"].astype(int)
    return steps if _recur(steps) else None


def stored_partitions(scan: RawScan, third: np.ndarray) -> np.ndarray | None:
    """Steps from a trajectory's third column (lines, samples), if each line keeps to one of evenly spaced levels.

    The column's unit is unknown, so it cannot show that every other partition was skipped. A counter or the header can.
    """
    levels, span = third.mean(axis=1, dtype=float), float(np.ptp(third))
    if not span or np.ptp(third, axis=1).max() > 1e-3 * span:
        return None
    gaps = np.diff(np.sort(levels))
    if not (gaps > 5e-4 * span).any():
        return None
    steps = (levels - levels.min()) / span * round(span / gaps[gaps > 5e-4 * span].min())
    rounded = np.round(steps).astype(int)
    if np.abs(steps - rounded).max() >= 0.1 or not _recur(rounded):
        return None
    counted = counted_partitions(scan)
    if counted is not None and abs(likeness := np.corrcoef(counted, rounded)[0, 1]) > 1 - 1e-9:
        return counted if likeness > 0 else counted.max() - counted
    if (spanned := int(rounded.max()) + 1) <= _LEAST_SPAN * (encoded := scan.encoding.encoded_shape[0]):
        cause = f"its trajectory has {spanned} of the header's {encoded} partitions, and does not say which"
        raise scan.refusal(cause, "Number the partitions in kspace_encode_step_2")
    return rounded


def stack_of(scan: RawScan, steps: np.ndarray, data: np.ndarray) -> StackOfStars:
    """The centre partition is the strongest one in ``data``: Siemens' converter says 0, and Philips' may be one off."""
    numbers, which = np.unique(steps, return_inverse=True)
    energy = sum(np.einsum("ij,ij->i", part, part, dtype=float) for coil in data for part in (coil.real, coil.imag))
    centre = numbers[np.argmax(np.bincount(which, energy) / np.bincount(which))]
    encoding, slab_mm = scan.encoding, scan.encoding.encoded_fov_mm[0]
    if slab_mm < 0.98 * encoding.recon_fov_mm[0]:
        raise scan.refusal(f"its stack of stars is encoded over {slab_mm:g} mm, less than its image", _CHECK_HEADER)
    stack = StackOfStars(steps - centre, slab_mm / float(scan.grid.spacing[0]))
    below, above = int(centre - numbers[0]), int(numbers[-1] - centre)
    encoded = encoding.encoded_shape[0]
    if not 0.4 * encoded <= 2 * max(below, above) <= encoded + 2:
        cause = f"its stack of stars spans {below + above + 1} partitions, but its header encodes {encoded}"
        raise scan.refusal(cause, _CHECK_HEADER)
    if stack.whole_reach < 2:
        cause = "its stack of stars lacks partitions next to the centre of k-space, which the coil maps need"
        raise scan.refusal(cause, "Acquire the central partitions without gaps, and flag them as imaging lines")
    if len(numbers) <= below + above:
        scan.notes.append(
            "Partitions are skipped. Look for ghosts along the slice, and raise the iterations if any show."
        )
    if min(below, above) < 0.85 * max(below, above) - 1:
        scan.notes.append("The partitions are partial Fourier. The rest is not restored, which blurs along the slice.")
    return stack


def golden_angles(scan: RawScan, steps: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, str] | None:
    """Each line's angle from read towards phase, by the golden angle that the data bear out, and that order's name.

    The centre of mass of a projection is a smooth, odd function of its angle, whatever the gradients' delay.
    """
    heads = scan.image.heads
    strongest = np.argmax(np.bincount(steps, np.abs(data[0]).max(axis=1)) / np.maximum(np.bincount(steps), 1))
    some = np.flatnonzero(steps == strongest)[:_SAMPLED_LINES]
    if len(some) < 16:
        return None
    power = np.abs(scipy.fft.ifft(data[:, some].astype(np.complex128))) ** 2
    masses = (power @ np.sin(2 * np.pi * np.fft.fftfreq(power.shape[2])) / (power.sum(axis=2) + 1e-300)).T
    masses -= masses.mean(axis=0)
    counters = {"kspace_encode_step_1": heads["idx"]["kspace_encode_step_1"].astype(int), "stacks": _turns(steps)}

    def angles(order: tuple[str, float, int], lines: np.ndarray | slice) -> np.ndarray:
        counter, increment, circle = order
        return np.radians(counters[counter][lines] * increment % circle)

    def misfit(order: tuple[str, float, int]) -> float:
        turned = np.outer(angles(order, some), (1, 3))
        basis = np.column_stack([np.ones(len(some)), np.cos(turned), np.sin(turned)])
        left = masses - basis @ np.linalg.lstsq(basis, masses, rcond=1e-6)[0]
        return round(float((left**2).sum() / max((masses**2).sum(), 1e-60)), 6) if masses.any() else 1.0

    best = min(
        ((name, step, circle) for name in counters for step in _INCREMENTS_DEG for circle in (360, 180)), key=misfit
    )
    # Sequences round the angle, which turns the late spokes of a long scan by degrees.
    rounded = min(((best[0], round(best[1], digits), best[2]) for digits in (3, 2, 1)), key=misfit)
    if misfit(rounded) < _CLEARLY_BETTER * misfit(best):
        best = rounded
    if misfit(best) > _WORST_MISFIT:
        return None
    return angles(best, slice(None)), f"steps of {best[1]:.7g} degrees within {best[2]}, counting {best[0]} from 0"


def stack_numbers(partitions: np.ndarray) -> np.ndarray:
    """Which pass through the partitions each line belongs to. A pass ends before a partition comes again."""
    seen: set[int] = set()
    numbers, number = np.empty(len(partitions), int), 0
    for line, partition in enumerate(partitions.tolist()):
        if partition in seen:
            seen, number = set(), number + 1
        seen.add(partition)
        numbers[line] = number
    return numbers


def _turns(steps: np.ndarray) -> np.ndarray:
    """How many earlier lines share each line's partition."""
    order = np.argsort(steps, kind="stable")
    turns = np.empty(len(steps), int)
    turns[order] = np.arange(len(steps)) - np.searchsorted(steps[order], steps[order])
    return turns


def _recur(steps: np.ndarray) -> bool:
    return FEWEST_PARTITIONS <= len(np.unique(steps)) <= len(steps) / 4
