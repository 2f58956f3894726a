"""A textured body whose lines are acquired under known fields, without a file."""

import numpy as np
import scipy.fft

from Testing.kspace.cartesian_files import sensitivities
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.kspace.cartesian.encoding import CartesianSense, PlaneData
from TR4DMRILib.kspace.sequence.ordering import SamplingSettings, phase_encodes

GRID = Grid.centred((24, 20, 24), 8.0)
SHOTS, ECHOES = np.divmod(np.arange(48 * 20), 20)
_CENTRES = np.random.default_rng(0).uniform(-45, 45, (12, 3))


def picture(shift_mm=(0, 0, 0)):
    """Analytic: the value at x is the body's at x + shift."""
    offsets = GRID.points()[..., None, :] + np.asarray(shift_mm) - _CENTRES
    return np.exp(-(offsets**2).sum(axis=4) / 200).sum(axis=3).astype(np.complex64)


def acquire(shifts_mm):
    """The encoding of a scan in which each line has its own LPS shift, which is rounded to whole millimetres."""
    steps = phase_encodes(SamplingSettings(size_1=24, size_2=20, echoes=20, shots=48)).reshape(-1, 2)
    maps = sensitivities(GRID)
    maps /= np.linalg.norm(maps, axis=0)
    data = np.empty((3, len(steps), 24), np.complex64)
    shifts, which = np.unique(np.round(shifts_mm), axis=0, return_inverse=True)
    for number, shift in enumerate(shifts):
        kspace = scipy.fft.fftn(scipy.fft.ifftshift(maps * picture(shift), (1, 2, 3)), axes=(1, 2, 3), norm="forward")
        data[:, which == number] = scipy.fft.fftshift(kspace, 1).transpose(0, 2, 3, 1)[:, *steps[which == number].T]
    return CartesianSense(PlaneData.from_lines(data, steps, GRID.shape), maps)


def error(image, shift_mm=(0, 0, 0)):
    return np.linalg.norm(image - picture(shift_mm)) / np.linalg.norm(picture(shift_mm))
