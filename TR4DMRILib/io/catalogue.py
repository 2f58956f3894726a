"""Finds the series in a file, a folder with its subfolders, or a zip archive."""

from __future__ import annotations

import functools
import itertools
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.io.archive import Unpacked, is_zip
from TR4DMRILib.io.dicom.images import read_scans
from TR4DMRILib.io.dicom.parser import Parser
from TR4DMRILib.io.entry import Entry, Opened, joined
from TR4DMRILib.io.images.frame_files import NOT_A_FRAME, numbered_sets, read_frame_files
from TR4DMRILib.io.images.image_file import check_readable, format_of, read_image_file
from TR4DMRILib.io.limits import check_file_count
from TR4DMRILib.io.publish import recover
from TR4DMRILib.io.roles import Traits
from TR4DMRILib.io.scanner.assemble import assemble
from TR4DMRILib.io.scanner.parrec import partner, read_par
from TR4DMRILib.io.scanner.parts import split
from TR4DMRILib.io.scanner.slices import Scan, Slice

SCANNER_FORMATS = ("DICOM", "PAR/REC")
NO_MAGNITUDE = "it has no magnitude images"

_FORMATS = "Give DICOM, PAR/REC, NIfTI, NRRD or MetaImage files, or a folder or zip archive of them"
_FEWEST_JOINED = 4
_LONGEST_PAUSE_S = 20.0


def list_series(path: str | os.PathLike[str], *, progress: Progress = SILENT) -> list[Entry]:
    """Every series at ``path``, readable or not. A dynamic scan stored as one series per frame is one entry."""
    return join_dynamics(find_entries(path, progress))


def list_dicom_files(label: str, files: Sequence[str], *, progress: Progress = SILENT) -> list[Entry]:
    """As `list_series`, for DICOM files wherever they lie, such as those of a study in a database."""
    check_file_count(label, len(files))
    scans, strays = read_scans(_reported(files, progress))
    if not scans:
        raise strays[0] if strays else InputError(label, "it holds no MR or CT images", "Choose another study")
    return join_dynamics(_named_apart(_scan_entries(label, scans, strays)))


def find_entries(path: str | os.PathLike[str], progress: Progress = SILENT) -> list[Entry]:
    """The series as they are stored, in order of their numbers."""
    root, given = os.fspath(path), Path(path)
    for folder in (given, *given.absolute().parents[:2]):  # it may be, or lie in, output of our own
        recover(folder)
    check_readable(given)
    if given.is_dir() or given.name.upper() == "DICOMDIR":
        entries = _in_folder(root, given.absolute() if given.is_dir() else given.absolute().parent, progress)
    elif format_of(given):
        entries = [_file_entry(root, given.name, [given])]
    elif given.suffix.lower() in (".par", ".rec"):
        entries = _scan_entries(root, [read_par(partner(given, ".par"))], [])
    elif is_zip(given):
        entries = _in_archive(root, given, progress)
    else:
        entries = _of_dicom_file(root, given.absolute(), progress)
    if not entries:
        raise InputError(path, "it holds no images of a format that can be read", _FORMATS)
    return [replace(entries[0], alone=True)] if len(entries) == 1 else _named_apart(entries)


def join_dynamics(entries: Sequence[Entry]) -> list[Entry]:
    """Join runs of series that repeat one volume at short intervals, as Siemens stores some dynamic scans."""
    runs = defaultdict(list)
    for entry in entries:
        if entry.format == "DICOM":
            description = re.sub(r"[\d.]+", "", entry.description)
            runs[replace(entry.traits, description=description), entry.words[1:]].append(entry)
    result = list(entries)
    for run in runs.values():
        if len(run) < _FEWEST_JOINED or any(entry.series and len(entry.series) > 1 for entry in run):
            continue
        members = set(run)
        numbers = range(int(run[0].words[0]), int(run[-1].words[0]) + 1)
        between = [e for e in entries if e.format == "DICOM" and int(e.words[0]) in numbers and e not in members]
        whole = joined(run, (f"{numbers[0]}-{numbers[-1]}", *run[0].words[1:]))
        times = whole.series and whole.series.times_s
        if times and np.diff(times).max() <= _LONGEST_PAUSE_S and all(e.words[1:] != run[0].words[1:] for e in between):
            result = [
                whole if entry is run[0] else entry for entry in result if entry is run[0] or entry not in members
            ]
    return result


def _walk(subject: str, folder: Path, deep: bool = True) -> list[str]:
    files: list[str] = []
    pending, seen = [str(folder)], {os.path.realpath(folder)}
    while pending:
        try:
            with os.scandir(here := pending.pop()) as items:
                for item in items:
                    if item.is_file():
                        if not item.name.startswith(("._", ".DS_Store")):
                            files.append(item.path)
                            check_file_count(subject, len(files))
                    elif deep and item.is_dir() and not _is_passed_over(item):
                        real = os.path.realpath(item.path)
                        if real not in seen:
                            seen.add(real)
                            pending.append(item.path)
        except OSError as error:
            if os.path.basename(here) not in ("System Volume Information", "lost+found"):
                raise InputError(here, f"it cannot be read ({error.strerror})", "Check the rights") from None
    return sorted(files)


def _is_passed_over(folder: os.DirEntry[str]) -> bool:
    """Folders of the system, and results that were written into a study."""
    return folder.name.startswith((".", "$", "__MACOSX")) or os.path.isfile(os.path.join(folder, "motion.seq.nrrd"))


def _reported(files: Sequence[str], progress: Progress) -> Iterator[str]:
    for index, file in enumerate(files):
        if index % 200 == 0:
            progress.update(index / len(files), "Reading headers")
        yield file


def _in_folder(root: str, folder: Path, progress: Progress, *, archives: bool = True) -> list[Entry]:
    files = _walk(root, folder)
    special = {
        file: Path(file) for file in files if re.search(r"\.(nii|nrrd|nhdr|mh[ad]|hdr|par|zip)(\.gz)?$", file, re.I)
    }
    scans, strays = read_scans(_reported([file for file in files if file not in special], progress))
    scans += [read_par(path) for path in special.values() if path.suffix.lower() == ".par"]
    entries = _scan_entries(root, scans, strays)
    for name, members in numbered_sets(path for path in special.values() if format_of(path)).items():
        whole = _file_entry(root, name.relative_to(folder).as_posix(), members)
        # A pair is more often t1 and t2, or two breath-holds, than a series.
        if len(members) == 2 or (len(members) > 2 and whole.problem and whole.problem.cause == NOT_A_FRAME):
            entries += [_file_entry(root, member.relative_to(folder).as_posix(), [member]) for member in members]
        else:
            entries.append(whole)
    if archives and not entries:
        zips = [path for path in special.values() if path.suffix.lower() == ".zip"]
        entries = [entry for path in zips for entry in _in_archive(root, path, progress)]
    if strays and not entries:
        raise strays[0]
    return entries


def _in_archive(root: str, archive: Path, progress: Progress) -> list[Entry]:
    unpacked = Unpacked(archive, progress.part(0, 0.7))

    def renamed(call: Callable[..., Any], *arguments: object) -> Any:
        """Name files by the archive. Whatever holds this function also keeps the unpacked files."""
        try:
            return call(*arguments)
        except InputError as error:
            raise error.renamed({str(unpacked.folder): str(archive)}) from None

    def opener(entry: Entry, subject: str) -> Opened:
        opened = renamed(entry.opener, subject)
        source = opened.series.source
        source = replace(source, label=subject, checksum=functools.partial(renamed, source.checksum))
        return replace(
            opened, series=replace(opened.series, load=functools.partial(renamed, opened.series.load), source=source)
        )

    inside = functools.partial(_in_folder, archives=False)
    entries = renamed(inside, root, unpacked.folder, progress.part(0.7, 1))
    return [replace(entry, opener=functools.partial(opener, entry)) for entry in entries]


def _of_dicom_file(root: str, path: Path, progress: Progress) -> list[Entry]:
    """A file that holds a stack stands alone. One slice, or part of a concatenation, brings the rest of its series."""
    scans, strays = read_scans([str(path)])
    if strays:
        raise strays[0]
    header = Parser().parse(str(path))
    if header is None:
        return []
    if not scans:
        cause = "it is DICOM, but not an MR or CT image (it may be a report, a presentation state or an RT object)"
        raise InputError(root, cause, "Give the folder or file of an image series")
    if len(scans[0].slices) == 1 or "ConcatenationUID" in header.values:
        own = scans[0]
        scans, strays = read_scans(_reported(_walk(root, path.parent, deep=False), progress))
        uid = own.identity.get("SeriesInstanceUID")
        scans = [scan for scan in scans if (scan.identity.get("SeriesInstanceUID"), scan.number) == (uid, own.number)]
    return _scan_entries(root, scans, strays)


def _file_entry(root: str, name: str, files: Sequence[Path]) -> Entry:
    def opener(subject: str) -> Opened:
        return Opened(read_image_file(files[0]) if len(files) == 1 else read_frame_files(subject, files))

    return Entry(root, (name,), format_of(files[0]), Traits(hints=name.replace("*", "n")), opener)


def _scan_entries(root: str, scans: Sequence[Scan], strays: Sequence[InputError]) -> list[Entry]:
    def opener(scan: Scan, slices: list[Slice], subject: str) -> Opened:
        if scan.problem or not slices:
            raise scan.problem or InputError(subject, NO_MAGNITUDE, "Give the series of magnitude images")
        series, frames = assemble(subject, scan, slices, strays if scan.format == "DICOM" else [])
        return Opened(series, frames.start_s)

    entries = []
    for scan in sorted(scans, key=lambda scan: (scan.number, scan.format, scan.identity.get("SeriesInstanceUID", ""))):
        for words, slices in (not scan.problem and split(scan.slices)) or [((), [])]:
            contrast = slices[0].contrast if slices else None
            hints = " ".join(word for word in contrast.image_type if word != "T2") if contrast else ""
            traits = Traits(
                scan.description, hints, scan.modality, scan.weighting, contrast.echo_time_ms if contrast else 0
            )
            entry = Entry(
                root, (str(scan.number), *words), scan.format, traits, functools.partial(opener, scan, slices)
            )
            entries.append(replace(entry, scan=scan, slices=slices))
    return entries


def _named_apart(entries: list[Entry]) -> list[Entry]:
    """Series numbers repeat between studies and formats. Those that do get a further word: a, b, and so on."""
    same = defaultdict(list)
    for entry in entries:
        same[entry.words].append(entry)
    letters = (
        "".join(word)
        for size in itertools.count(1)
        for word in itertools.product("abcdefghijklmnopqrstuvwxyz", repeat=size)
    )
    words = list(itertools.islice(letters, max(map(len, same.values()))))
    extra = {
        entry: word for group in same.values() if len(group) > 1 for entry, word in zip(group, words, strict=False)
    }
    return [replace(entry, words=(*entry.words, extra[entry])) if entry in extra else entry for entry in entries]
