"""Compare ITV, mid-position, gating, breath-hold and tracking for a target: margins, volumes and coverage."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.cli.options import add_settings, settings_given
from TR4DMRILib.cli.outcome import print_stored, print_table
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.methods.decisions.settings import MarginSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("--target", metavar="NAME", help="a tracked target (default: each)")
    add_settings(parser, MarginSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.methods.decisions.margins import margins
    from TR4DMRILib.report.decisions.margins_section import comparison, mid_ventilation, overlaps

    settings = settings_given(arguments, MarginSettings)
    for table in margins(arguments.result, target=arguments.target, **settings, progress=progress):
        print(table.name)
        print_table(*comparison(table))
        if (overlap := overlaps(table))[1]:
            print("Overlap in ml with each organ while the beam is on, and with its PRV:")
            print_table(*overlap)
        print(mid_ventilation(table))
        print_stored(table)
