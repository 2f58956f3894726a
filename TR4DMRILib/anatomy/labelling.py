"""Cutting a grid in two along the cheapest surface, by convex relaxation (Chan, Esedoglu and Nikolova 2006)."""

from __future__ import annotations

import itertools

import numpy as np

from TR4DMRILib.core.compiled import compiled_in
from TR4DMRILib.imaging.kernels.sampling import batches
from TR4DMRILib.imaging.separable import linear_weights, transform

STEP = 0.25
"""The primal and the dual step. Their product times the operator's squared norm, about 16, may not pass 1."""
_ITERATIONS = (100, 150, 300)
"""On the grid itself, and on ever coarser ones, which carry faint votes across large regions."""


def cut(votes: np.ndarray, area: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The shares m (z, y, x), from 0 to 1, that minimise sum(-votes m + area |grad m| + |flow . grad m|).

    Lengths are in voxels. ``area`` (z, y, x) is the positive price of the surface, and ``flow`` (3, z, y, x) adds a
    price for each line of flow that crosses it.
    """
    return _solved(np.array([votes, area, *flow], np.float32), 0)[0]


def _solved(terms: np.ndarray, level: int) -> np.ndarray:
    """The shares and then the four duals, as (5, z, y, x)."""
    shape = terms.shape[1:]
    state = np.zeros((5, *shape), np.float32)
    if level + 1 < len(_ITERATIONS) and min(shape) >= 8:
        up = [linear_weights(np.arange(size) / 2 - 0.25, (size + 1) // 2) for size in shape]
        coarse = transform(terms, [matrix.T / matrix.sum(axis=0)[:, None] for matrix in up])
        coarse[0] *= 2  # a voxel has eight times the volume, and a face four times the area
        state = transform(_solved(coarse, level + 1), up)
    strength = np.sqrt(np.square(terms[2:]).sum(axis=0))
    descend(state[0], state[1:], terms[0], terms[1], strength, terms[2:] / (strength + 1e-9), _ITERATIONS[level])
    return state


@compiled_in(
    "TR4DMRILib.anatomy.labelling_numba",
    shares="z y x",
    duals="4 z y x",
    votes="z y x",
    area="z y x",
    strength="z y x",
    direction="3 z y x",
)
def descend(
    shares: np.ndarray, duals: np.ndarray, votes: np.ndarray, area: np.ndarray, strength: np.ndarray,
    direction: np.ndarray, iterations: int,
) -> None:  # fmt: skip
    """Primal-dual steps (Chambolle and Pock 2011), in place. ``duals`` holds three parts for area and one for flow."""
    shape, size, plane = shares.shape, shares.size, shares[0].size
    # All arrays are lines here. A voxel's neighbour lies a stride further on, and past the last the step is 0.
    strides = (plane, shape[2], 1)
    steps = np.float32(STEP) * (np.indices(shape).reshape(3, -1) < np.reshape(shape, (3, 1)) - 1)
    state = np.array([shares, *duals], np.float32).reshape(5, -1)
    prices = np.array([STEP * votes, area, -strength, strength, *direction], np.float32).reshape(7, -1)
    ahead, fluxes = np.pad(state[0], (0, plane)), np.zeros((3, plane + size), np.float32)
    for _, some in itertools.product(range(iterations), batches(size, 4)):
        share, for_area, for_flow = state[0, some], state[1:4, some], state[4, some]
        (vote, price, least, most), along = prices[:4, some], prices[4:, some]
        slopes = np.array([ahead[stride:][some] for stride in strides])
        slopes -= ahead[some]
        slopes *= steps[:, some]
        for_area += slopes
        for_area *= price / np.maximum(np.sqrt(np.einsum("cn,cn->n", for_area, for_area)), price)
        for_flow += np.einsum("cn,cn->n", along, slopes)
        np.minimum(np.maximum(for_flow, least), most, out=for_flow)
        flux = np.multiply(for_flow, along, out=fluxes[:, plane:][:, some])
        flux += for_area
        flux *= steps[:, some]
        new = share + vote
        for line, stride in zip(fluxes, strides, strict=True):
            new += line[plane:][some] - line[plane - stride :][some]
        new.clip(0.0, 1.0, out=new)
        ahead[some], share[:] = 2 * new - share, new
    shares[:], duals[:] = state[0].reshape(shape), state[1:].reshape(duals.shape)
