"""Finding the one sorted scan among the series of a file, folder or archive, and refusing what is in doubt."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume, as_series
from TR4DMRILib.imaging.hounsfield import without_padding
from TR4DMRILib.io.catalogue import NO_MAGNITUDE, SCANNER_FORMATS, find_entries
from TR4DMRILib.io.choice import choose, listing, split_address, with_dixon_type, with_echo
from TR4DMRILib.io.dicom.identity import check_one_patient
from TR4DMRILib.io.entry import Entry, joined, phases_stated_by
from TR4DMRILib.io.images.stored_image import DEFAULT_INTERVAL
from TR4DMRILib.io.scanner.dixon import PREFERRED
from TR4DMRILib.io.scanner.runs import protocol_of
from TR4DMRILib.io.scanner.stated_phases import PHASES_KEY, StatedPhase, cycle_positions, stated_phases
from TR4DMRILib.methods.input_checks import Image, opened
from TR4DMRILib.methods.phases.settings import MOST_PHASES, PhasesSettings

_BESIDE = {
    "MinIP": r"t?min[-_ ]?ip|minimum",
    "MIP": r"t?mip|t?max[-_ ]?ip|maximum",
    "average": r"t?aver?(age)?d?([-_ ]?ip)?|avg([-_ ]?ip)?|aip|mean|untag(ged)?",
    "scout": r"scout|topogram|surview|scanogram|survey|locali[sz]er",
    "mask": r"masks?|labels?|seg|segmentation|[gci]tv",
}
_OF_TIME = re.compile(r"frame interval|repetition time|frame times|gap in time|apart in time|frames .* s apart", re.I)
_GAP = 1.75  # of the usual step from one phase to the next
_EXPORT_AGAIN = "Export all phases of the scan again"


@dataclass(frozen=True)
class SortedScan:
    """``series`` has no times. ``taken`` and ``left_out`` name series by number, and so name no file or patient."""

    series: Series
    stated: tuple[StatedPhase, ...] | None = None
    taken: str = "as given"
    left_out: tuple[str, ...] = ()


def open_sorted_scan(image: Image, settings: PhasesSettings, progress: Progress = SILENT) -> SortedScan:
    scan = _found(image, settings.echo, progress) if isinstance(image, str | os.PathLike) else _given(image)
    series = opened(scan.series, remedy=_EXPORT_AGAIN)
    label, count = series.source.label, len(series)
    if count == 1:
        raise InputError(label, "it is one volume, not a sorted scan", "Give the file or folder that holds all phases")
    if count > MOST_PHASES:
        cause = f"it has {count} frames, too many for the phases of one breath"
        raise InputError(label, cause, "For a cine, use reconstruct")
    if settings.reference is not None and settings.reference >= count:
        cause = f"it has no phase {settings.reference}: its {count} phases count from 0, and not in percent"
        raise InputError(label, cause, "Give ", Setting("reference"), f" from 0 to {count - 1}")
    dicom = dict(series.source.dicom)
    kept = stated_phases(dicom.pop(PHASES_KEY, "").split("\\")) or ()
    if not scan.stated and len(kept) == count:  # it was read earlier, and given as a series or a node
        scan = replace(scan, stated=kept)
    notes = [note for note in series.source.notes if note != DEFAULT_INTERVAL and not _OF_TIME.search(note)]
    notes += _gap_notes(label, scan.stated or (), settings.allow_missing_phases)
    modality = series.source.modality if settings.modality == "auto" else settings.modality
    source, stored = replace(series.source, dicom=dicom, notes=tuple(notes), modality=modality), series.load
    load = (lambda phase: without_padding(stored(phase))) if modality == "CT" else stored
    return replace(scan, series=replace(series, load=load, times_s=None, source=source))


def _given(image: Series | Volume) -> SortedScan:
    return SortedScan(as_series(image) if isinstance(image, Volume) else image)


def _found(path: str | os.PathLike[str], echo: int | None, progress: Progress) -> SortedScan:
    root, choice = split_address(path)
    stored = find_entries(root, progress)
    if choice:
        named = choose(stored, choice, echo, PREFERRED)
        members = named.parts or [named]
    else:
        members = _only_scan(root, stored, echo)
    _check_members(root, members)
    whole = _whole(members)
    found = whole.open()
    taken = f"series {whole.name}" if whole.format in SCANNER_FORMATS else f"{whole.format} images"
    others = [entry for entry in stored if entry not in (*members, *whole.parts)]
    series, stated = found.series, found.phases if len(set(found.phases or ())) > 1 else None
    if not (stated or choice) and any(not _derivation(entry) for entry in others):
        note = f"Nothing states respiratory phases, so the only scan of several volumes was taken: {taken}. Check that."
        series = replace(series, source=replace(series.source, notes=(*series.source.notes, note)))
    return SortedScan(series, stated, taken, tuple(map(_named, others)))


def _only_scan(root: str, stored: Sequence[Entry], echo: int | None) -> Sequence[Entry]:
    """The series that make the scan. One that states its phases comes before any that does not."""
    usable = [entry for entry in stored if not (entry.problem and entry.problem.cause == NO_MAGNITUDE)]
    usable = with_dixon_type(with_echo(usable, echo), PREFERRED)
    usable = [entry for entry in usable if entry.format in SCANNER_FORMATS] or usable
    usable = [entry for entry in usable if entry.traits.modality != "PT" and not _derivation(entry)] or usable
    several = [[entry] for entry in usable if entry.series and len(entry.series) > 1]
    single = [entry for entry in usable if entry.scan and [entry] not in several]
    scans = [part for group in _grouped(single, _protocol) for part in _one_scan_each(group) if len(part) > 1]
    scans += several
    stating = [scan for scan in scans if _states_phases(scan)]
    scans = stating or [scan for scan in scans if len(scan[0].series or ()) <= MOST_PHASES] or scans
    if len(scans) > 1:
        choices = [_whole(scan) for scan in scans]
        remedy = f"Give the folder of one, or add its name to the path, as in #{choices[0].name}:{listing(choices)}"
        raise InputError(root, f"it holds {len(scans)} scans that could be the sorted one", remedy)
    for entry in usable:  # a broken series may be a phase, or the very scan that is wanted
        if entry.problem and (not stating or protocol_of(entry.description) == protocol_of(scans[0][0].description)):
            entry.open()
    if scans:
        return scans[0]
    together = choose(usable or stored, "", echo, PREFERRED)  # such as files called exhale and inhale
    return together.parts if together.format in SCANNER_FORMATS and together.parts else [together]


def _grouped(entries: Iterable[Entry], key: Callable[[Entry], Hashable]) -> list[list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return list(groups.values())


def _protocol(entry: Entry) -> Hashable:
    """What the phases of one scan share. The letter that tells series of one number apart is not of it."""
    words = tuple(word for word in entry.words[1:] if len(word) > 1)
    return protocol_of(entry.description), entry.traits.modality, round(entry.traits.echo_time_ms), words


def _one_scan_each(group: list[Entry]) -> list[list[Entry]]:
    """Series of one protocol, divided where it was run or reconstructed again: there the same phases come twice."""
    phases = phases_stated_by(group)
    if phases is None:
        return _grouped(group, lambda entry: (entry.traits.hints, entry.series and entry.series.grid.shape))
    seen, turns = Counter[StatedPhase](), {}
    for entry, phase in zip(group, phases, strict=True):
        turns[entry] = seen[phase]
        seen[phase] += 1
    parts = _grouped(group, turns.__getitem__)
    return parts if 2 * min(map(len, parts)) > len(parts[0]) else [group]


def _states_phases(scan: Sequence[Entry]) -> bool:
    return len(set((phases_stated_by(scan) if len(scan) > 1 else scan[0].open().phases) or ())) > 1


def _whole(scan: Sequence[Entry]) -> Entry:
    if len(scan) == 1:
        return scan[0]
    rest = [word for word in scan[0].words[1:] if all(word in entry.words for entry in scan)]
    return joined(scan, (f"{scan[0].number}-{scan[-1].number}", *rest), sorted_scan=True)


def _check_members(root: str, scan: Sequence[Entry]) -> None:
    _check_patient(scan)
    phases = (len(scan) > 1 and phases_stated_by(scan)) or ()
    for phase in (phase for phase, count in Counter(phases).items() if count > 1):
        names = " and ".join(entry.name for entry, own in zip(scan, phases, strict=True) if own == phase)
        raise InputError(
            root, f"phase {phase} is there twice, as series {names}", "Remove the one that does not belong"
        )
    usual = Counter(entry.open().series.grid.shape for entry in scan).most_common(1)[0][0]
    model = next(entry for entry in scan if entry.open().series.grid.shape == usual)
    for entry in scan:
        own, other = entry.open().series, model.open().series
        if not own.grid.matches(other.grid, 0.1):
            cause = f"series {entry.summary} differs in size or position from {model.summary}"
            raise InputError(root, cause, f"{_EXPORT_AGAIN}, with one field of view and all slices")
        if own.source.dicom.get("FrameOfReferenceUID") != other.source.dicom.get("FrameOfReferenceUID"):
            cause = f"series {entry.name} has another frame of reference than {model.name}, so is of another scan"
            raise InputError(root, cause, _EXPORT_AGAIN)


def _check_patient(scan: Sequence[Entry]) -> None:
    sources = {f"series {entry.name}": entry.open().series.source for entry in scan if entry.series}
    check_one_patient(sources, "Give the phases of one patient's scan")


def _gap_notes(subject: str, stated: Sequence[StatedPhase], allowed: bool) -> list[str]:
    """Refuse phases that come twice, or that leave a gap unless that is allowed. A missing end hides motion."""
    if twice := [phase for phase, count in Counter(stated).items() if count > 1]:
        raise InputError(subject, f"phase {twice[0]} is there more than once", "Give one scan, with each phase once")
    if len(stated) < 2:
        return []
    limbs = {phase.limb for phase in stated}
    positions = np.array(cycle_positions(stated))
    order = np.argsort(positions, kind="stable")
    steps = np.diff(positions[order], append=positions.min() + 100 if len(limbs) > 1 or limbs == {""} else [])
    usual, widest = np.quantile(steps[steps > 0], 0.5, method="lower"), int(steps.argmax())
    is_regular = limbs == {""} or np.mean(np.abs(steps[steps > 0] - usual) < 1) > 0.6  # depths may be chosen freely
    if steps[widest] < _GAP * usual or not (is_regular or steps[widest] > 30):
        return []
    cause = f"a phase is missing between {stated[order[widest]]} and {stated[order[(widest + 1) % len(order)]]}"
    if not allowed:
        raise InputError(subject, cause, f"{_EXPORT_AGAIN}, or add ", Setting("allow_missing_phases"))
    return [f"A{cause[1:]}. Its time goes to its neighbours, and the range of motion may be too small."]


def _derivation(entry: Entry) -> str:
    """What a series is, if its name or image type says that it is no phase."""
    text = entry.traits.text
    return next((kind for kind, words in _BESIDE.items() if re.search(rf"(?<![a-z])({words})(?![a-z])", text)), "")


def _named(entry: Entry) -> str:
    kind = _derivation(entry) or ("unreadable" if entry.problem else "not a phase of this scan")
    return f"series {entry.name} ({kind})" if entry.format in SCANNER_FORMATS else f"a {entry.format} file ({kind})"
