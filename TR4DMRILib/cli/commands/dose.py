"""Accumulate a planned dose over the frames of a result, on its moving anatomy."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.cli.options import add_settings, settings_given
from TR4DMRILib.cli.outcome import print_stored, print_table
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.methods.decisions.settings import DoseSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument(
        "--dose",
        required=True,
        metavar="PATH",
        help="an RTDOSE file, a folder with one for each beam, or an image in Gy",
    )
    parser.add_argument(
        "--registration", metavar="PATH", help="for a dose on the planning CT: DICOM, an ITK transform, or identity"
    )
    parser.add_argument("--name", default="dose", help="a stored dose of this name is replaced (default: dose)")
    parser.add_argument("--target", metavar="NAME", help="the target to gate, track or set up on, if there are several")
    add_settings(parser, DoseSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.analysis.dose.doses import ASSUMPTION, delivery_in_words
    from TR4DMRILib.cli.process import keep_freed_memory, tune_interpreter_for_threads
    from TR4DMRILib.methods.decisions.dose import dose
    from TR4DMRILib.report.decisions.dose_section import overview

    keep_freed_memory()
    tune_interpreter_for_threads()
    given = {name: getattr(arguments, name) for name in ("result", "dose", "registration", "name", "target")}
    found = dose(**given, **settings_given(arguments, DoseSettings), progress=progress)
    print(f"{found.name}: the dose of {found.record['covers']}. {delivery_in_words(found.record)}")
    if found.figures:
        print("Planned -> accumulated:")
        print_table(*overview(found, " -> "))
    print(ASSUMPTION)
    print_stored(found)
