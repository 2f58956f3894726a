"""Write a result as DICOM for a planning system, or as NIfTI."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from TR4DMRILib.cli.options import add_output, add_settings, settings_given
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.export.settings import FORMATS, ExportSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="the folder of a result")
    parser.add_argument("--format", type=str.lower, choices=FORMATS, required=True, help="what to write")
    add_output(parser, "the exported files")
    add_settings(parser, ExportSettings)


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.export.result import export_result, read_export_record

    folder = export_result(
        arguments.result,
        format=arguments.format,
        out=arguments.out,
        overwrite=arguments.overwrite,
        progress=progress,
        **settings_given(arguments, ExportSettings),
    )
    record = read_export_record(folder)
    for warning in record["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    unit = "sorted phases" if record["phases"] else "frame(s)"
    counted = f"{len(record['frames'])} {unit}" if record["frames"] or not record["planning"] else "the still images"
    print(f"Exported the reference and {counted} to {arguments.out}")
