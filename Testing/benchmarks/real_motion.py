"""The error left on the two real-motion cases, by the fast engine and by each peer at the best of three settings."""

import argparse
from pathlib import Path

import numpy as np

from Testing.benchmarks.peers import PEERS, Plastimatch
from TR4DMRILib.io.read import read_series, read_volume
from TR4DMRILib.methods.reconstruct.inputs import Inputs
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.methods.reconstruct.steps import plan

BASELINE_LEAVES = {"lung-ct": 0.49, "thorax-mr-2d": 0.74}
"""What SimpleITK's demons leaves, as stated with the data."""


def read_case(folder):
    return read_volume(folder / "bh.nii.gz"), read_series(folder / "fb.nii.gz"), read_series(folder / "truth.nii.gz")


def error_left(bh, truth, frames):
    """The mean absolute error over that of the unmoved first frame, without frame 0 and a border of 5 voxels."""
    inner = tuple(slice(5, -5) if size > 1 else slice(None) for size in bh.grid.shape)
    errors = [
        [np.abs(image.array - true.array)[inner].mean() for image in (frame, bh)]
        for frame, true in zip(frames, truth, strict=True)
    ]
    ours, unmoved = np.sum(errors[1:], axis=0)
    return float(ours / unmoved)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/real-motion"))
    parser.add_argument("--every", type=int, default=6, help="score every n-th frame of the long case")
    parser.add_argument("--cases", nargs="+", choices=list(BASELINE_LEAVES), default=list(BASELINE_LEAVES))
    arguments = parser.parse_args()
    settings = ReconstructSettings()
    for name in arguments.cases:
        bh, cine, truth = read_case(arguments.data / name)
        chosen = range(0, len(cine), arguments.every if len(cine) > 20 else 1)
        ours = [frame.images["t1"] for frame in plan(Inputs(bh, cine, (), None, None, settings), settings).frames]
        print(f"{name}: TR4DMRI, all frames {error_left(bh, truth, ours):.3f}")
        cine, truth = cine.select(chosen), truth.select(chosen)
        print(f"{name}: TR4DMRI {error_left(bh, truth, [ours[n] for n in chosen]):.3f}", flush=True)
        far = int(np.argmax([np.abs(frame.array - bh.array).mean() for frame in truth]))
        for label, kind in PEERS.items():
            trials = kind.SETTINGS
            if kind is Plastimatch and bh.grid.is_slice:
                continue
            peers = [kind(bh, cine, setting) for setting in trials]
            tried = [error_left(bh, [bh, truth[far]], [bh, peer(cine[far])[1]]) for peer in peers]
            best = int(np.argmin(tried))
            left = error_left(bh, truth, [bh, *(peers[best](cine[n])[1] for n in range(1, len(cine)))])
            print(f"{name}: {label} {left:.3f}  (of settings {trials} on one frame: {np.round(tried, 3)})", flush=True)


if __name__ == "__main__":
    main()
