"""Turn a compact result into the full folder, with every frame as an image."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.core.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="the folder of a result made with --compact")
    parser.add_argument("--out", type=Path, metavar="DIR", help="folder for a full copy (default: expand in place)")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.io.result.expansion import expand

    result = expand(arguments.result, out=arguments.out, overwrite=arguments.overwrite, progress=progress)
    print(f"{result.folder} holds all {len(result.frames)} frame(s) in full.")
