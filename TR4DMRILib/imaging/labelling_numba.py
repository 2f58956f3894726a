"""The compiled twin of the kernel in `labelling`."""

from __future__ import annotations

import numpy as np
from numba import float32

from TR4DMRILib.core.jit import jit
from TR4DMRILib.imaging.labelling import STEP


def descend(
    shares: np.ndarray, duals: np.ndarray, votes: np.ndarray, area: np.ndarray, strength: np.ndarray,
    direction: np.ndarray, iterations: int,
) -> None:  # fmt: skip
    # One spare voxel on each axis stands for the border, so that the inner loops have no branches.
    padded = tuple(size + 1 for size in shares.shape)
    ahead, flux = np.pad(shares, (0, 1), mode="edge"), np.zeros((3, *padded), np.float32)
    for _ in range(iterations):
        _sweep(shares, duals, votes, area, strength, direction, np.float32(STEP), ahead, flux)
        ahead[-1], ahead[:, -1], ahead[:, :, -1] = ahead[-2], ahead[:, -2], ahead[:, :, -2]


@jit
def _sweep(
    shares: np.ndarray, duals: np.ndarray, votes: np.ndarray, area: np.ndarray, strength: np.ndarray,
    direction: np.ndarray, step: np.float32, ahead: np.ndarray, flux: np.ndarray,
) -> None:  # fmt: skip
    depth, height, width = shares.shape
    zero, one = float32(0), float32(1)
    slopes = np.empty((3, width), np.float32)
    for z in range(depth):
        for y in range(height):
            here, above, behind = ahead[z, y], ahead[z + 1, y], ahead[z, y + 1]
            for x in range(width):
                slopes[0, x], slopes[1, x], slopes[2, x] = (
                    above[x] - here[x],
                    behind[x] - here[x],
                    here[x + 1] - here[x],
                )
            dz, dy, dx = direction[0, z, y], direction[1, z, y], direction[2, z, y]
            pz, py, px, along = duals[0, z, y], duals[1, z, y], duals[2, z, y], duals[3, z, y]
            limit, price = strength[z, y], area[z, y]
            for x in range(width):
                rise = dz[x] * slopes[0, x] + dy[x] * slopes[1, x] + dx[x] * slopes[2, x]
                along[x] = min(max(along[x] + step * rise, -limit[x]), limit[x])
            for x in range(width):
                a, b, c = pz[x] + step * slopes[0, x], py[x] + step * slopes[1, x], px[x] + step * slopes[2, x]
                scale = price[x] / max(np.sqrt(a * a + b * b + c * c), price[x])
                pz[x], py[x], px[x] = a * scale, b * scale, c * scale
            for axis in range(3):
                out, dual, unit = flux[axis, z + 1, y + 1], duals[axis, z, y], direction[axis, z, y]
                within = zero if (axis == 0 and z == depth - 1) or (axis == 1 and y == height - 1) else one
                for x in range(width):
                    out[x + 1] = within * (dual[x] + along[x] * unit[x])
            flux[2, z + 1, y + 1, width] = zero

            fz, fy, fx = flux[0, z + 1, y + 1], flux[1, z + 1, y + 1], flux[2, z + 1, y + 1]
            below, before, vote, share = flux[0, z, y + 1], flux[1, z + 1, y], votes[z, y], shares[z, y]
            for x in range(width):
                slopes[0, x] = vote[x] + fz[x + 1] - below[x + 1] + fy[x + 1] - before[x + 1] + fx[x + 1] - fx[x]
            for x in range(width):
                new = min(max(share[x] + step * slopes[0, x], zero), one)
                here[x], share[x] = new + new - share[x], new
