"""What a reconstruction of the radial phantom should show."""

import numpy as np
import scipy.fft

from TR4DMRILib.kspace.coil_maps import root_sum_of_squares
from TR4DMRILib.kspace.coils import mix
from TR4DMRILib.kspace.radial.nufft import Nufft, shift_phases
from TR4DMRILib.phantom.breathing import BreathState


def phase_states(acquisition, sorting):
    """The mean state of the spokes in each phase."""
    states = acquisition.states[~acquisition.is_gating]
    return [BreathState(*states[sorting.phase == n].mean(axis=0).tolist()) for n in range(len(sorting.counts))]


def true_images(acquisition, mixing, states):
    """The still object under the coils' combined sensitivity, cut to the part of k-space that the spokes cover."""
    fine, grid = acquisition.fine_grid, acquisition.grid
    shading = root_sum_of_squares(mix(mixing, acquisition.coils.sensitivities(fine)))
    # The body may reach past the field of view, and must not wrap into it.
    reach = grid.to_index(fine.corners())
    margin = int(max(0, -reach.min(), reach.max() - grid.shape[0]))
    grid, kept = grid.window([-margin] * 3, np.add(grid.shape, margin)), (slice(margin, margin + grid.shape[0]),) * 3
    lattice = np.stack(np.meshgrid(*map(np.fft.fftfreq, grid.shape), indexing="ij"), axis=-1)
    sphere = np.linalg.norm(lattice[..., acquisition.directions.any(axis=0)], axis=-1) <= 0.5  # a stack's is a cylinder
    k = lattice[sphere] / acquisition.voxel_mm @ grid.axes @ fine.steps.T
    factors = shift_phases(k, fine.to_index(grid.origin) - np.array(fine.shape) // 2) * fine.voxel_ml / grid.voxel_ml
    nufft, spectrum, images = Nufft(k, fine.shape), np.zeros(grid.shape, np.complex64), []
    for state in states:
        spectrum[sphere] = nufft.forward(acquisition.torso.image(fine, state).array * shading) * factors
        images.append(np.abs(scipy.fft.ifftn(spectrum)[kept]))
    return np.array(images)


def relative_error(images, truth, where=None):
    """Root-mean-square difference of the magnitudes within the body, over the truth's. No gain is fitted."""
    inside = truth > 0.03 * truth.max() if where is None else np.broadcast_to(where, truth.shape)
    return float(np.linalg.norm((np.abs(images) - truth)[inside]) / np.linalg.norm(truth[inside]))


def loop_area(path):
    """The signed area of a closed path in the sagittal plane: its sign is the sense of the hysteresis."""
    _, back, up = (path - np.mean(path, axis=0)).T
    return float(back @ np.roll(up, -1) - up @ np.roll(back, -1)) / 2
