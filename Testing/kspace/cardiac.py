"""CG-SENSE of a real 2D radial cardiac scan, by us and by BART, with the same coil maps."""

import numpy as np
import scipy.io

from Testing.kspace.bart import run_bart
from TR4DMRILib.kspace.coil_maps import coil_maps
from TR4DMRILib.kspace.radial.nufft import Nufft
from TR4DMRILib.kspace.radial.sense import Sense, cg_sense

_SIZE, _ITERATIONS, _TIKHONOV = 256, 15, 0.05


def difference_from_bart(path):
    """The norm of the complex images' difference over BART's norm. No gain is fitted."""
    file = scipy.io.loadmat(path)
    data = file["rawdata"] / np.abs(file["rawdata"]).max()
    k = np.clip(np.stack([file["k"].real, file["k"].imag], axis=-1), -0.5, 0.5)
    radius = np.maximum(np.abs(file["k"]), 0.25 / _SIZE)
    weights = np.minimum(np.pi * radius / data.shape[1], 1 / _SIZE) / len(data)
    flat, positions = data.reshape(-1, data.shape[2]).T, k.reshape(-1, 2)
    centre = (weights * np.exp(-((radius / 0.03) ** 2))).ravel()
    maps = coil_maps(np.stack([Nufft(positions, (_SIZE, _SIZE)).adjoint(coil * centre) for coil in flat]))
    model = Sense(maps, positions, weights.ravel())
    ours = cg_sense(model, flat.astype(np.complex64), iterations=_ITERATIONS, tikhonov=_TIKHONOV)

    # BART's transform is unitary, its trajectory counts cycles per field of view, and its weights are not squared.
    theirs = run_bart(
        f"pics -w 1 -l2 -r {_TIKHONOV} -i {_ITERATIONS}",
        data[None] / _SIZE,
        np.moveaxis(maps, 0, -1)[:, :, None],
        t=_SIZE * np.stack([k[..., 0], k[..., 1], 0 * radius]),
        p=_SIZE * np.sqrt(weights)[None],
    )
    return float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
