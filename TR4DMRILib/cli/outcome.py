"""What a command prints about the result that it made."""

from __future__ import annotations

import collections
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from TR4DMRILib.core.product import DISCLAIMER

if TYPE_CHECKING:
    from TR4DMRILib.analysis.stored import Stored
    from TR4DMRILib.io.result.reader import Result


def print_outcome(result: Result) -> None:
    for warning in result.record["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    counts = collections.Counter(frame.verdict for frame in result.frames)
    kind = "phases" if result.cyclic else "frames"
    print(f"{len(result.frames)} {kind}: {counts['pass']} pass, {counts['review']} to review, {counts['fail']} fail.")
    print(f"Report: {result.folder / 'report.html'}")
    print(DISCLAIMER)


def print_stored(stored: Stored) -> None:
    for warning in stored.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(f"Table: {stored.files[0]}")
    print(f"Report: {stored.result.folder / 'report.html'}")


def print_table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, cells)) for cells in zip(columns, *rows, strict=True)]
    for row in (columns, *rows):
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
