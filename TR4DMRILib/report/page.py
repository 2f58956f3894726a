"""Writes a result's ``report.html``: one file that needs no other and no network."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

from TR4DMRILib.analysis.dose.doses import AccumulatedDose
from TR4DMRILib.analysis.margins.tables import MarginTable
from TR4DMRILib.analysis.motion.breathing_trace import breathing_trace
from TR4DMRILib.analysis.organs.organs import Distances, Organ
from TR4DMRILib.analysis.stored import Stored, stored_names
from TR4DMRILib.analysis.tumour.targets import Target, as_result, target_names
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.product import DISCLAIMER, NAME
from TR4DMRILib.io.disk import whole_file
from TR4DMRILib.io.images.checksums import check_file
from TR4DMRILib.io.lock import locked
from TR4DMRILib.io.result.label import read_label, write_label
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.decisions.dose_section import dose_section
from TR4DMRILib.report.decisions.margins_section import margins_section
from TR4DMRILib.report.decisions.organs_section import organs_section
from TR4DMRILib.report.markup import Markup, join, section, tag
from TR4DMRILib.report.method_sections import method_section, provenance_section, t2_repair_section
from TR4DMRILib.report.motion_sections import breathing_section, target_section
from TR4DMRILib.report.player import Player
from TR4DMRILib.report.quality_section import quality_section
from TR4DMRILib.report.uncertainty_section import uncertainty_section
from TR4DMRILib.report.verdict_section import verdict_section

REPORT_FILE = "report.html"

_METHODS = {
    "reconstruct": "Time-resolved 4D MRI from a breath-hold and a cine",
    "slices": "4D MRI from stacks of slices",
    "radial": "Self-gated radial 4D MRI",
    "rcaspr": "4D MRI from spiral-ordered Cartesian k-space",
    "phases": "A sorted 4D scan",
    "guide": "The motion model of an earlier scan, driven by a later signal",
}


def write_report(result: Result | str | os.PathLike[str], *, label: str | None = None) -> Path:
    """Write or replace the report of a result, with all that it holds, and return its path.

    A ``label`` such as "Fraction 3" heads this report and every later one. An empty one removes it.
    """
    result = as_result(result)
    with locked(result.folder):  # so that no report is replaced by one that knew fewer targets
        if label is not None:
            write_label(result.folder, label)
        title = ": ".join(filter(None, (f"{NAME} report", read_label(result.folder))))
        script = (Path(__file__).parent / "player.js").read_text(encoding="utf-8")
        write_page(result.folder / REPORT_FILE, title, _subtitle(result), _content(result), script)
    return result.folder / REPORT_FILE


def write_page(path: Path, title: str, subtitle: str, content: Markup, script: str = "") -> None:
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode("ascii")
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup((Path(__file__).parent / "report.css").read_text(encoding="utf-8"))),
    )
    body = tag(
        "body",
        tag("header", tag("h1", title), tag("p", subtitle), tag("p", tag("b", DISCLAIMER))),
        content,
        tag("footer", DISCLAIMER, " This file names no patient, but its pictures are patient data."),
        tag("script", Markup(script)) if script else None,
    )
    with whole_file(path) as partial:
        partial.write_bytes(f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n".encode(errors="replace"))


def _content(result: Result) -> Markup:
    targets, problems = _readable_targets(result)
    trace = breathing_trace(result)
    player = Player(result, targets, trace)
    details = result.record.get("details") or {}
    parts: dict[str, tuple[str, Markup | None]] = {"player": ("Images", player.section())}
    for number, target in enumerate(targets, start=1):
        parts[f"target-{number}"] = (target.name, target_section(result, target, f"target-{number}"))
    parts["uncertainty"] = ("Uncertainty", uncertainty_section(result, targets, player))
    parts |= _decisions(result, targets, problems)
    projection = section("Colour-intensity projection", player.projections(), anchor="projection")
    parts |= {
        "breathing": ("Breathing", breathing_section(result, trace, in_full=not targets)),
        "projection": ("Projection", projection),
        "quality": ("Quality checks", quality_section(result)),
        "t2-repair": ("T2 repair", t2_repair_section(details["t2_repair"]) if details.get("t2_repair") else None),
        "method": ("Method", method_section(details)),
        "provenance": ("Provenance", provenance_section(result)),
    }
    return join(
        verdict_section(result, targets, problems),
        tag("nav", (tag("a", title, href=f"#{anchor}") for anchor, (title, part) in parts.items() if part)),
        (part for _, part in parts.values()),
    )


def _decisions(result: Result, targets: list[Target], problems: list[str]) -> dict[str, tuple[str, Markup | None]]:
    """One that is damaged is added to ``problems``, and does not keep the others out."""
    parts: dict[str, tuple[str, Markup | None]] = {}
    kinds: list[tuple[str, type[Stored], Callable[..., Markup]]] = [
        ("Margins", MarginTable, margins_section),
        ("Dose", AccumulatedDose, dose_section),
    ]
    organs = []
    for name in stored_names(Organ, result):
        try:
            organ = Organ(result, name)
            organ.envelope.array.any()
        except InputError:
            problems.append(f"The organ {name} cannot be read, so it is left out. Track it again.")
        else:
            organs.append(organ)
    for name in stored_names(Distances, result):
        try:
            Distances(result, name)
        except InputError:
            problems.append(f"The distances from {name} cannot be read, so they are left out. Track it again.")
    if organs:
        parts["organs"] = ("Organs", organs_section(result, organs, targets))
    for title, kind, drawn in kinds:
        for number, name in enumerate(stored_names(kind, result), start=1):
            anchor = f"{title.lower()}-{number}"
            try:
                parts[anchor] = (f"{title}: {name}", drawn(kind(result, name), targets, anchor))
            except (InputError, LookupError, TypeError):
                problems.append(f"“{title}: {name}” cannot be read, so it is left out. Make it again.")
    return parts


def _readable_targets(result: Result) -> tuple[list[Target], list[str]]:
    """A damaged target is named in the report, and does not keep the others out of it."""
    targets, problems = [], []
    for name in target_names(result):
        try:
            target = Target(result, name)
            target.masks[0]
            for path in target.files:
                if path.suffix != ".csv":
                    check_file(path)
        except InputError:
            problems.append(f"The target {name} cannot be read, so it is left out. Track it again.")
        else:
            targets.append(target)
    return targets, problems


def _subtitle(result: Result) -> str:
    count, times = len(result.frames), result.times_s
    extent = (
        f"{count} phases of one averaged breath"
        if result.cyclic
        else f"{count} frames over {times[-1] - times[0]:.1f} s"
    )
    return f"{_METHODS.get(result.method, result.method)}: {extent if count > 1 else 'one frame'}."
