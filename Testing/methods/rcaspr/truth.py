"""Scoring an image of the rCASPR phantom against its truth."""

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.imaging.fields import to_frame
from TR4DMRILib.imaging.warp import resample
from TR4DMRILib.kspace.coil_maps import root_sum_of_squares
from TR4DMRILib.kspace.coils import coil_mixing, mix
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.scans.scanner import expose


class Truth:
    """The noiseless, fully sampled torso in one state, under the shading of the scan's prewhitened coils."""

    def __init__(self, acquisition, raw, grid=None, state=None):
        torso, state = acquisition.torso, state or acquisition.exhale
        self.grid = grid or acquisition.protocol.grid
        mixing, _ = coil_mixing(open_raw(raw), acquisition.protocol.coils)
        shading = root_sum_of_squares(mix(mixing, acquisition.coils.sensitivities(self.grid)))
        self.image = np.abs(expose(torso, self.grid, [state], "t2")) * shading
        self.body = torso.labels(self.grid, state).array > 0

    def error(self, volume):
        """The root-mean-square error in the body, relative to the truth's, after the best common gain."""
        volume = axial_order(volume)
        assert volume.grid.matches(self.grid)
        seen, true = volume.array[self.body].astype(float), self.image[self.body].astype(float)
        return float(np.linalg.norm(seen * (seen @ true) / (seen @ seen) - true) / np.linalg.norm(true))


def bin_states(acquisition, count):
    """The true mean state in each of ``count`` equal shares of the scan, sorted by the true diaphragm."""
    order = np.argsort([state.diaphragm_mm for state in acquisition.states])
    return [BreathState.mean([acquisition.states[line] for line in lines]) for lines in np.array_split(order, count)]


def tumour_paths(result, acquisition):
    """Both (phases, tumours, 3): where the result's motion carries each tumour, and its true place in that phase."""
    start, states = acquisition.torso.tumour_centres(acquisition.exhale), bin_states(acquisition, len(result.frames))
    found = [to_frame(result.motion(n), start) for n in range(len(states))]
    return np.array(found), np.array([acquisition.torso.tumour_centres(state) for state in states])


def tumour_errors_mm(volume, torso, state):
    """For each tumour, from its true centre to that of the bright ball that the image shows there."""
    errors = []
    for tumour, centre in zip(torso.tumours, torso.tumour_centres(state), strict=True):
        radius = tumour.radius_mm("t2")
        box = Grid.centred([round(2 * radius + 24)] * 3, 1.0, centre)
        values, offsets = resample(volume, box, cubic=True).array, box.points() - centre
        distance = np.linalg.norm(offsets, axis=3)
        bright = values > (np.median(values[distance < 0.7 * radius]) + np.median(values[distance > radius + 4])) / 2
        cores = ndimage.label(ndimage.binary_erosion(bright, iterations=4))[0]  # this sheds the vessels
        core = cores == np.bincount(cores[(distance < radius) & (cores > 0)]).argmax()
        errors.append(
            float(np.linalg.norm(offsets[bright & (ndimage.distance_transform_edt(~core) <= 5)].mean(axis=0)))
        )
    return errors
