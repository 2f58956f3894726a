"""Reconstruct a sharp exhale image and its phases from free-breathing Cartesian k-space (Bruijnen 2022)."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.cli.options import add_output, add_settings, settings_given
from TR4DMRILib.cli.outcome import print_outcome
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.methods.rcaspr.settings import RcasprSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("raw", type=Path, metavar="RAW.h5", help="an ISMRMRD file in rCASPR or CASPR order")
    add_output(parser)
    parser.add_argument(
        "--coil-maps", type=Path, metavar="PATH", help="a .npy or .cfl file of maps (default: from the scan itself)"
    )
    add_settings(parser, RcasprSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.methods.rcaspr.workflow import rcaspr

    result = rcaspr(
        arguments.raw,
        out=arguments.out,
        coil_maps=arguments.coil_maps,
        overwrite=arguments.overwrite,
        progress=progress,
        **settings_given(arguments, RcasprSettings),
    )
    for label, value in result.record["details"]["summary"].items():
        print(f"{label}: {value}")
    print_outcome(result)
