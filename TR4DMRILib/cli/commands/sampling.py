"""Write the linear, CASPR or rCASPR order of a 3D turbo spin echo as a table for a scanner."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.cli.options import add_settings, settings_given
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.kspace.sequence.ordering import SamplingSettings, centre_echo


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="CSV", help="the table, with a row for each line")
    parser.add_argument(
        "--figure", type=Path, metavar="PNG", help="also compare the orders: echo times, point spread and contrast"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    add_settings(parser, SamplingSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.methods.rcaspr.sampling import sampling

    settings = settings_given(arguments, SamplingSettings)
    encodes = sampling(out=arguments.out, figure=arguments.figure, overwrite=arguments.overwrite, **settings)
    echo = centre_echo(encodes)
    time_ms = SamplingSettings(**settings).train.times_ms[echo]
    shots, echoes, _ = encodes.shape
    print(f"{arguments.out}: {shots} shots of {echoes} echoes; the centre is echo {echo}, at {time_ms:g} ms.")
