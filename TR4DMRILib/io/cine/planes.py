"""A 2D cine: one to three planes, and their images in order of time."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Source, ToolkitImage, Volume, as_series
from TR4DMRILib.io.catalogue import SCANNER_FORMATS, find_entries
from TR4DMRILib.io.choice import listing, named, split_address, with_echo
from TR4DMRILib.io.cine import unity
from TR4DMRILib.io.entry import Entry
from TR4DMRILib.io.images.stored_image import DEFAULT_INTERVAL
from TR4DMRILib.io.scanner.assemble import assemble
from TR4DMRILib.io.scanner.runs import past_midnight
from TR4DMRILib.io.scanner.slices import Slice, clusters

MOST_PLANES = 3
_SAME_PLACE_MM = 0.1
_THICKEST_MM = 10.0
"""Slices of an image file that lie further apart are taken to have gaps."""
_APART_S = 1e-3
_TOGETHER = (
    "Images of different planes have the same times, so they were taken as acquired together. If the planes took "
    "turns, give the frame interval."
)
CineInput = str | os.PathLike[str] | Series | Volume | ToolkitImage


@dataclass(frozen=True)
class Cine:
    """Frame n is image ``numbers[n]`` of ``planes[plane_of[n]]``. ``times_s`` starts at 0 and rises strictly."""

    planes: tuple[Series, ...]
    plane_of: tuple[int, ...]
    numbers: tuple[int, ...]
    times_s: tuple[float, ...]
    sources: tuple[Source, ...]
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, frame: int) -> Volume:
        return self.planes[self.plane_of[frame]][self.numbers[frame]]


@dataclass(frozen=True)
class _Run:
    """Images of one plane. ``starts`` are when the first was taken, by each clock that there may be."""

    series: Series
    starts: tuple[float, ...] = ()


def listed(given: CineInput | Sequence[CineInput] | None) -> list[CineInput]:
    if given is None:
        return []
    return [given] if isinstance(given, str | os.PathLike | Series | Volume) else list(given)


def open_cine(
    given: Sequence[CineInput], interval_s: float | None = None, echo: int | None = None, progress: Progress = SILENT
) -> Cine:
    """With ``interval_s`` the files' times only order each plane's images, and the planes take turns that far apart."""
    runs = [run for item in given for run in _runs(item, echo, progress)]
    label, starts = runs[0].series.source.label, _starts(runs)
    groups: list[list[int]] = []
    for number, run in enumerate(runs):
        group = next((each for each in groups if runs[each[0]].series.grid.matches(run.series.grid, 0.1)), None)
        groups.append([number]) if group is None else group.append(number)
        if len(groups) > MOST_PLANES:
            remedy = "Give up to three, each by its own file or folder, or by its name as in PATH#NAME"
            raise InputError(label, f"the cine has more than {MOST_PLANES} planes", remedy)

    planes, rows = [], []
    for plane, group in enumerate(groups):
        images = sorted((starts[n] + time, n, at) for n in group for at, time in enumerate(_times(runs[n].series)))
        is_timed = all(runs[n].series.times_s or len(runs[n].series) == 1 for n in group)
        if interval_s is None and not (is_timed and (np.diff([image[0] for image in images]) > 0).all()):
            cause = "the images of a plane have no times, or the same ones"
            raise InputError(runs[group[0]].series.source.label, cause, "Give ", Setting("frame_interval"), " in s")
        images = images if is_timed else sorted(images, key=lambda image: image[1:])
        planes.append(_joined([(runs[n].series, at) for _, n, at in images]))
        turn = sorted(range(len(groups)), key=lambda each: starts[groups[each][0]]).index(plane)
        rows += [
            (time if interval_s is None else (number * len(groups) + turn) * interval_s, plane, number)
            for number, (time, *_) in enumerate(images)
        ]
    times, plane_of, numbers = zip(*sorted(rows), strict=True)
    steps = _APART_S * np.arange(len(times))
    apart = np.maximum.accumulate(np.subtract(times, times[0]) - steps) + steps
    sources = [plane.source for plane in planes]
    if interval_s is not None:
        sources = [replace(each, notes=tuple(n for n in each.notes if n != DEFAULT_INTERVAL)) for each in sources]
    warnings = (_TOGETHER,) if len(times) > len(groups) and (np.diff(times) < _APART_S).any() else ()
    return Cine(tuple(planes), plane_of, numbers, tuple(apart.round(6).tolist()), tuple(sources), warnings)


def _times(series: Series) -> Sequence[float]:
    return series.times_s or range(len(series))


def _starts(runs: Sequence[_Run]) -> np.ndarray:
    """By the first clock that all runs have and that tells them apart. Failing that, their own times stand."""
    clocks = (past_midnight(list(clock)) for clock in zip(*(run.starts for run in runs), strict=False))
    clock = next((each for each in clocks if np.isfinite(each).all() and np.ptp(each) > 0), None)
    return np.zeros(len(runs)) if clock is None else clock - [_times(run.series)[0] for run in runs]


def _joined(images: Sequence[tuple[Series, int]]) -> Series:
    first = images[0][0]
    return Series(lambda n: images[n][0].load(images[n][1]), len(images), first.grid, None, first.source)


def _runs(item: CineInput, echo: int | None, progress: Progress) -> list[_Run]:
    if isinstance(item, Series | Volume):
        series = as_series(item) if isinstance(item, Volume) else item
        label, offered, runs = series.source.label, "", _slices(series, ())
    else:
        label, choice = split_address(item)
        entries = find_entries(label, progress)
        entries = with_echo(named(entries, choice) if choice else entries, echo)
        for formats in ((unity.FORMAT,), SCANNER_FORMATS):  # beside these, other files are their conversions
            entries = [entry for entry in entries if entry.format in formats] or entries
        offered, runs = f". It holds:{listing(entries)}", [run for entry in entries for run in _of_entry(entry)]
    if not runs:
        cause = f"it has no 2D cine: no images of up to {MOST_PLANES} slices"
        raise InputError(label, cause, f"Give such images, or use reconstruct for a 3D cine{offered}")
    return [run for run in runs if len(run.series) > 1] or runs  # single images beside a cine are localisers


def _of_entry(entry: Entry) -> list[_Run]:
    if entry.scan is None or not entry.slices:
        if entry.problem and entry.scan and not entry.scan.problem:  # it has no magnitude images
            return []
        return _slices(entry.open().series, (entry.open().start_s,))
    orientation = entry.slices[0].plane.orientation
    heights = np.array([one.position for one in entry.slices]) @ np.cross(orientation[:3], orientation[3:])
    levels = clusters(heights, _SAME_PLACE_MM)
    if levels.max() >= MOST_PLANES:
        return []
    if levels.max() == 0:
        return [_Run(entry.open().series, _clocks(entry.slices))]
    stacks = [[one for one, at in zip(entry.slices, levels, strict=True) if at == n] for n in range(levels.max() + 1)]
    return [_Run(assemble(entry.address, entry.scan, each, [])[0], _clocks(each)) for each in stacks]


def _clocks(slices: Sequence[Slice]) -> tuple[float, ...]:
    """The time of day at which a plane began, then the same by the clocks that run from the start of a series."""
    first = {
        name: min(past_midnight([getattr(one.clocks, name) for one in slices])) for name in slices[0].clocks._fields
    }
    names = ("frame_acquisition", "frame_reference", "acquisition", "dynamic", "offset", "trigger", "content")
    return tuple(first[name] for name in names)


def _slices(series: Series, starts: tuple[float, ...]) -> list[_Run]:
    """Each slice of a thin series by itself."""
    grid, axis = series.grid, int(np.argmin(series.grid.shape))
    if grid.shape[axis] > MOST_PLANES:
        return []
    if grid.is_slice:
        return [_Run(series, starts)]
    is_across = np.arange(3) == axis
    spacing = np.where(is_across, np.minimum(grid.spacing, _THICKEST_MM), grid.spacing)

    def single(level: int) -> Series:
        place = grid.window(is_across * level, np.where(is_across, level + 1, grid.shape))
        plane = Grid.centred(place.shape, spacing, place.centre, grid.axes)
        return replace(series, load=lambda frame: series.load(frame).take([level], axis), grid=plane)

    return [_Run(single(level), starts) for level in range(grid.shape[axis])]
