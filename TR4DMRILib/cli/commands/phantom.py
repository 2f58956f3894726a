"""Simulate a scan of a breathing torso whose motion is known exactly."""

from __future__ import annotations

import argparse

from TR4DMRILib.cli.options import add_output, add_settings, settings_given
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.phantom.settings import ACQUISITIONS, PhantomSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--acquisition", choices=ACQUISITIONS, default="cine", help="cine is the study for reconstruct (default: cine)"
    )
    add_output(parser, "the simulated files")
    add_settings(parser, PhantomSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.phantom.files import write_phantom

    settings = PhantomSettings(**settings_given(arguments, PhantomSettings))
    folder = write_phantom(
        arguments.out, settings, acquisition=arguments.acquisition, overwrite=arguments.overwrite, progress=progress
    )
    print(*sorted(folder.iterdir()), sep="\n")
