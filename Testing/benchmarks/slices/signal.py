"""How well the image-derived signals follow a real liver, whose motion is tracked by template matching."""

import argparse
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from TR4DMRILib.breathing.image_signals import image_signals, principal_signal
from TR4DMRILib.io.read import read_series

CINE = Path(__file__).resolve().parents[4] / "shared" / "data" / "real-motion" / "liver-cine-2d.nii.gz"
NAMES = ("body area", "mutual information", "k-space (0, 0)", "k-space (0, 1)", "k-space (1, 0)")


def tracked_rows(images):
    """Where the vessels in the middle of the liver are in each frame, by normalised cross-correlation."""
    template = images[0, 62:100, 60:105] - images[0, 62:100, 60:105].mean()
    rows = []
    for image in images:
        windows = sliding_window_view(image[48:114, 56:109], template.shape)
        scores = (np.einsum("ijkl,kl", windows, template) / windows.std(axis=(2, 3))).max(axis=1)
        best = scores[1:-1].argmax() + 1
        before, peak, after = scores[best - 1 : best + 2]
        rows.append(best + (before - after) / (2 * (before - 2 * peak + after)))
    return np.array(rows)


def liver_correlations(path):
    images = np.array([frame.array[0] for frame in read_series(path)])
    five = image_signals(images)
    standard = (five - five.mean(axis=1, keepdims=True)) / five.std(axis=1, keepdims=True)
    signals = dict(zip(NAMES, five, strict=True))
    signals["combined without weights"] = np.linalg.svd(standard, full_matrices=False)[2][0]
    signals["combined"] = principal_signal(images)
    liver = tracked_rows(images)
    return {name: abs(np.corrcoef(signal, liver)[0, 1]) for name, signal in signals.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cine", nargs="?", type=Path, default=CINE)
    for name, correlation in liver_correlations(parser.parse_args().cine).items():
        print(f"{name:26} {correlation:.3f}")
