"""Scoring an image of the rCASPR phantom against its truth."""

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.kspace.coil_maps import root_sum_of_squares
from TR4DMRILib.kspace.coils import coil_mixing, mix
from TR4DMRILib.kspace.raw import open_raw
from TR4DMRILib.phantom.scanner import expose
from TR4DMRILib.registration.warp import resample


class Truth:
    """The noiseless, fully sampled torso in one state, under the shading of the scan's prewhitened coils."""

    def __init__(self, acquisition, raw, grid=None, state=None):
        self.torso, self.state = acquisition.torso, state or acquisition.exhale
        self.grid = grid or acquisition.protocol.grid
        mixing, _ = coil_mixing(open_raw(raw), acquisition.protocol.coils)
        shading = root_sum_of_squares(mix(mixing, acquisition.coils.sensitivities(self.grid)))
        self.image = np.abs(expose(self.torso, self.grid, [self.state], "t2")) * shading
        self.body = self.torso.labels(self.grid, self.state).array > 0

    def error(self, volume):
        """The root-mean-square error in the body, relative to the truth's, after the best common gain."""
        volume = axial_order(volume)
        assert volume.grid.matches(self.grid)
        seen, true = volume.array[self.body].astype(float), self.image[self.body].astype(float)
        return float(np.linalg.norm(seen * (seen @ true) / (seen @ seen) - true) / np.linalg.norm(true))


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
