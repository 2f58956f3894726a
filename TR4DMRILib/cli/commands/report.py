"""Write a result's report again, with a label that tells it from others."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.core.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a result folder")
    parser.add_argument("--label", metavar="TEXT", help="such as 'Fraction 3'; it is kept, and an empty one removes it")


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.report.page import write_report

    print(f"Report: {write_report(arguments.result, label=arguments.label)}")
