"""A series kept as one image file for each frame."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series, Source
from TR4DMRILib.imaging.hounsfield import looks_like_ct
from TR4DMRILib.io.dicom.identity import check_one_patient
from TR4DMRILib.io.entry import Opened
from TR4DMRILib.io.images.image_file import open_image_file, read_image_file
from TR4DMRILib.io.images.sidecar import Sidecar, read_sidecar
from TR4DMRILib.io.images.stored_image import checksum
from TR4DMRILib.io.limits import credible_times
from TR4DMRILib.io.scanner.frames import gap_notes
from TR4DMRILib.io.scanner.runs import FEWEST_FRAMES, past_midnight, protocol_of, runs_in_time
from TR4DMRILib.io.scanner.stated_phases import (
    StatedPhase,
    breathing_order,
    stated_counts,
    stated_phases,
    without_phase,
)

NOT_A_FRAME = "it is not a single image, as each frame's file must be"

_TRIGGERED = re.compile(r"(.+?)(?:_t([1-9]\d+))?(\.nii(?:\.gz)?)", re.IGNORECASE)
_NUMBER = re.compile(r"\d+(?:\.\d+)*")


def numbered_sets(files: Iterable[Path]) -> dict[Path, list[Path]]:
    """Files of one folder whose names differ only in numbers, under a name with a star for each that differs."""
    groups = defaultdict(list)
    for file in files:
        groups[file.parent, _NUMBER.sub("0", file.name).lower()].append(file)
    return {_starred(group): group for group in groups.values()}


def file_sets(files: Sequence[Path]) -> list[tuple[Path, list[Path]]]:
    """The files of each series, under a name with a star for what differs between them.

    A numbered set is divided where its sidecars tell of other echoes, image types or runs.
    """
    sets: list[tuple[Path, list[Path]]] = []
    alike = defaultdict(list)
    for file in files:
        sidecar = read_sidecar(file)
        named = sidecar.description or file.name
        alike[file.parent, _NUMBER.sub("0", without_phase(named)).lower(), kind_of(sidecar)].append(file)
    sets += [(_starred(group), group) for group in alike.values() if _stated(group)]
    for stem_of in (str, functools.partial(_NUMBER.sub, "*")):  # each phase may also have its own series number
        taken = {file for _, members in sets for file in members}
        sets += _folder_sets((file for file in files if file not in taken), stem_of)
        taken = {file for _, members in sets for file in members}
        sets += _phase_sets((file for file in files if file not in taken), stem_of).items()
    taken = {file for _, members in sets for file in members}
    for group in numbered_sets(file for file in files if file not in taken).values():
        sidecars = {file: read_sidecar(file) for file in group}
        kinds, have_sidecars = defaultdict(list), all(sidecar.values for sidecar in sidecars.values())
        for file, sidecar in sidecars.items():
            kinds[kind_of(sidecar) if have_sidecars else ()].append(file)
        for members in kinds.values():
            starts = past_midnight([sidecars[file].start_s for file in members])
            runs = runs_in_time(starts) if np.isfinite(starts).all() else []
            if not runs or min(map(len, runs)) < FEWEST_FRAMES:
                runs = [np.arange(len(members))]
            parts = [[members[at] for at in run] for run in runs]
            # A pair is more often t1 and t2, or two breath-holds, than a series.
            parts = [[file] for file in members] if len(members) == 2 else parts
            sets += [(_starred(part), part) for part in parts]
    return sorted(sets, key=lambda named: min(named[1]))


def kind_of(sidecar: Sidecar) -> tuple[object, ...]:
    """What the frames of one series have in common."""
    echo = sidecar.number("EchoNumber"), round(sidecar.number("EchoTime"), 4)
    return protocol_of(sidecar.description), sidecar.image_type, *echo


def _names(files: Sequence[Path]) -> Iterator[list[str]]:
    """Where a phase may be stated, the most trusted first."""
    sidecars = [read_sidecar(file) for file in files]
    yield [f"{sidecar.number('NominalPercentageOfRespiratoryPhase', np.nan):.2f}%" for sidecar in sidecars]
    for key in ("SeriesDescription", "ImageComments", "ProtocolName"):
        yield [sidecar.text(key) for sidecar in sidecars]
    yield [file.name for file in files]
    yield [str(file.parent) for file in files]


def _stated(files: Sequence[Path]) -> tuple[StatedPhase, ...] | None:
    """The respiratory phases that the files' sidecars, names or folders state."""
    return next(filter(None, map(stated_phases, _names(files))), None)


def _counted(files: Sequence[Path]) -> list[Path] | None:
    """The files in the order of their phases' numbers, as in "Bin 3", if each has its own."""
    counts = next((each for each in map(stated_counts, _names(files)) if len(set(each or ())) == len(files)), None)
    return [files[at] for at in np.argsort(counts)] if counts else None


def _folder_sets(files: Iterable[Path], stem_of: Callable[[str], str]) -> list[tuple[Path, list[Path]]]:
    """A file in each of several folders that are named for their phases."""
    groups, sets = defaultdict(list), []
    for file in files:
        key = _NUMBER.sub("*", without_phase(str(file.parent))), stem_of(without_phase(file.name))
        groups[*key, kind_of(read_sidecar(file))].append(file)
    for group in groups.values():
        folders = [str(file.parent) for file in group]
        stated = stated_phases(folders) or (len(group) >= FEWEST_FRAMES and stated_counts(folders)) or ()
        if len(set(stated)) == len(group):
            top = Path(os.path.commonpath(folders))
            within = _NUMBER.sub("*", without_phase(str(group[0].parent.relative_to(top))))
            sets.append((top / within / _starred(group).name, group))
    return sets


def _phase_sets(files: Iterable[Path], stem_of: Callable[[str], str]) -> dict[Path, list[Path]]:
    """dcm2niix ends a phase's name with its trigger delay, as in NAME_t800, but leaves that out where it is 0."""
    groups = defaultdict(list)
    for file in files:
        if found := _TRIGGERED.fullmatch(file.name):
            groups[file.with_name(f"{stem_of(found[1])}*{found[3]}")].append(file)
    return {
        name: group
        for name, group in groups.items()
        if len(group) > 1 and len({kind_of(read_sidecar(file)) for file in group}) == 1 and _delays_ms(group)
    }


def _delays_ms(files: Sequence[Path]) -> list[float] | None:
    """From the sidecars, or from names that are surely dcm2niix's because the first phase has no ending."""
    stated = [read_sidecar(file).number("TriggerDelayTime") for file in files]
    if len(set(stated)) == len(files):
        return stated
    names = [_TRIGGERED.fullmatch(file.name) for file in files]
    named = [float(name[2] or 0) for name in names if name]
    is_one_scan = len({name and _NUMBER.sub("", name[1]) for name in names}) == 1 and len(set(named)) == len(files)
    return named if is_one_scan and 0 in named and credible_times([ms / 1e3 for ms in sorted(named)])[0] else None


def _timed(files: Sequence[Path]) -> tuple[list[Path], tuple[float, ...]] | None:
    """The files in order of time, and their times from the first, if each has its own."""
    delays = _delays_ms(files)
    starts = past_midnight([read_sidecar(file).start_s for file in files])
    for times in (np.array(delays or [np.nan] * len(files)) / 1e3, starts):
        if (np.diff(np.sort(times)) > 0).all():
            return [files[at] for at in np.argsort(times)], tuple((np.sort(times) - times.min()).round(6).tolist())
    return None


def _starred(files: Sequence[Path]) -> Path:
    columns = itertools.zip_longest(*(_NUMBER.findall(file.name) for file in files))
    return files[0].with_name(
        _NUMBER.sub(lambda found: "*" if len(set(next(columns))) > 1 else found[0], files[0].name)
    )


def open_files(subject: str, files: Sequence[Path]) -> Opened:
    """One image file, or one for each frame. Where no sidecar gives the modality, air near -1000 tells a CT."""
    opened = Opened(read_image_file(files[0])) if len(files) == 1 else _frame_files(subject, files)
    series, stated = opened.series, read_sidecar(files[0]).text("Modality")
    with contextlib.suppress(InputError):  # damaged voxels are refused when they are asked for
        if stated == "CT" or (not stated and looks_like_ct(series.load(0))):
            return replace(opened, series=replace(series, source=replace(series.source, modality="CT")))
    return opened


def _frame_files(subject: str, files: Sequence[Path]) -> Opened:
    """In order of stated phase, or of the times that dcm2niix gave them, or else in natural order, 2 before 10."""
    files, times, phases = [file.absolute() for file in files], None, _stated(files)
    notes: list[str] = []
    timed = _timed(files)
    if phases:
        order = breathing_order(phases)
        files, phases = [files[at] for at in order], tuple(phases[at] for at in order)
    elif (counted := _counted(files)) and _is_otherwise(counted, timed):
        files = counted
    elif timed:
        files, (times, doubts) = timed[0], credible_times(timed[1])
        notes = [*doubts, *gap_notes(times or ())]
    else:
        files, notes = _ordered(subject, files)
    first = read_image_file(files[0])
    parts: list[Path] = []
    for file in files:
        image = open_image_file(file)
        if image.count > 1 or image.components > 1:
            raise InputError(file, NOT_A_FRAME, "Give that file alone")
        if not image.grid.matches(first.grid):
            cause = f"its size or position differs from that of {files[0].name}, so they are not frames of one series"
            raise InputError(file, cause, "Give one file, or a folder that holds only the frames")
        patients = {"the first frame": first.source, "this one": Source(str(file), dicom=read_sidecar(file).dicom)}
        check_one_patient(patients, "Give a folder that holds only the frames of one scan")
        parts += image.files
        notes += (*image.notes, *read_sidecar(file).notes)
    source = Source(subject, functools.cache(lambda: checksum(parts)), first.source.dicom, tuple(dict.fromkeys(notes)))

    def load(frame: int) -> np.ndarray:
        series = read_image_file(files[frame])
        if not series.grid.matches(first.grid):
            raise InputError(files[frame], "it changed while in use", "Open it again")
        return series.load(0)

    return Opened(Series(load, len(files), first.grid, times, source), phases=phases)


def _is_otherwise(files: list[Path], timed: tuple[list[Path], tuple[float, ...]] | None) -> bool:
    """Whether the files' times, or else the numbers in their names, do not give this order."""
    if timed:
        return timed[0] != files
    numbers = [list(map(int, re.findall(r"\d+", file.name))) for file in files]
    return any(first >= second for first, second in itertools.pairwise(numbers))


def _ordered(subject: str, files: list[Path]) -> tuple[list[Path], list[str]]:
    if len(numbered_sets(files)) > 1:
        return sorted(files, key=lambda file: file.name.lower()), ["The files are not numbered; frames follow A to Z."]
    numbers = {file: _NUMBER.findall(file.name) for file in files}
    counters = {file: [[int(part) for part in word.split(".")] for word in numbers[file]] for file in files}
    ordered = sorted(files, key=counters.__getitem__)
    if len({str(counter) for counter in counters.values()}) < len(files):
        raise InputError(subject, "two of its files have the same number", "Number the frames 1, 2, 3 and so on")
    if all(word.count(".") < 2 for words in numbers.values() for word in words):
        values = np.array([[float(word) for word in numbers[file]] for file in ordered])
        if values.tolist() != sorted(values.tolist()):
            cause = "the order of its files depends on whether a point in their names is a decimal point"
            raise InputError(subject, cause, "Number the frames 1, 2, 3 and so on")
        steps = np.diff(values[:, np.ptp(values, axis=0) > 0], axis=0)
        if steps.shape[1] > 1 and (steps <= 0).any():
            return ordered, ["More than one number changes in the files' names. Check that they are one series."]
        if steps.size and steps[:, 0].max() > 1.5 * steps[:, 0].min():
            return ordered, [f"The files' numbers jump after frame {steps[:, 0].argmax() + 1}; frames may be missing."]
    return ordered, []
