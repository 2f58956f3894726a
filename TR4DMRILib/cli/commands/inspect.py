"""List the series in a file, folder or zip archive, with their size, timing and likely role."""

from __future__ import annotations

import argparse
import json
import statistics
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from TR4DMRILib.core.progress import Progress

if TYPE_CHECKING:
    from TR4DMRILib.io.entry import Entry

_HEADINGS = ("Series", "Description", "Format", "Plane", "Size", "Spacing (mm)", "Frames", "Timing", "Role")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", help="DICOM, PAR/REC, NIfTI, NRRD or MetaImage")
    parser.add_argument("--json", action="store_true", help="print a JSON list, for programs")


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.io.catalogue import find_entries, join_dynamics
    from TR4DMRILib.io.choice import named, split_address

    root, choice = split_address(arguments.path)
    stored = find_entries(root, progress.part(0, 0.9))
    entries = named(stored, choice) if choice else join_dynamics(stored)
    facts = [_facts(entry) for entry in progress.part(0.9, 1).over(entries, len(entries), "Reading headers")]
    print(json.dumps(facts, indent=1) if arguments.json else _table(facts))
    if all(entry.problem for entry in entries):
        entries[0].open()


def _facts(entry: Entry) -> dict[str, Any]:
    facts: dict[str, Any] = {"name": entry.name, "description": entry.description, "format": entry.format}
    if entry.series is None:
        return facts | {"problem": str(entry.problem)}
    grid = entry.series.grid
    return facts | {
        "plane": entry.plane,
        "size": grid.shape[::-1],
        "spacing_mm": grid.spacing[::-1].round(6).tolist(),
        "frames": len(entry.series),
        "times_s": entry.series.times_s,
        "phases_percent": entry.open().percentages,
        "dixon": entry.traits.dixon or None,
        "role": entry.role,
        "warnings": entry.series.source.notes,
    }


def _table(facts: list[dict[str, Any]]) -> str:
    from TR4DMRILib.io.roles import ROLE_LABELS

    rows, remarks = [_HEADINGS], []
    for one in facts:
        start = (one["name"], one["description"], one["format"])
        if "problem" in one:
            rows.append((*start, "", "unreadable", "", "", "", ""))
            remarks.append(f"{one['name']} cannot be read. {one['problem']}")
        else:
            size, spacing = (" x ".join(f"{value:.4g}" for value in one[key]) for key in ("size", "spacing_mm"))
            role = ROLE_LABELS.get(one["role"], "-")
            rows.append((*start, one["plane"], size, spacing, str(one["frames"]), _timing(one), role))
            remarks += [f"{one['name']}: {warning}" for warning in one["warnings"]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
    return "\n".join([*lines, *([""] if remarks else []), *remarks])


def _timing(facts: dict[str, Any]) -> str:
    if (phases := facts["phases_percent"]) and (len(phases) == 1 or phases[0] != phases[-1]):
        return f"phase {phases[0]:g}%" if len(phases) == 1 else f"phases {phases[0]:g} to {phases[-1]:g}%"
    if facts["frames"] == 1:
        return "-"
    if facts["times_s"] is None:
        return "unknown"
    steps = [later - earlier for earlier, later in pairwise(facts["times_s"])]
    if max(steps) - min(steps) > 0.05 * min(steps):
        return f"every {min(steps):.4g} to {max(steps):.4g} s"
    return f"every {statistics.fmean(steps):.4g} s"
