"""A series kept as one image file for each frame."""

from __future__ import annotations

import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series, Source
from TR4DMRILib.io.images.image_file import open_image_file, read_image_file
from TR4DMRILib.io.images.stored_image import checksum

NOT_A_FRAME = "it is not a single image, as each frame's file must be"

_NUMBER = re.compile(r"\d+(?:\.\d+)*")


def numbered_sets(files: Iterable[Path]) -> dict[Path, list[Path]]:
    """Files of one folder whose names differ only in numbers, under a name with a star for each that differs."""
    groups = defaultdict(list)
    for file in files:
        groups[file.parent, _NUMBER.sub("0", file.name).lower()].append(file)
    return {_starred(group): group for group in groups.values()}


def _starred(files: Sequence[Path]) -> Path:
    columns = iter(zip(*(_NUMBER.findall(file.name) for file in files), strict=True))
    return files[0].with_name(
        _NUMBER.sub(lambda found: "*" if len(set(next(columns))) > 1 else found[0], files[0].name)
    )


def read_frame_files(subject: str, files: Sequence[Path]) -> Series:
    """The files as frames in natural order: 2 comes before 10. They carry no times."""
    files, notes = _ordered(subject, [file.absolute() for file in files])
    first = read_image_file(files[0])
    parts: list[Path] = []
    for file in files:
        image = open_image_file(file)
        if image.count > 1 or image.components > 1:
            raise InputError(file, NOT_A_FRAME, "Give that file alone")
        if not image.grid.matches(first.grid):
            cause = f"its size or position differs from that of {files[0].name}, so they are not frames of one series"
            raise InputError(file, cause, "Give one file, or a folder that holds only the frames")
        parts += image.files
        notes += image.notes
    source = Source(subject, functools.cache(lambda: checksum(parts)), first.source.dicom, tuple(dict.fromkeys(notes)))

    def load(frame: int) -> np.ndarray:
        series = read_image_file(files[frame])
        if not series.grid.matches(first.grid):
            raise InputError(files[frame], "it changed while in use", "Open it again")
        return series.load(0)

    return Series(load, len(files), first.grid, None, source)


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
