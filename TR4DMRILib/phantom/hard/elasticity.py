"""How far each piece of the viscera goes down when one half of the diaphragm does, from an elastic model.

The head-foot displacement d solves div(k grad d) = 0, with stiff organs in soft lung and free slip at the wall. Springs
pull it to the diaphragm's descent, and hold it back at the apex, the mediastinum, the kidneys and the pelvis. No
formula gives the lung's stretch, so a registration cannot share one with it.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.phantom.build import smoothstep
from TR4DMRILib.phantom.hard.physique import Physique

_NODE_MM = 6.0
_LENGTH_MM = 480.0
_SHEAR = 0.35  # of the stiffness against stretching
_STIFFNESS = {"bowel": 1.5, "mediastinum": 3.0, "heart": 8.0, "liver": 8.0, "kidney": 20.0, "tumour": 40.0}  # lung: 1
_TETHER_MM = 55.0  # how far from the fixed tumour the lung is held back
_SYSTOLE = 0.1  # the share of its width by which the heart shrinks
_CHURN_MM = 2.0  # root mean square, along each axis


@dataclass(frozen=True, eq=False)
class Modes:
    """Displacements on ``grid``, whose (x, y, z) are the exhaled body's section coordinates (a, b, z).

    ``descent`` is (2, z, y, x): millimetres down for one of the right and of the left dome. ``local`` is
    (5, z, y, x, 3), towards exhale: the swing and the twist for a millimetre of chest rise and of its lag, a full
    heartbeat, and two waves of the bowel. None of them crosses the cavity's surface.
    """

    grid: Grid
    descent: np.ndarray
    local: np.ndarray


@functools.lru_cache(maxsize=4)
def modes(physique: Physique) -> Modes:
    size = np.array([_LENGTH_MM, 2 * physique.half_depth + 30, 2 * physique.half_width + 30])
    grid = Grid.centred(np.ceil(size / _NODE_MM), _NODE_MM)
    a, b, z = np.moveaxis(grid.points(), 3, 0)
    x, y = physique.place(a, b, z)
    random = np.random.default_rng([physique.seed, 43])

    def noise(width_mm: float) -> np.ndarray:
        smooth = ndimage.gaussian_filter(random.standard_normal(grid.shape), width_mm / _NODE_MM, mode="wrap")
        return smooth / smooth.std()

    fixed = physique.fixed_tumour
    from_fixed = np.linalg.norm(np.stack([x, y, z], axis=3) - fixed.centre, axis=3) - fixed.radius_mm("t2")
    free = smoothstep((from_fixed - 4) / _TETHER_MM) * smoothstep((physique.roof_z(a, b) - 6 - z) / 30)
    descent = free * _descents(physique, a, b, z, noise(25))

    depth = -physique.section_distance(a, b, z)
    moving = descent.sum(axis=0)
    local = np.zeros((5, *grid.shape, 3), np.float32)
    local[0, ..., 1] = 0.9 * moving * smoothstep((depth - 5) / 70)
    # The twist runs along the ellipse, so the viscera slide round the wall as well as down it.
    twist = 1.1 * moving * smoothstep((physique.notch_distance(a, b) - 6) / 60)
    local[1, ..., 0] = -twist * b / physique.half_depth
    local[1, ..., 1] = twist * a * physique.half_depth / physique.half_width**2
    inner = smoothstep((depth - 5) / 22)
    beating = _SYSTOLE * free * inner * smoothstep(1 - physique.heart.distance(x, y, z) / 35)
    local[2] = beating[..., None] * (np.stack([x, y, z], axis=3) - physique.heart.centre)
    clear = np.min([organ.distance(x, y, z) for organ in (*physique.liver_lobes, *physique.kidneys)], axis=0)
    bowel = inner * smoothstep(clear / 20) * smoothstep(-physique.above_diaphragm(a, b, z) / 30)
    for wave in local[3:]:
        wave[:] = _CHURN_MM * bowel[..., None] * np.stack([noise(14) for _ in range(3)], axis=3)
    return Modes(grid, descent.astype(np.float32), local)


def _descents(physique: Physique, a: np.ndarray, b: np.ndarray, z: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """(2, z, y, x) for the right and the left half. ``patches`` is smooth noise that varies the lung's stiffness."""
    x, y = physique.place(a, b, z)
    above = physique.above_diaphragm(a, b, z)
    lung = physique.lung_distance(a, b, z) < 0
    kidneys = np.minimum(*(kidney.distance(x, y, z) for kidney in physique.kidneys))
    liver = np.minimum(*(lobe.distance(x, y, z) for lobe in physique.liver_lobes))
    height = np.clip((z - physique.dome_z) / physique.lung_height, 0, 1)
    stiffness = np.where(above > 0, _STIFFNESS["mediastinum"], _STIFFNESS["bowel"])
    stiffness[lung] = np.exp(0.3 * patches + 0.9 * height)[lung]  # lower lobes take more of each breath
    stiffness[physique.heart.distance(x, y, z) < 0] = _STIFFNESS["heart"]
    stiffness[(liver < 0) & (above < 0) & (kidneys > 10)] = _STIFFNESS["liver"]
    stiffness[kidneys < 3] = _STIFFNESS["kidney"]
    for tumour in physique.tumours:
        away = np.linalg.norm(np.stack([x, y, z], axis=3) - tumour.centre, axis=3)
        stiffness[away < tumour.radius_mm("t2") + _NODE_MM] = _STIFFNESS["tumour"]

    descent = (1 + physique.back_gain * (b / physique.half_depth + 0.15)) * (1 - 0.4 * np.exp(-((a / 38) ** 2)))
    pulls = (  # each spring's strength at every node, and the share of the dome's descent to which it pulls
        (6.0 * (np.abs(above + 5) < 7), descent),
        (6.0 * (z > physique.roof_z(a, b) - 12), 0.0),
        (0.03 * (~lung & (z > physique.dome_z + 60)), 0.0),
        (0.5 * (kidneys < 0), physique.kidney_gain),
        (6.0 * (z < z.min() + _NODE_MM), 0.25),
    )
    springs = sum(strength for strength, _ in pulls)
    force = sum(strength * share for strength, share in pulls)
    system = (_stiffness_matrix(stiffness) + sparse.diags_array(np.ravel(springs))).tocsr()
    scaling = sparse.diags_array(1 / system.diagonal())
    left = smoothstep(a / 90 + 0.5)
    halves = [cg(system, np.ravel(force * half), rtol=1e-4, M=scaling)[0].reshape(a.shape) for half in (1 - left, left)]
    return ndimage.gaussian_filter(np.array(halves), (0, 0.7, 0.7, 0.7), mode="nearest")


def _stiffness_matrix(stiffness: np.ndarray) -> sparse.sparray:
    """Minus div(k grad) on the (z, y, x) nodes, with nothing passing through the outer faces."""
    count = stiffness.size
    matrix = sparse.csr_array((count, count))
    for axis, share in enumerate((1.0, _SHEAR, _SHEAR)):
        stride = int(np.prod(stiffness.shape[axis + 1 :]))
        links = 2 * share / (1 / stiffness + 1 / np.roll(stiffness, -1, axis))
        np.moveaxis(links, axis, 0)[-1] = 0
        links = links.ravel()
        bands = [links + np.roll(links, stride), -links[:-stride], -links[:-stride]]
        matrix += sparse.diags_array(bands, offsets=(0, stride, -stride))
    return matrix
