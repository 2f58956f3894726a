"""Write one series of any readable input as NIfTI or as a Slicer sequence."""

from __future__ import annotations

import argparse
import dataclasses
import math
import sys
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", help="a file, folder or zip archive")
    parser.add_argument("out", type=Path, metavar="OUT", help="a name that ends in .nii.gz, .nii, .seq.nrrd or .nrrd")
    parser.add_argument("--series", metavar="NAME", help="which series, by the number or name that inspect shows")
    parser.add_argument("--echo", type=int, metavar="N", help="which of several echoes, counted from 1")
    parser.add_argument("--frame-interval", type=float, metavar="SECONDS", help="replaces the input's frame times")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT, once the new file is whole")


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.io.publish import check_new_file
    from TR4DMRILib.io.read import read_series
    from TR4DMRILib.io.write import check_extension, write_series, write_volume

    out, interval = arguments.out, arguments.frame_interval
    check_extension(out)
    check_new_file(out, arguments.overwrite)
    if out.exists() and Path(arguments.path).exists() and out.samefile(arguments.path):
        raise InputError(out, "it is the input", "Choose another name")
    if interval is not None and not (math.isfinite(interval) and interval >= 1e-6):
        raise InputError("--frame-interval", f"{interval} is not a time between frames", "Give seconds, above 0")
    series = read_series(arguments.path, series=arguments.series, echo=arguments.echo, progress=progress.part(0, 0.4))
    if interval is not None:
        series = dataclasses.replace(series, times_s=tuple(index * interval for index in range(len(series))))
    if len(series) == 1 and not out.name.lower().endswith(".seq.nrrd"):
        write_volume(out, series[0])
        progress.update(1, "Writing frames")
    else:
        write_series(out, series, progress=progress.part(0.4, 1))
    for note in series.source.notes:
        print(f"Warning: {note}", file=sys.stderr)
    if len(series) > 1 and series.times_s is None:
        print("Warning: The input has no frame times. Give them with --frame-interval.", file=sys.stderr)
    size = " x ".join(map(str, series.grid.shape[::-1]))
    print(f"Wrote {out}: {size} voxels, {len(series)} frame{'s' if len(series) > 1 else ''}.")
