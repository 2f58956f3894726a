"""Time to convert a classic dynamic DICOM series, beside dcm2niix, and how it grows with the number of files.

Both programs start afresh, read the same files from the page cache and write uncompressed NIfTI. The series is
made from the header of a real Philips file (about 450 attributes) if ../shared/data is there.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pydicom

from Testing.conftest import SHARED_DATA
from Testing.io import scanner_files as scanner
from TR4DMRILib.io.read import read_series

SLICES, ROWS, COLUMNS = 50, 80, 72


def template():
    """A file's bytes, with a marker of fixed width for each value that changes from slice to slice."""
    real = sorted((SHARED_DATA / "scanner-files" / "philips-classic").glob("*"))
    grid = scanner.oblique_grid((1, ROWS, COLUMNS), turn=(0, 0, 0))
    image = pydicom.dcmread(real[0]) if real else scanner.classic(scanner.voxels(1, grid), grid)[0, 0]
    for tag in (0x200510A0, 0x20051429, 0x20011018, 0x20011081, 0x00200105, 0x00181060):
        image.pop(tag, None)
    image.update({"Rows": ROWS, "Columns": COLUMNS, "PixelSpacing": [5, 5], "SpacingBetweenSlices": 5})
    image.update({"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "ImagePositionPatient": [0, 0, "7000001"]})
    image.update({"SliceLocation": "7000001", "InstanceNumber": "7000002", "SOPInstanceUID": "2.25.17000002"})
    image.update({"TemporalPositionIdentifier": "7000003", "WindowCenter": "7000004", "WindowWidth": "7000004"})
    image.update(dict.fromkeys(("AcquisitionTime", "ContentTime", "InstanceCreationTime"), "170000.000005"))
    image.file_meta.MediaStorageSOPInstanceUID = image.SOPInstanceUID
    image.PixelData = bytes(ROWS * COLUMNS * 2)
    with tempfile.TemporaryDirectory() as folder:
        return scanner.save(Path(folder), [image])[0].read_bytes()[: -ROWS * COLUMNS * 2]


def write_series(folder, files):
    folder.mkdir()
    header, rng = template(), np.random.default_rng(0)
    for serial, name in enumerate(rng.permutation(files)):
        frame, level = divmod(serial, SLICES)
        data = header.replace(b"170000.000005", scanner.clock(scanner.START_S + frame / 2).encode())
        for marker, value in enumerate((5 * level, serial + 1, frame + 1, rng.integers(1, 4000)), start=7000001):
            data = data.replace(b"%d" % marker, b"%07d" % value)
        (folder / f"{name:06}.dcm").write_bytes(data + rng.integers(0, 4000, ROWS * COLUMNS, np.uint16).tobytes())


def best_of(repeats, work):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(scratch, files, repeats):
    folder, out = scratch / f"dicom{files}", scratch / f"out{files}"
    write_series(folder, files)
    out.mkdir()
    ours = [sys.executable, "-m", "TR4DMRILib", "convert", folder, out / "ours.nii", "--overwrite"]
    peer = [
        shutil.which("dcm2niix") or sys.exit("dcm2niix is not installed"),
        "-w",
        "1",
        "-f",
        "peer",
        "-o",
        out,
        folder,
    ]
    command_s, peer_s = (
        best_of(repeats, lambda command=command: subprocess.run(command, check=True, capture_output=True))
        for command in (ours, peer)
    )
    library_s = best_of(repeats, lambda: [frame.array.shape for frame in read_series(folder)])
    mine, theirs = read_series(out / "ours.nii"), read_series(out / "peer.nii")
    assert len(mine) == len(theirs) == files // SLICES
    np.testing.assert_allclose(mine[-1].array, theirs[-1].array[:, ::-1], rtol=1e-5)
    print(f"{files:6} {peer_s:9.2f} {command_s:8.2f} {command_s / peer_s:6.2f} {library_s:12.3f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, nargs="+", default=[500, 5000])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print(" files  dcm2niix  convert  ratio  read_series   (seconds)")
    with tempfile.TemporaryDirectory() as scratch:
        for files in arguments.files:
            measure(Path(scratch), files, arguments.repeats)


if __name__ == "__main__":
    main()
