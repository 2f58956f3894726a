"""Scoring a result of the slices method against the phantom. Positions are measured in the images themselves."""

import numpy as np
from scipy import optimize

from TR4DMRILib.breathing.cycles import find_cycles
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.imaging.warp import resample, sample
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.canvas import Label

PLACES = ("left dome", "right dome", "20 mm tumour", "30 mm tumour", "40 mm tumour")


def landmarks(torso, state):
    """For each of `PLACES`: its centre, the radius of the ball round it, and the directions in which it shows a shift.

    A dome is the top of what lies under the lung, 70 mm from the midline and in front of the tumours.
    """
    for side in (70, -70):
        column = Grid.centred((240, 1, 1), 0.5, (side, -20, torso.build.dome_z - 30))
        lowest_lung = np.argmax(torso.labels(column, state).array == Label.LUNG)
        yield column.to_world((lowest_lung - 0.5, 0, 0)), 14, np.eye(3)[2:]
    for tumour, centre in zip(torso.tumours, torso.tumour_centres(state), strict=True):
        yield centre, tumour.radius_mm("t2") + 3, np.eye(3)


def _misfit(shift, image, points, true, directions):
    return sample(image, points + (shift - 1) @ directions).astype(float) - true  # off zero, for the relative step


def positions(image, torso, state):
    """The landmarks' true places in ``state``, and their places in the image, by matching their true look."""
    true_places, found = [], []
    for centre, reach, directions in landmarks(torso, state):
        grid = Grid.centred([round(reach * 2 / 1.5)] * 3, 1.5, centre)
        near = np.linalg.norm(grid.points() - centre, axis=-1) < reach
        given = (image, grid.points()[near], torso.image(grid, state, "t2").array[near], directions)
        shift = optimize.least_squares(_misfit, np.ones(len(directions)), diff_step=0.05, args=given).x - 1
        true_places.append(centre)
        found.append(centre + shift @ directions)
    return np.array(true_places), np.array(found)


def position_errors(image, torso, state):
    """Millimetres between an image and the truth, at each of `PLACES`."""
    return np.linalg.norm(np.subtract(*positions(image, torso, state)), axis=1)


def motion_kept(result, study):
    """From first to last phase, as a share of the motion between the mean exhale and the mean inhale of all breaths."""
    depths, phases = study.breathing.diaphragm_mm, result.series("phases")
    cycles = find_cycles(study.breathing.times_s, depths)
    exhale, inhale = (
        np.array(positions(phase, study.torso, BreathState.held(depths[ends].mean())))
        for phase, ends in ((phases[0], [c.start for c in cycles]), (phases[-1], [c.peak for c in cycles]))
    )
    true, found = inhale - exhale
    return (found * true).sum(axis=1) / np.square(true).sum(axis=1)


def image_errors(result, torso, state, stacks=()):
    """Root-mean-square differences from the truth, in the body where the stacks overlap."""
    images = {"super-resolved": result.reference, "averaged at mid-position": result.volume("averaged")}
    grid = result.reference.grid
    truth = torso.image(grid, state, "t2").array
    region = (result.volume("coverage").array > 1) & (truth > 20)
    values = {name: image.array[region] for name, image in images.items()}
    if stacks:
        means = [stack[0].with_array(sum(each.array for each in stack) / len(stack)) for stack in stacks]
        values["averaged as acquired"] = np.mean([resample(mean, grid).array[region] for mean in means], axis=0)
    return {name: float(np.sqrt(np.mean(np.square(each - truth[region])))) for name, each in values.items()}
