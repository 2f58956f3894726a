"""Check every file of a result against its checksum, as after a copy or before another program reads it."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.core.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="the folder of a result")


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.io.result.verification import verify

    notes = verify(arguments.result, progress=progress)
    print(
        *notes,
        "No damage was found in what could be checked." if notes else "Every file is as it was written.",
        sep="\n",
    )
