"""Picks one series from those that a path offers."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.io.catalogue import NO_MAGNITUDE, SCANNER_FORMATS, join_dynamics
from TR4DMRILib.io.disk import long_path
from TR4DMRILib.io.entry import Entry, joined
from TR4DMRILib.io.images.frame_files import kind_of, numbered_sets, open_files
from TR4DMRILib.io.images.sidecar import read_sidecar

_MOST_LISTED = 20


def split_address(path: str | os.PathLike[str]) -> tuple[str, str]:
    """The path and the choice in ``PATH#CHOICE``. A path that exists is taken whole, whatever its name."""
    text = os.fspath(path)
    if not os.path.exists(long_path(text)):
        for mark in reversed([found.start() for found in re.finditer("#", text)]):
            if mark and os.path.exists(long_path(text[:mark])):
                return text[:mark], text[mark + 1 :]
    return text, ""


def listing(entries: Sequence[Entry]) -> str:
    """Choices for a message, one on each line."""
    lines = [entry.summary for entry in entries]
    if len(entries) > _MOST_LISTED:
        lines = [entry.summary for entry in sorted(entries, key=lambda entry: not entry.problem)[:_MOST_LISTED]]
        lines.append(f"and {len(entries) - _MOST_LISTED} more; tr4dmri inspect lists them all")
    return "".join(f"\n  {line}" for line in lines)


def with_echo(entries: Sequence[Entry], echo: int | None) -> list[Entry]:
    """Of series that have several echoes, only the given one, which comes before the Dixon images made from it."""
    if echo is None:
        return list(entries)
    echoes = [entry for entry in entries if f"echo{echo}" in entry.words]
    others = [entry for entry in entries if not any(map(_is_echo, entry.words[1:]))]
    others = [entry for entry in others if not any(_is_source_of(each, entry) for each in echoes)]
    return [entry for entry in entries if entry in echoes or entry in others]


def with_dixon_type(entries: Sequence[Entry], wanted: Sequence[str]) -> list[Entry]:
    """Of images of Dixon scans, only those of the first wanted type that there is, and not their source echoes."""
    best = next((kind for kind in wanted if any(entry.traits.dixon == kind for entry in entries)), None)
    chosen = [entry for entry in entries if entry.traits.dixon == best]
    kept = (entry for entry in entries if best is None or entry.traits.dixon in ("", best))
    return [entry for entry in kept if not any(_is_source_of(entry, each) for each in chosen)]


def _is_source_of(entry: Entry, dixon: Entry) -> bool:
    """Whether it is another image of that Dixon scan: in its series, or an echo beside it.

    Philips numbers what it derives from series 401 as 402 and so on. Others give it the same time.
    """
    if entry.traits.dixon or not dixon.traits.dixon or not entry.format == dixon.format == "DICOM":
        return False
    if entry.scan is not None and entry.scan is dixon.scan:
        return True
    if not (any(map(_is_echo, entry.words)) and entry.series and dixon.series):
        return False
    one, other = (int(each.words[0].partition("-")[0]) // 100 for each in (entry, dixon))
    are_together = one == other > 0 or abs(entry.open().start_s - dixon.open().start_s) < 1
    return are_together and entry.series.grid.matches(dixon.series.grid, 0.1)


def choose(entries: Sequence[Entry], choice: str = "", echo: int | None = None, dixon: Sequence[str] = ()) -> Entry:
    """The entry that ``choice`` names or, if that is empty, the only one. Scanner files come before other formats.

    Of the images of a Dixon scan, the first that ``dixon`` lists is taken.
    """
    root = entries[0].root
    if choice:
        offered = named(entries, choice)
    else:
        offered = join_dynamics([entry for entry in entries if entry.format in SCANNER_FORMATS] or entries)
    if len(offered) > 1:
        offered = [e for e in offered if not (e.problem and e.problem.cause == NO_MAGNITUDE)] or offered
    matching = with_dixon_type(with_echo(offered, echo), dixon)
    if not matching:
        raise InputError(root, f"it has no echo {echo}", f"Choose one of these:{listing(offered)}")
    if len(matching) == 1:
        return matching[0]
    if all(entry.problem for entry in matching):
        return matching[0]
    if not choice and (together := _bins(matching) or _unnumbered_frames(matching)):
        return together
    if len({tuple(word for word in entry.words if not _is_echo(word)) for entry in matching}) == 1:
        cause, remedy = f"it has {len(matching)} echoes and none is chosen", ["Choose one with ", Setting("echo"), " N"]
    else:
        cause, remedy = f"it holds {len(matching)} series and none is chosen", ["Give one series' folder"]
    by_name = f", or add its name to the path, as in #{matching[0].name}:{listing(matching)}"
    raise InputError(root, cause, *remedy, by_name)


def _is_echo(word: str) -> bool:
    return re.fullmatch(r"echo\d+", word) is not None


def named(entries: Sequence[Entry], choice: str) -> list[Entry]:
    """What a choice may mean among the series as they are stored. It is refused if that is nothing."""
    if found := _named(entries, choice):
        return found
    remedy = f"Choose one of these:{listing(join_dynamics(entries))}"
    raise InputError(entries[0].root, f"it has no series {choice}", remedy)


def _named(entries: Sequence[Entry], choice: str) -> list[Entry]:
    exact = [entry for entry in entries if entry.name == choice]
    if exact:
        return exact
    words = [word.lstrip("0") or "0" if word.isdigit() else word for word in choice.strip().lower().split(":")]
    span = re.fullmatch(r"(\d+)-(\d+)", words[0])
    if not span:
        return [entry for entry in entries if set(words) <= set(entry.words)]
    runs: dict[tuple[str, ...], list[Entry]] = {}
    for entry in entries:
        within = entry.format in SCANNER_FORMATS and int(span[1]) <= entry.number <= int(span[2])
        if within and set(words[1:]) <= set(entry.words):
            runs.setdefault(entry.words[1:], []).append(entry)
    found = []
    for rest, run in runs.items():
        parts = _interleaved(run) or [run]
        parts = [part for part in parts if (part[0].number, part[-1].number) == (int(span[1]), int(span[2]))] or parts
        names = [words[0]] if len(parts) == 1 else [f"{part[0].number}-{part[-1].number}" for part in parts]
        found += [joined(part, (name, *rest)) for name, part in zip(names, parts, strict=True)]
    return found


def _interleaved(run: Sequence[Entry]) -> list[list[Entry]]:
    """The series of each kind, if kinds take turns: as when each frame is followed by its subtraction."""
    kinds: dict[object, list[Entry]] = {}
    for entry in run:
        kinds.setdefault(entry.kind, []).append(entry)
    parts = [part for part in kinds.values() if len(part) > 1]
    take_turns = any(later[0].number < earlier[-1].number for earlier, later in itertools.pairwise(parts))
    return list(kinds.values()) if take_turns else []


def _bins(entries: Sequence[Entry]) -> Entry | None:
    """T2 series of one echo time, each a single volume on one grid, as the frames of one series."""
    if any(entry.format not in SCANNER_FORMATS or entry.role != "t2" for entry in entries):
        return None
    if {entry.words[1:] for entry in entries} not in ({()}, {(entries[0].traits.dixon,)}):
        return None
    whole = replace(joined(entries, (f"{entries[0].words[0]}-{entries[-1].name}",)), alone=True)
    return whole if whole.series and len({round(entry.traits.echo_time_ms) for entry in entries}) == 1 else None


def _unnumbered_frames(entries: Sequence[Entry]) -> Entry | None:
    """Single images on one grid, side by side under names such as exhale and inhale, as the frames of one series."""
    root, first = entries[0].root, entries[0].series
    files = [Path(root, entry.name) for entry in entries]
    if first is None or not all(file.is_file() for file in files) or len({file.parent for file in files}) > 1:
        return None
    kinds = {
        (entry.role, entry.traits.dixon, kind_of(read_sidecar(file))[1:])
        for entry, file in zip(entries, files, strict=True)
    }
    if len(kinds) > 1 or 1 < len(numbered_sets(files)) < len(files):
        return None
    if any(
        entry.series is None or len(entry.series) > 1 or not entry.series.grid.matches(first.grid) for entry in entries
    ):
        return None
    return Entry(
        root, ("*",), entries[0].format, entries[0].traits, lambda _: open_files(root, files), True, parts=entries
    )
