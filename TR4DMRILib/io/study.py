"""The inputs of the main job: which series of a study has which role, and whether they lie alike."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Source, Volume, as_series
from TR4DMRILib.io.catalogue import NO_MAGNITUDE, SCANNER_FORMATS, find_entries, join_dynamics
from TR4DMRILib.io.choice import choose, listing, split_address, with_dixon_type, with_echo
from TR4DMRILib.io.entry import Entry
from TR4DMRILib.io.images.image_file import NOT_AN_IMAGE
from TR4DMRILib.io.read import read_series, single_volume
from TR4DMRILib.io.roles import ROLE_LABELS, Role
from TR4DMRILib.io.scanner.dixon import PREFERRED

Given = int | str | os.PathLike[str] | Volume | Series

_BH, _FB, _T2 = Setting("bh"), Setting("fb"), Setting("t2")


@dataclass(frozen=True)
class StudyInputs:
    """Every frame of each ``t2`` series is a bin. ``chosen`` says in lines of text which series were taken."""

    bh: Volume
    fb: Series
    t2: tuple[Series, ...]
    bh2: Volume | None
    chosen: tuple[str, ...]


def choose_inputs(
    study: str | os.PathLike[str],
    *,
    bh: Given | None = None,
    fb: Given | None = None,
    t2: Sequence[Given] = (),
    bh2: Given | None = None,
    echo: int | None = None,
    progress: Progress = SILENT,
) -> StudyInputs:
    """Take each role from its argument or else from the study, if only one of its series fits.

    An argument is a series' number or name as `list_series` gives it, a path, or an image. ``t2=["none"]`` leaves
    T2 out. The second breath-hold is never guessed.
    """
    stored = find_entries(study, progress)
    taken: list[tuple[str, Entry]] = []

    def take(label: str, given: Given | Entry) -> Series:
        if isinstance(given, Series):
            return given
        if isinstance(given, Volume):
            return as_series(given)
        if not isinstance(given, Entry):
            name = str(given) if isinstance(given, int) else os.fspath(given)
            if not any(name in (entry.name, entry.words[0]) for entry in stored) and _is_path(name):
                return read_series(name, echo=echo)
            given = choose(stored, name, echo, PREFERRED)
        taken.append((label, given))
        return given.open().series

    first = None if bh is None else take("BH", bh)
    cine = None if fb is None else take("cine", fb)
    second = None if bh2 is None else take("second BH", bh2)
    bins = [take("T2", given) for given in t2 if not (isinstance(given, str | os.PathLike) and str(given) == "none")]
    used = {entry.words[0] for _, entry in taken}
    scanner = [entry for entry in stored if entry.format in SCANNER_FORMATS]
    free = [entry for entry in with_echo(join_dynamics(scanner or stored), echo) if entry.words[0] not in used]
    if bh is None or fb is None or not t2:
        _refuse_unreadable(free)
    # The breath-hold and the cine should be the same image of their Dixon scans.
    offered = [{entry.traits.dixon} for label, entry in taken if label != "T2"]
    open_roles = [role for role, given in (("bh", bh), ("cine", fb)) if given is None]
    offered += [{entry.traits.dixon for entry in free if entry.role == role} for role in open_roles]
    types = sorted(PREFERRED, key=lambda kind: sum(kind not in kinds for kinds in offered))
    first = first or take("BH", *_only(study, free, "bh", types))
    cine = cine or take("cine", *_only(study, free, "cine", types))
    bins = bins if t2 else [take("T2", entry) for entry in _t2_bins(study, free)]
    lines = tuple(f"{label}: {entry.summary}" for label, entry in taken)
    return StudyInputs(single_volume(first), cine, tuple(bins), single_volume(second) if second else None, lines)


def frame_warnings(sources: Mapping[str, Source]) -> list[str]:
    """Warn of inputs, keyed by role, that have another frame of reference than the first."""
    frames = {role: uid for role, source in sources.items() if (uid := source.dicom.get("FrameOfReferenceUID"))}
    first = next(iter(frames), "")
    if others := [role for role, uid in frames.items() if uid != frames[first]]:
        return [
            f"The frame of reference of {', '.join(others)} differs from that of {first}: "
            "the patient or the table may have moved between the scans."
        ]
    return []


def are_bins_of_one_scan(entries: Sequence[Entry]) -> bool:
    """Whether readable series share their grid, echo time and image type."""
    grids = [entry.open().series.grid for entry in entries]
    contrasts = {(round(entry.traits.echo_time_ms), entry.traits.dixon) for entry in entries}
    numbers = [entry.words[0] for entry in entries if entry.format == "PAR/REC"]  # its image types are bare codes
    return (
        len(contrasts) <= 1 and len(set(numbers)) == len(numbers) and all(grid.matches(grids[0], 0.5) for grid in grids)
    )


def _is_path(name: str) -> bool:
    return os.path.exists(split_address(name)[0]) or "/" in name or os.sep in name


def _refuse_unreadable(entries: Sequence[Entry]) -> None:
    """A broken series has no known role, so it may be the very one that is wanted."""
    for entry in entries:
        problem = entry.problem
        if problem and problem.cause not in (NO_MAGNITUDE, NOT_AN_IMAGE) and entry.traits.may_have_role:
            remedy = (f"; or do without series {entry.name} by naming ", _BH, ", ", _FB, " and ", _T2)
            raise InputError(problem.subject, problem.cause, *problem.advice, *remedy, " (or ", _T2, " none)")


def _only(study: str | os.PathLike[str], entries: Sequence[Entry], role: Role, types: Sequence[str]) -> list[Entry]:
    fitting = with_dixon_type([entry for entry in entries if entry.role == role], types)
    if len(fitting) != 1:
        cause = f"{len(fitting) or 'no'} series could be the {ROLE_LABELS[role]}"
        wanted = _FB if role == "cine" else Setting(role)
        raise InputError(study, cause, "Name it with ", wanted, f" and one of these:{listing(fitting or entries)}")
    return fitting


def _t2_bins(study: str | os.PathLike[str], entries: Sequence[Entry]) -> list[Entry]:
    fitting = with_dixon_type([entry for entry in entries if entry.role == "t2"], PREFERRED)
    if not are_bins_of_one_scan(fitting):
        cause = f"{len(fitting)} series could be the T2, and they are not bins of one scan"
        raise InputError(study, cause, "Name the bins with ", _T2, ", or use ", _T2, f" none:{listing(fitting)}")
    return fitting
