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
from TR4DMRILib.io.cine.unity import is_unity_file, unity_entries
from TR4DMRILib.io.dicom.images import NOT_MAGNITUDE, read_scans
from TR4DMRILib.io.dicom.parser import Parser
from TR4DMRILib.io.disk import long_path, plain_path
from TR4DMRILib.io.entry import Entry, Opened, joined, phases_stated_by
from TR4DMRILib.io.images.frame_files import NOT_A_FRAME, file_sets, open_files
from TR4DMRILib.io.images.image_file import check_readable, format_of
from TR4DMRILib.io.images.sidecar import read_sidecar
from TR4DMRILib.io.limits import check_file_count
from TR4DMRILib.io.publish import recover
from TR4DMRILib.io.roles import Traits
from TR4DMRILib.io.scanner import dixon
from TR4DMRILib.io.scanner.assemble import assemble
from TR4DMRILib.io.scanner.parrec import partner, read_par
from TR4DMRILib.io.scanner.parts import split
from TR4DMRILib.io.scanner.runs import FEWEST_FRAMES, past_midnight, runs_in_time
from TR4DMRILib.io.scanner.slices import Scan, Slice

SCANNER_FORMATS = ("DICOM", "PAR/REC")
NO_MAGNITUDE = "it has no magnitude images"

_FORMATS = "Give DICOM, PAR/REC, NIfTI, NRRD or MetaImage files, or a folder or zip archive of them"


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
    root, given = os.fspath(path), long_path(path)
    for folder in (given, *given.absolute().parents[:2]):  # it may be, or lie in, output of our own
        recover(folder)
    check_readable(given)
    if given.is_dir() or given.name.upper() == "DICOMDIR":
        entries = _in_folder(root, given.absolute() if given.is_dir() else given.absolute().parent, progress)
    elif format_of(given):
        entries = [_file_entry(root, given.name, [given])]
    elif given.suffix.lower() in (".par", ".rec"):
        entries = _scan_entries(root, [read_par(partner(given, ".par"))], [])
    elif is_unity_file(given):
        entries = unity_entries(root, [given])
    elif is_zip(given):
        entries = _in_archive(root, given, progress)
    else:
        entries = _of_dicom_file(root, given.absolute(), progress)
    if not entries:
        raise InputError(path, "it holds no images of a format that can be read", _FORMATS)
    entries = _with_dixon_types(entries)
    return [replace(entries[0], alone=True)] if len(entries) == 1 else _named_apart(entries)


def join_dynamics(entries: Sequence[Entry]) -> list[Entry]:
    """Join runs of series that repeat one volume at short intervals, as Siemens stores some dynamic scans."""
    kinds = defaultdict(list)
    for entry in entries:
        if entry.format == "DICOM":
            kinds[entry.kind].append(entry)
    instead: dict[Entry, Entry | None] = {}
    for alike in kinds.values():
        for run in _runs(alike) if len(alike) >= FEWEST_FRAMES else ():
            whole = joined(run, (f"{run[0].number}-{run[-1].number}", *run[0].words[1:]))
            if whole.series and (whole.series.times_s or whole.open().phases):
                instead |= dict.fromkeys(run) | {run[0]: whole}
    return [kept for entry in entries if (kept := instead.get(entry, entry))]


def _runs(alike: Sequence[Entry]) -> Iterator[list[Entry]]:
    """The runs of one protocol, each in order of its numbers. Whatever is no further volume of a run ends it."""
    stretches: list[list[Entry]] = [[]]
    for entry in alike:
        if entry.series is None or len(entry.series) > 1:
            stretches.append([])
        elif stretches[-1] and not entry.series.grid.matches(stretches[-1][0].open().series.grid, 0.1):
            stretches.append([entry])
        else:
            stretches[-1].append(entry)
    for stretch in itertools.chain.from_iterable(map(_until_restart, stretches)):
        starts = past_midnight([entry.open().start_s for entry in stretch])
        if phases_stated_by(stretch):
            yield stretch
        elif np.isfinite(starts).all():
            runs = runs_in_time(starts, np.array([entry.number for entry in stretch]))
            yield from ([stretch[at] for at in sorted(run)] for run in runs if len(run) >= FEWEST_FRAMES)


def _until_restart(stretch: Sequence[Entry]) -> list[list[Entry]]:
    """Divide where what counts the frames, in their description or their attributes, is back at its first value."""
    counts = [
        (one.description, one.slices[0].counters, np.nan_to_num(one.slices[0].acquisition_number)) for one in stretch
    ]
    starts = [at for at, count in enumerate(counts) if count == counts[0]]
    if len(starts) > len(stretch) / FEWEST_FRAMES:
        starts = [0]
    parts = (list(stretch[start:stop]) for start, stop in itertools.pairwise([*starts, len(stretch)]))
    return [part for part in parts if len(part) >= FEWEST_FRAMES]


def _walk(subject: str, folder: Path, deep: bool = True) -> list[str]:
    files: list[str] = []
    pending, seen = [str(folder)], {os.path.realpath(folder)}
    while pending:
        try:
            with os.scandir(long_path(here := pending.pop())) as items:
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
    marks = ("motion.seq.nrrd", "motion.packed", "uncertainty-parts.packed")
    is_result = any(os.path.isfile(os.path.join(folder, name)) for name in marks)
    return folder.name.startswith((".", "$", "__MACOSX")) or is_result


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
    unity = {file: Path(file) for file in files if file.lower().endswith(".bin") and is_unity_file(Path(file))}
    scans, strays = read_scans(_reported([f for f in files if f not in special and f not in unity], progress))
    scans += [read_par(path) for path in special.values() if path.suffix.lower() == ".par"]
    entries = _scan_entries(root, scans, strays) + unity_entries(root, list(unity.values()))
    for name, members in file_sets([path for path in special.values() if format_of(path)]):
        whole = _file_entry(root, _name_in(folder, name), members)
        if len(members) > 1 and whole.problem and whole.problem.cause == NOT_A_FRAME:
            entries += [_file_entry(root, _name_in(folder, member), [member]) for member in members]
        else:
            entries.append(whole)
    if archives and not entries:
        zips = [path for path in special.values() if path.suffix.lower() == ".zip"]
        entries = [entry for path in zips for entry in _in_archive(root, path, progress)]
    if strays and not entries:
        raise strays[0]
    return entries


def _name_in(folder: Path, file: Path) -> str:
    return plain_path(file).relative_to(plain_path(folder)).as_posix()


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
    sidecar = read_sidecar(files[0])
    # dcm2niix adds PHASE, REAL or IMAGINARY to the image type of what is not a magnitude.
    is_magnitude = bool(dixon.of_image_type(sidecar.image_type)) or NOT_MAGNITUDE.isdisjoint(sidecar.image_type)
    traits = Traits(
        sidecar.description,
        " ".join([name.replace("*", "n"), *(word for word in sidecar.image_type if word != "T2")]),
        (sidecar.text("Modality") or "MR") if is_magnitude else "",
        echo_time_ms=1e3 * sidecar.number("EchoTime"),
        dixon=dixon.of_image_type(sidecar.image_type),
    )
    return Entry(root, (name,), format_of(files[0]), traits, functools.partial(open_files, files=files))


def _with_dixon_types(entries: list[Entry]) -> list[Entry]:
    """Where the image type does not tell, the description or the file's name may. A series' name gains the word."""
    names = [re.sub(r"(\.[a-z]+){1,2}$", "", Path(entry.name).name, flags=re.IGNORECASE) for entry in entries]
    described = dixon.of_descriptions([entry.description or name for entry, name in zip(entries, names, strict=True)])
    typed = []
    for entry, otherwise in zip(entries, described, strict=True):
        kind = entry.traits.dixon or otherwise
        is_new = kind and kind not in entry.words and entry.format in SCANNER_FORMATS
        words = (entry.words[0], kind, *entry.words[1:]) if is_new else entry.words
        typed.append(replace(entry, words=words, traits=replace(entry.traits, dixon=kind)) if kind else entry)
    return typed


def _scan_entries(root: str, scans: Sequence[Scan], strays: Sequence[InputError]) -> list[Entry]:
    def opener(scan: Scan, slices: list[Slice], subject: str) -> Opened:
        if scan.problem or not slices:
            raise scan.problem or InputError(subject, NO_MAGNITUDE, "Give the series of magnitude images")
        series, frames = assemble(subject, scan, slices, strays if scan.format == "DICOM" else [])
        return Opened(series, frames.start_s, frames.phases)

    entries = []
    for scan in sorted(scans, key=lambda scan: (scan.number, scan.format, scan.identity.get("SeriesInstanceUID", ""))):
        for words, slices in (not scan.problem and split(scan.slices)) or [((), [])]:
            contrast = slices[0].contrast if slices else None
            hints = " ".join(word for word in contrast.image_type if word != "T2") if contrast else ""
            echo_time_ms, kind = (
                (contrast.echo_time_ms, dixon.of_image_type(contrast.image_type)) if contrast else (0, "")
            )
            traits = Traits(scan.description, hints, scan.modality, scan.weighting, echo_time_ms, kind)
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
