"""One series that a folder or archive offers."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.volume import Series
from TR4DMRILib.io.dicom.identity import ONE_IMAGE, check_one_patient
from TR4DMRILib.io.limits import credible_times
from TR4DMRILib.io.roles import Role, Traits, likely_role
from TR4DMRILib.io.scanner.frames import gap_notes
from TR4DMRILib.io.scanner.parts import plane_name
from TR4DMRILib.io.scanner.runs import past_midnight, protocol_of
from TR4DMRILib.io.scanner.slices import Scan, Slice, counts_of, phases_of
from TR4DMRILib.io.scanner.stated_phases import PHASES_KEY, StatedPhase, breathing_order, stated_phases


@dataclass(frozen=True, eq=False)
class Opened:
    """A series, with the time of day of its first frame and its respiratory phases, where those are known."""

    series: Series
    start_s: float = np.nan
    phases: tuple[StatedPhase, ...] | None = None

    @property
    def percentages(self) -> tuple[float, ...] | None:
        return tuple(phase.percent for phase in self.phases) if self.phases else None


@dataclass(frozen=True, eq=False, repr=False)
class Entry:
    """``words`` name it: a series number or file name, then whatever tells it from others of that number.

    Its headers are checked at first use: then either ``series`` or ``problem`` is None. One stored series from a
    scanner also has its ``scan``, and the ``slices`` of it that make this entry. One that is joined has its ``parts``.
    """

    root: str
    words: tuple[str, ...]
    format: str
    traits: Traits
    opener: Callable[[str], Opened]
    alone: bool = False
    scan: Scan | None = None
    slices: Sequence[Slice] = ()
    parts: Sequence[Entry] = ()

    def __repr__(self) -> str:
        return f"<Entry {self.summary}>"

    @property
    def name(self) -> str:
        return ":".join(self.words)

    @property
    def address(self) -> str:
        """What to give `read_series`, or the command line, for this series."""
        return self.root if self.alone else f"{self.root}#{self.name}"

    @property
    def description(self) -> str:
        return "".join(letter if letter.isprintable() else " " for letter in self.traits.description)

    @property
    def number(self) -> int:
        """The series number of a stored series from a scanner."""
        return int(self.words[0])

    @property
    def kind(self) -> tuple[object, ...]:
        """What the volumes of one dynamic scan have in common."""
        return replace(self.traits, description=protocol_of(self.description)), self.words[1:]

    @property
    def _outcome(self) -> Opened | InputError:
        """No `functools.cached_property`, whose lock in Python 3.11 would let only one file open at a time."""
        if "_kept" not in vars(self):
            try:
                vars(self)["_kept"] = _with_phases_in_source(self.opener(self.address))
            except InputError as error:
                vars(self)["_kept"] = error.with_traceback(None)
        return vars(self)["_kept"]

    def open(self) -> Opened:
        """The series, or its problem raised."""
        if isinstance(self._outcome, InputError):
            raise InputError(*self._outcome.args)
        return self._outcome

    @property
    def series(self) -> Series | None:
        return self._outcome.series if isinstance(self._outcome, Opened) else None

    @property
    def problem(self) -> InputError | None:
        return self._outcome if isinstance(self._outcome, InputError) else None

    @property
    def role(self) -> Role | None:
        """What the series is likely to be in the main job."""
        return None if self.series is None else likely_role(self.traits, self.series)

    @property
    def plane(self) -> str:
        if self.series is None:
            return ""
        grid = self.series.grid
        return plane_name(np.delete(grid.axes, grid.shape.index(1) if grid.is_slice else 0, axis=0).ravel().tolist())

    @property
    def summary(self) -> str:
        """One line for a list of choices."""
        if isinstance(self._outcome, InputError):
            facts = f"cannot be read: {self._outcome.cause}"
        else:
            series = self._outcome.series
            facts = " x ".join(map(str, series.grid.shape[::-1])) + (f", {len(series)} frames" * (len(series) > 1))
        if any(word.startswith("echo") for word in self.words[1:]):
            facts += f", TE {self.traits.echo_time_ms:g} ms"
        return " ".join(filter(None, (self.name, self.description, f"({facts})")))


def _with_phases_in_source(opened: Opened) -> Opened:
    if len(set(opened.phases or ())) < 2:
        return opened
    source = opened.series.source
    source = replace(source, dicom={**source.dicom, PHASES_KEY: "\\".join(map(str, opened.phases or ()))})
    return replace(opened, series=replace(opened.series, source=source))


def phases_stated_by(entries: Sequence[Entry]) -> tuple[StatedPhase, ...] | None:
    """The phase of each of several series from a scanner, if they state different ones. They need not be readable."""
    if not all(entry.scan for entry in entries):
        return None
    if all(entry.slices for entry in entries):
        phases = phases_of([entry.slices[0] for entry in entries])
        if phases and len(set(phases)) > 1:
            return phases
    return stated_phases([entry.description for entry in entries])


def _counts_stated_by(entries: Sequence[Entry]) -> Sequence[float]:
    return (all(entry.slices for entry in entries) and counts_of([entry.slices[0] for entry in entries])) or ()


def joined(entries: Sequence[Entry], words: tuple[str, ...], *, sorted_scan: bool = False) -> Entry:
    """Series of one volume each, as the frames of one: in order of stated phase, or else of time or number.

    The clocks of a ``sorted_scan`` are never used. Any count in its descriptions comes before the number.
    """

    def opener(subject: str) -> Opened:
        parts = [entry.open() for entry in entries]
        first = parts[0].series
        remedy = "Name only the series that are frames of one cine"
        named = {f"series {entry.name}": part.series for entry, part in zip(entries, parts, strict=True)}
        check_one_patient({name: series.source for name, series in named.items()}, remedy)
        for name, series in named.items():
            if len(series) > 1 or not series.grid.matches(first.grid, 0.1):
                raise InputError(subject, f"{name} is not one volume on the same grid as {entries[0].name}", remedy)
        starts, phases = past_midnight([part.start_s for part in parts]), phases_stated_by(entries)
        times, order = None, list(range(len(parts)))
        notes = [note for part in parts for note in part.series.source.notes]
        if phases and len(set(phases)) == len(phases):  # sorted slices keep their clocks, which say nothing of order
            order = breathing_order(phases)
        elif len(set(stated := _counts_stated_by(entries))) == len(entries):
            order = sorted(order, key=stated.__getitem__)
        elif sorted_scan:
            counts = [tuple(map(int, re.findall(r"\d{1,9}", entry.description))) for entry in entries]
            is_counted = len(set(counts)) == len(counts)
            order = sorted(order, key=counts.__getitem__) if is_counted else order
            notes += [] if is_counted else ["The series state no phases, so these follow the series numbers."]
        elif (np.diff(np.sort(starts)) > 0).all():
            order = np.argsort(starts).tolist()
        else:
            notes.append("The series have no distinct times, so frames follow the series numbers.")
        if (np.diff(starts[order]) > 0).all():
            times, doubts = credible_times((starts[order] - starts.min()).round(6).tolist())
            notes += (*doubts, *gap_notes(times or ()))
        parts = [parts[at] for at in order]

        def digest() -> str:
            digests = (checksum() for part in parts if (checksum := part.series.source.checksum))
            return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()

        notes = [note for note in dict.fromkeys(notes) if "frames, but 1 are present" not in note]
        shared = {keyword: value for keyword, value in first.source.dicom.items() if keyword != ONE_IMAGE}
        source = replace(first.source, label=subject, checksum=digest, dicom=shared, notes=tuple(notes))
        series = Series(lambda frame: parts[frame].series.load(0), len(parts), first.grid, times, source)
        return Opened(series, starts.min(), phases and tuple(phases[at] for at in order))

    return replace(entries[0], words=words, opener=opener, scan=None, slices=(), parts=entries)
