"""Compare several results of one patient, aligned on the spine: fractions, or a 4D CT and a cine."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from TR4DMRILib.cli.options import add_output, add_settings, settings_given
from TR4DMRILib.cli.outcome import print_table
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.methods.decisions.settings import CompareSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, nargs="+", metavar="RESULT", help="the planning scan's, then the others")
    parser.add_argument(
        "--label", action="append", default=[], metavar="TEXT", help="one for each result (default: its own label)"
    )
    add_output(parser, "the comparison")
    add_settings(parser, CompareSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.methods.decisions.compare import TABLE_FILE, compare
    from TR4DMRILib.report.decisions.comparison_page import fraction_table

    given = {name: getattr(arguments, name) for name in ("out", "label", "overwrite")}
    found = compare(arguments.result, **given, **settings_given(arguments, CompareSettings), progress=progress)
    for name in dict.fromkeys(row["target"] for row in found.rows):
        print(f"{name} (in brackets: after set-up on its mean position)")
        print_table(*fraction_table([row for row in found.rows if row["target"] == name]))
    for warning in found.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(f"Table: {arguments.out / TABLE_FILE}")
    print(f"Report: {arguments.out / 'report.html'}")
