"""Make a sharp mid-position image and breathing phases from repeated 2D stacks (Freedman 2018)."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.cli.options import add_output, add_settings, settings_given
from TR4DMRILib.cli.outcome import print_outcome
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.methods.slices.settings import SlicesSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--stack",
        type=Path,
        action="append",
        required=True,
        metavar="PATH",
        help="all dynamics of one orientation, as a 4D file or a DICOM folder; give two or three",
    )
    parser.add_argument(
        "--gradient-file", type=Path, metavar="PATH", help="Siemens .grad file, to correct gradient non-linearity"
    )
    add_output(parser)
    add_settings(parser, SlicesSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.methods.slices.workflow import slices

    result = slices(
        arguments.stack,
        gradient_file=arguments.gradient_file,
        out=arguments.out,
        overwrite=arguments.overwrite,
        progress=progress,
        **settings_given(arguments, SlicesSettings),
    )
    print_outcome(result)
