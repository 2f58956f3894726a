"""The body cavity: the surface along which lungs and abdomen slide inside the wall.

Every cube of tissue votes for inside or outside, and the surface is the cheapest one that goes against the fewest
votes. The cine casts the votes that count. Anatomy only settles what motion cannot, so no axis, wall thickness or
whole outline is assumed. A vote is about a log-likelihood ratio, and prices are in votes.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.anatomy.labelling import cut
from TR4DMRILib.anatomy.outline import NARROWEST_TRUNK_MM, Outline
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import between, grown, largest_parts, mask_on
from TR4DMRILib.imaging.separable import blurred, blurred_onto, linear_matrices, transform

_CUBE_MM = 4.0
_THINNEST_WALL_MM = 7.0
"""Nothing slides this near the skin."""
_USUAL_WALL_MM = 30.0
"""Below the lungs, tissue is faintly expected to be wall down to this depth, and viscera from there on."""
_SKIN_VOTE, _LUNG_VOTE, _DEPTH_VOTE = -2.0, 0.5, 0.04
_CHEST_VOTE = -0.012
"""Higher up, tissue is faintly expected to be wall at any depth, as the shoulders are."""
_GAS_UP_TO = 0.6
"""Beside lung, a voxel holds some lung until its signal is this far from the lung's towards typical tissue's."""
_GRAZING_CHORD = 0.85
"""A side of the image that cuts less than this share of the body's widest chord runs through the wall."""

_AREA_PRICE = 1.0
"""For a face of a cube in even tissue. Along an edge of the image it falls to `_EDGE_SHARE` of this."""
_EDGE_SHARE = 0.1
_EDGE_STEP = 0.15
"""The step between neighbouring cubes, as a share of the tissue signal, that makes an edge."""
_CROSSING_PRICE = 0.2
"""For each millimetre by which the viscera would move through a face, and not along it."""
_MOST_SLIP_MM = 20.0
"""Larger slips cost no more, because their direction is no better known."""
_USUAL_SLIP_MM = 10.0
"""Head to foot in the abdomen. It is assumed as far as the cine shows less."""
_SMOOTHING_MM = 2.5
"""Takes the cubes' steps out of the surface."""


class NoCavity(Exception):
    """No body wall was found. The message says why, with {reference} and {cine} for the two images."""


class CavityCut:
    """``reference`` is in axial order, with air at 0 and tissue at 1. Votes and slips are given on `grid`.

    `guess` is anatomy's own mask, to start from. It errs towards too much, so that what it leaves out is surely wall.
    """

    def __init__(self, reference: Volume, outline: Outline) -> None:
        if reference.grid.is_slice:
            raise NoCavity("the {cine} is a single slice")
        self._reference_grid = reference.grid
        whole = reference.grid.with_spacing(np.maximum(reference.grid.spacing, _CUBE_MM))
        body = mask_on(outline.body, whole).array
        if whole.extent[1:].max() < NARROWEST_TRUNK_MM or body.all() or not body.any():
            raise NoCavity("the field of view leaves out the body's outline")
        voxels = np.argwhere(body)
        start, stop = np.maximum(voxels.min(axis=0) - 2, 0), np.minimum(voxels.max(axis=0) + 3, whole.shape)
        self.grid = grid = whole.window(start, stop)
        body, lungs = body[tuple(map(slice, start, stop))], mask_on(outline.lungs, grid).array
        image = blurred_onto(reference, grid, 0.35 * grid.spacing).array

        own = float(np.median(image[lungs])) if lungs.any() else 0.0
        self._gas = np.clip(1 - (image - own) / (_GAS_UP_TO * (1 - own)), 0, 1) * grown(lungs, 2)
        levels = lungs.sum(axis=(1, 2))
        self._abdomen = (np.arange(len(levels)) <= (levels.argmax() if levels.any() else len(levels)))[:, None, None]
        depth = ndimage.distance_transform_edt(body, grid.spacing)
        self._free = depth >= _THINNEST_WALL_MM
        votes = np.minimum(
            _DEPTH_VOTE * np.clip((depth - _USUAL_WALL_MM) / 10, -1, 1), np.where(self._abdomen, 1, _CHEST_VOTE)
        )
        votes[lungs | grown(lungs, 1) & (self._gas > 0.5)] = _LUNG_VOTE
        self._votes = (np.where(self._free, votes, _SKIN_VOTE) - _AREA_PRICE * _grazing(body)).astype(np.float32)

        # A lump on the wall casts a shadow of votes along the slip, into lung that can be no wall.
        self._least = np.where(lungs & (self._gas > 0.8), -0.6 * _LUNG_VOTE, -np.inf).astype(np.float32)

        generous = grown(between(lungs, 2), 1) | self._abdomen & (depth > _USUAL_WALL_MM - _CUBE_MM)
        self.guess = Volume((generous & self._free).astype(np.float32), grid)

        steps = np.square([np.diff(image, axis=n, append=np.take(image, [-1], n)) for n in range(3)]).sum(axis=0)
        self._area: np.ndarray = _AREA_PRICE * (_EDGE_SHARE + (1 - _EDGE_SHARE) / (1 + steps / _EDGE_STEP**2))

    def solve(self, votes: np.ndarray, slip: np.ndarray) -> Volume:
        """The share of each voxel of `grid` that is inside.

        Positive ``votes`` (z, y, x) say inside. ``slip`` (3, z, y, x) is how far the viscera move against the wall.
        """
        flow = slip.copy()
        shown = np.percentile(np.abs(flow[0, ::2, ::2, ::2]), 90)
        flow[0] += np.copysign(max(_USUAL_SLIP_MM - shown, 0), flow[0].mean()) * self._abdomen
        flow *= _CROSSING_PRICE / np.maximum(np.sqrt(np.square(flow).sum(axis=0)) / _MOST_SLIP_MM, 1)
        total = self._votes + self._free * np.maximum(votes, self._least)
        shares = cut(total, self._area, flow)
        # Blur carries the wall's votes a little way into the lung, but gas that touches the cavity is in it.
        shares = np.maximum(shares, self._gas * (self._free & grown((shares > 0.5) & (self._gas > 0.7), 1)))
        return Volume(shares * grown(largest_parts(shares > 0.5, 0.1), 1), self.grid)

    def on_reference(self, shares: Volume) -> Volume:
        """A solution as a smooth surface on the reference's grid: the share of each voxel that is inside."""
        fine = transform(blurred(shares, _SMOOTHING_MM).array, linear_matrices(self.grid, self._reference_grid))
        return Volume(np.clip(4 * fine - 1.5, 0, 1), self._reference_grid)


def _grazing(body: np.ndarray) -> np.ndarray:
    """From 0 to 1, on the sides of the image that run through the wall. The surface would leave there for free."""
    grazing = np.zeros(body.shape)
    for axis in (1, 2):
        chords = ndimage.uniform_filter1d(body.sum(axis=3 - axis, dtype=float), 9, axis=0)
        for end in (0, -1):
            short = _GRAZING_CHORD - chords[:, end] / (chords.max(axis=1) + 1e-9)
            np.moveaxis(grazing, axis, 0)[end] += np.clip(short / 0.15, 0, 1)[:, None]
    return grazing
