"""Reconstruct respiratory phases from self-gated 3D radial k-space (Deng 2016)."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.cli.options import add_output, add_settings, settings_given
from TR4DMRILib.cli.outcome import print_outcome
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.methods.radial.settings import RadialSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("raw", type=Path, metavar="RAW.h5", help="an ISMRMRD file")
    add_output(parser)
    parser.add_argument(
        "--trace", type=Path, metavar="PATH", help="a table of real-time positions in mm, to compare the phases with"
    )
    parser.add_argument(
        "--trace-point",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="where displacement is measured, in LPS mm at exhale (default: the dome of the diaphragm)",
    )
    add_settings(parser, RadialSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.methods.radial.workflow import radial

    result = radial(
        arguments.raw,
        out=arguments.out,
        trace=arguments.trace,
        trace_point=arguments.trace_point,
        overwrite=arguments.overwrite,
        progress=progress,
        **settings_given(arguments, RadialSettings),
    )
    for label, value in result.record["details"]["summary"].items():
        print(f"{label}: {value}")
    print_outcome(result)
