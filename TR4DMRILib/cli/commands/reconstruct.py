"""Deform a breath-hold, and optionally T2, onto every frame of a free-breathing cine."""

from __future__ import annotations

import argparse

from TR4DMRILib.cli.options import add_output, add_settings, settings_given
from TR4DMRILib.cli.outcome import print_outcome
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bh", metavar="PATH", help="the sharp breath-hold T1 volume")
    parser.add_argument("--fb", metavar="PATH", help="the free-breathing cine")
    parser.add_argument("--t2", metavar="PATH", nargs="+", action="extend", default=[], help="T2 bins, or any contrast")
    parser.add_argument("--bh2", metavar="PATH", help="a second breath-hold, for the cross-consistency check")
    parser.add_argument("--cavity", metavar="PATH", help="mask of what slides inside the body wall (default: found)")
    parser.add_argument(
        "--study", metavar="FOLDER", help="scanner files to take the inputs from; the flags above may then name series"
    )
    add_output(parser)
    add_settings(parser, ReconstructSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.io.study import choose_inputs
    from TR4DMRILib.methods.reconstruct.workflow import reconstruct

    inputs = {role: getattr(arguments, role) for role in ("bh", "fb", "t2", "bh2")}
    if arguments.study is not None:
        found = choose_inputs(arguments.study, **inputs, echo=arguments.echo, progress=progress.part(0, 0.05))
        print(*found.chosen, sep="\n")
        inputs = {role: getattr(found, role) for role in inputs}
        progress = progress.part(0.05, 1)
    for role in ("bh", "fb"):
        if inputs[role] is None:
            raise InputError(f"--{role}", "it is missing", "Give --bh and --fb, or --study")
    print_outcome(
        reconstruct(
            **inputs,
            cavity=arguments.cavity,
            out=arguments.out,
            overwrite=arguments.overwrite,
            progress=progress,
            **settings_given(arguments, ReconstructSettings),
        )
    )
