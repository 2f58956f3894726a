"""Clinical phantom studies for the benchmarks, kept on disk because simulating one takes a minute."""

import tempfile
from pathlib import Path

from TR4DMRILib.io.read import read_series, read_volume
from TR4DMRILib.phantom.files import write_phantom
from TR4DMRILib.phantom.scans.study import Study


def add_scratch(parser):
    default = Path(tempfile.gettempdir()) / "tr4dmri-benchmarks"
    parser.add_argument("--scratch", type=Path, default=default, help="for studies and results; empty it to start anew")


def study_on_disk(scratch, settings):
    """The study, with its images read from a folder, and that folder."""
    folder = scratch / f"study-{settings.seed}-{settings.amplitude:g}-{settings.bh_depth:g}-{settings.frames}"
    if not folder.exists():
        write_phantom(folder, settings)
    study = Study(settings)
    study.bh, study.cine = read_volume(folder / "bh.nii.gz"), read_series(folder / "fb.nii.gz")
    study.t2 = [read_volume(path) for path in sorted(folder.glob("t2_*.nii.gz"))]
    return study, folder
