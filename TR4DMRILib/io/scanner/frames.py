"""Which frame each slice belongs to, and when it was acquired."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.limits import check_size, credible_times
from TR4DMRILib.io.scanner.geometry import Stack
from TR4DMRILib.io.scanner.runs import past_midnight
from TR4DMRILib.io.scanner.slices import Clocks, Scan, Slice, counts_of, phases_of
from TR4DMRILib.io.scanner.stated_phases import StatedPhase, breathing_order

_SHORTEST_INTERVAL_S = 1e-3
_TIME_OF_DAY = [Clocks._fields.index(name) for name in ("frame_acquisition", "frame_reference", "acquisition")]
_CONTENT = Clocks._fields.index("content")
_TIMER = Clocks._fields.index("timer")
_OLD_GE_TICK_S = 1e-4
_FEWEST_OLD_GE_TICKS = 500
_WHOLE_SERIES = "Copy or export the whole series again"


@dataclass(frozen=True)
class Frames:
    """``table[frame, level]`` is an index into the slices.

    ``start_s`` is the time of day at which the first frame was acquired, or NaN. ``phases`` are the
    frames' respiratory phases, where the files state them.
    """

    table: np.ndarray
    times_s: tuple[float, ...] | None
    start_s: float
    notes: tuple[str, ...]
    phases: tuple[StatedPhase, ...] | None = None


def arrange(subject: str, scan: Scan, slices: Sequence[Slice], stack: Stack) -> Frames:
    """Order slices by their temporal attributes. Instance numbers serve only where there is nothing else."""
    clocks = np.array([one.clocks for one in slices])
    for column in (*_TIME_OF_DAY, _CONTENT):
        clocks[:, column] = past_midnight(clocks[:, column])
    counters = np.array([one.counters for one in slices], dtype=float)
    stated = phases_of(slices)
    if stated and _are_whole_volumes(stated, stack.levels):  # then no counter of time has a say
        distinct = list(dict.fromkeys(stated[at] for at in np.argsort([one.instance_number for one in slices])))
        ranks = {distinct[at]: rank for rank, at in enumerate(breathing_order(distinct))}
        counters = np.array([(0.0, ranks[phase]) for phase in stated])
    elif (counts := counts_of(slices)) and _are_whole_volumes(counts, stack.levels):
        counters = np.array([(0.0, count) for count in counts])
    volumes = np.unique(counters, axis=0, return_inverse=True)[1].ravel()
    notes = []
    for name, key in _keys(slices, clocks, stack.levels):
        order = np.lexsort((key, volumes, stack.levels))
        if (np.diff(np.stack([key, volumes, stack.levels])[:, order]) != 0).any(axis=0).all():
            table = _table(subject, stack, volumes, key, order)
            if name == "confirmed instance":
                _check_numbering(subject, key[table])
            elif name == "instance":
                _check_numbering(subject, key[table])
                notes.append("The files have no temporal attributes, so frames follow the instance numbers.")
            elif len(table) > 1 and name != "counters":
                _check_rhythm(subject, key[table], volumes[table])
            break
    else:
        cause = "several images lie at one position, and no temporal attribute tells their order"
        raise InputError(subject, cause, "Export the series again without removing times and private attributes")
    times, slice_times, time_notes = _times(scan, clocks[table])
    dynamics = np.unique(counters[:, 0])
    if len(dynamics) > 1 and (steps := np.diff(dynamics)).max() > steps.min() and dynamics[0] > 0:
        after = int(steps.argmax())
        cause = f"frames are missing between temporal positions {dynamics[after]:.0f} and {dynamics[after + 1]:.0f}"
        if slice_times is None:
            raise InputError(subject, cause, _WHOLE_SERIES)
        notes.append(f"{cause.capitalize()}.")
    elif len(table) < scan.declared_frames:
        notes.append(f"The header declares {scan.declared_frames:.0f} frames, but {len(table)} are present.")
    start = next((clocks[table[0], column].min() for column in _TIME_OF_DAY if not np.isnan(clocks[0, column])), np.nan)
    phases = stated and tuple(stated[at] for at in table[:, 0])
    return Frames(table, times, float(start), (*notes, *time_notes), phases)


def _are_whole_volumes(phases: Sequence[Hashable], levels: np.ndarray) -> bool:
    """Whether no level has a phase twice, and the phase is not merely something that changes from slice to slice."""
    places = set(zip(phases, levels.tolist(), strict=True))
    return len(places) == len(levels) > len(set(phases)) * (levels.max() + 1) / 2 and len(levels) > levels.max() + 1


def _keys(slices: Sequence[Slice], clocks: np.ndarray, levels: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """What may order the images of one position where the counters leave ties, the most trusted first."""
    yield "counters", np.zeros(len(slices))
    candidates = [("clock", column) for column in clocks.T[:_TIMER]]
    instances = np.array([one.instance_number for one in slices])
    if _timer_confirms(instances, clocks[:, _TIMER], levels):
        candidates.append(("confirmed instance", instances))
    elif np.count_nonzero(clocks[:, _TIMER] == 0) in (0, 1, levels.max() + 1):  # none, the first slice or first frame
        candidates.append(("clock", clocks[:, _TIMER]))
    candidates.append(("acquisition", np.array([one.acquisition_number for one in slices])))
    candidates.append(("clock", clocks[:, _CONTENT]))
    if len({one.contrast.image_type for one in slices}) == 1:
        candidates.append(("instance", instances))
    yield from ((name, key) for name, key in candidates if not np.isnan(key).any())


def _timer_confirms(instances: np.ndarray, timer: np.ndarray, levels: np.ndarray) -> bool:
    """Whether no instance number is absent, and GE's timer rises with them at each level wherever it is not 0.

    The timer alone cannot be trusted to order them: it is 0 in some slices, and often wrong in the first frame.
    """
    if np.isnan(timer + instances).any() or not np.ptp(instances) + 1 == len(np.unique(instances)) == len(instances):
        return False
    order = np.lexsort((instances, levels))
    order = order[np.diff(levels[order], prepend=-1) == 0]
    order = order[timer[order] > 0]
    steps = np.diff(timer[order])[np.diff(levels[order]) == 0]
    return bool(order.size and (steps > 0).all() and (steps.size or len(instances) == 2 * (levels.max() + 1)))


def _mended_timer(timer: np.ndarray) -> np.ndarray:
    """GE's timer (frame, level) in seconds, as each frame's start plus each level's lag, which bridges its zeros."""
    if np.isnan(timer).any() or not timer.any():
        return np.full(timer.shape, np.nan)
    known = np.ma.masked_less_equal(timer, 0)
    if not timer[0].any() and not known.ptp(axis=1).any():  # slices share their time, and the first frame's is 0
        known[0] = 0
    between = known[1:] - known[:-1]
    steps = np.ma.median(between, axis=1)
    if steps[1:].count() and between[0].count() and between[0].ptp() > 0.25 * np.ma.median(steps[1:]):
        steps[0] = known[0] = np.ma.masked
    if not steps.count():
        return np.full(timer.shape, np.nan)
    usual = float(np.ma.median(steps))
    starts = np.cumsum([0, *np.ma.filled(steps, usual)])[:, None]
    lags = np.ma.median(known - starts, axis=0)
    # Software 14 and earlier counts in ticks; no scan has that many seconds between its frames.
    return (starts + np.ma.filled(lags, lags.min())) * (_OLD_GE_TICK_S if usual >= _FEWEST_OLD_GE_TICKS else 1)


def _table(subject: str, stack: Stack, volumes: np.ndarray, key: np.ndarray, order: np.ndarray) -> np.ndarray:
    """``order`` sorts the slices by level, then counters, then key."""
    levels, depth = stack.levels, stack.grid.shape[0]
    counts = np.bincount(levels, minlength=depth)
    check_size(subject, stack.grid.shape, int(counts.max()))
    if counts.min() == 0:
        raise _missing(subject, stack, int(counts.argmin()), "every frame" if counts.max() > 1 else "frame 1 of 1")
    shared = np.unique(np.column_stack([volumes, key]), axis=0, return_inverse=True)[1].ravel()
    frames = int(shared.max()) + 1
    if frames * depth < 1.5 * len(levels):  # the slices of a frame share their counters and key
        table = np.full((frames, depth), -1)
        table[shared, levels] = np.arange(len(levels))
        if table.min() < 0:
            frame, level = np.argwhere(table < 0)[0]
            raise _missing(subject, stack, level, f"frame {frame + 1} of {frames}", int((table < 0).sum()))
        return table
    if counts.min() < counts.max():
        short = int(counts.argmin())
        when = (key if key.any() else volumes)[order]
        middles = when[counts[levels[order]] == counts.max()].reshape(-1, counts.max()).mean(axis=0)
        lost = _first_lost(when[levels[order] == short], middles, late=short > 0)
        raise _missing(subject, stack, short, f"frame {lost + 1} of {counts.max()}", int((counts.max() - counts).sum()))
    return order.reshape(depth, -1).T


def _first_lost(times: np.ndarray, middles: np.ndarray, late: bool) -> int:
    """The first frame that a level lacks, from its slices' times and the middle of each frame.

    A slice halfway between two frames is taken for the end of the earlier if ``late``.
    """
    middles = middles + (0.01 if late else -0.01) * np.median(np.diff(middles))
    if len(middles) - len(times) > 1:
        nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, times)
        return int(np.setdiff1d(np.arange(len(middles)), nearest)[0])
    # Leaving out the right frame makes the level's lag steady, and small.
    before, after = times - middles[:-1], (times - middles[1:])[::-1]
    squares, sums = (np.cumsum([0, *before**power]) + np.cumsum([0, *after**power])[::-1] for power in (2, 1))
    return int((squares - 0.99 * sums**2 / len(times)).argmin())


def _check_rhythm(subject: str, times: np.ndarray, volumes: np.ndarray) -> None:
    """Slices counted off level by level are frames only if every frame repeats the first one's pattern in time."""
    times = times[:, np.argsort(times.mean(axis=0))]
    steady = np.ptp(times - times[:, :1], axis=0).max() <= np.median(np.diff(times, axis=0)) / 2
    in_turn = any((np.diff(times.ravel(order)) >= 0).all() for order in ("C", "F"))
    if np.ptp(volumes, axis=1).any() or not (steady or in_turn):
        raise InputError(subject, "its slices do not form whole frames in time; some are missing", _WHOLE_SERIES)


def _missing(subject: str, stack: Stack, level: int, frame: str, total: int = 1) -> InputError:
    cause = f"slice {level + 1} of {stack.grid.shape[0]} (at {stack.heights_mm[level]:.1f} mm) is missing from {frame}"
    return InputError(subject, cause + (f", with {total - 1} more in the series" if total > 1 else ""), _WHOLE_SERIES)


def _check_numbering(subject: str, numbers: np.ndarray) -> None:
    """A scanner numbers its images in a regular pattern. Any other numbering says nothing of time."""
    if np.ptp(np.diff(numbers, axis=0)) > 0 or len(np.unique(numbers)) < numbers.size:
        cause = "no temporal attribute orders its frames, and its instance numbers follow no pattern or have gaps"
        raise InputError(subject, cause, "Export the whole series again, without removing times or renumbering")


def _times(scan: Scan, clocks: np.ndarray) -> tuple[tuple[float, ...] | None, np.ndarray | None, tuple[str, ...]]:
    """Frame times from the first clock that rises at every level. ``clocks`` is (frame, level, clock)."""
    if len(clocks) == 1:
        return None, None, ()
    clocks[..., _TIMER] = _mended_timer(clocks[..., _TIMER])
    rising = [at for at in range(clocks.shape[2]) if (np.diff(clocks[..., at], axis=0) >= _SHORTEST_INTERVAL_S).all()]
    # A clock that counts whole seconds may be a rounded copy of another.
    rising.sort(key=lambda at: (at == _CONTENT, at in _TIME_OF_DAY and not (clocks[..., at] % 1).any()))
    doubts = {at: credible_times((clocks[..., at] - clocks[0, :, at]).mean(axis=1).round(6))[1] for at in rising}
    rising = [at for at in rising if not doubts[at]]
    even = (np.arange(len(clocks)) * scan.interval_s).round(6).tolist()
    stated, unused = credible_times(even if scan.interval_s > 0 else None)
    if stated and rising[:1] in ([], [_CONTENT]):
        return stated, None, ()
    if not rising:
        return None, None, next((doubt for at, doubt in doubts.items() if at != _CONTENT), unused)
    # The clock that tells slices apart serves them best.
    finest = next((at for at in rising if at != _CONTENT and np.ptp(clocks[0, :, at]) > 0), rising[0])
    slice_times = (clocks[..., finest] - clocks[..., finest].min()).round(6)
    means = (clocks[..., rising[0]] - clocks[0, :, rising[0]]).mean(axis=1)
    notes = []
    if finest == _CONTENT:
        notes.append("Frame times come from Content Time, which may be when the images were computed.")
    if np.ptp(slice_times, axis=1).min() > 1.5 * np.median(np.diff(means)):
        notes.append("The slices of a frame were acquired far apart in time, so a frame is not one moment.")
    times = tuple(means.round(6).tolist())
    return times, slice_times, (*notes, *gap_notes(times))


def gap_notes(times_s: Sequence[float]) -> list[str]:
    steps = np.diff(times_s)
    if len(steps) > 1 and steps.max() > 1.75 * np.quantile(steps, 0.5, method="lower"):
        return [f"There is a gap in time after frame {steps.argmax() + 1}; frames may be missing."]
    return []
