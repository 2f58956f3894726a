"""The part of a trunk that breathing moves least, on which a patient is set up: the spine and the back beside it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.anatomy.body_wall import filled_body
from TR4DMRILib.anatomy.outline import NARROWEST_TRUNK_MM, Outline
from TR4DMRILib.core.orientation import axial_order
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.masks import grown, largest_parts
from TR4DMRILib.imaging.photometry import TISSUE_FROM, signal_levels
from TR4DMRILib.imaging.shading import flattened

_HALF_WIDTH_MM, _DEPTH = 20.0, (0.1, 0.36)
"""The column of the vertebrae: its depth is a share of the body's, from the skin of the back."""
_BACK_HALF_WIDTH_MM, _BACK_MM = 70.0, (8.0, 25.0)
"""The muscles and the heads of the ribs beside it, under the skin."""
_WORKING_MM, _END_MM = 5.0, 15.0


def spine_mask(image: Volume) -> Volume:
    """A boolean mask on a coarse axial grid, from the body's outline alone. Empty if the back is not in view.

    A sagittal slice or slab gives the wall of the back.
    """
    if image.grid.is_slice and abs(image.grid.axes[image.grid.shape.index(1), 1]) > 0.7:  # coronal
        return image.with_array(np.zeros(image.grid.shape, bool))
    outline = Outline.of(flattened(without_couch(as_signal(image))))
    body, (height, depth, width) = filled_body(outline.body), outline.body.grid.spacing
    spine, margin = np.zeros(body.grid.shape, bool), round(_END_MM / height) * (body.grid.shape[0] > 16)
    rows, columns = np.indices(body.grid.shape[1:])
    for level in range(margin, len(spine) - margin):
        section = body.array[level]
        thickness = section.sum(axis=0) * depth
        back = np.where(section, rows, -1).max(axis=0)
        has_skin = (back < section.shape[0] - 1) & (thickness > 0.5 * thickness.max()) & (thickness > 100)
        if not has_skin.any():
            continue
        under, aside = (back - rows) * depth, np.abs(columns - columns[section].mean()) * width
        found = (aside < _BACK_HALF_WIDTH_MM) & (under >= _BACK_MM[0]) & (under <= _BACK_MM[1])
        if np.count_nonzero(thickness) * width > NARROWEST_TRUNK_MM:
            found |= (aside < _HALF_WIDTH_MM) & (under >= _DEPTH[0] * thickness) & (under <= _DEPTH[1] * thickness)
        spine[level] = found & has_skin & section
    return body.with_array(spine & ~outline.lungs.array)


def without_couch(signal: Volume) -> Volume:
    """A coarse axial image without what lies behind the back. A CT shows the couch there, in thin and dense sheets."""
    coarse = axial_order(coarsen(signal, signal.grid.with_spacing(np.maximum(signal.grid.spacing, _WORKING_MM))))
    air, level = signal_levels(coarse.array)
    thick = ndimage.binary_opening(coarse.array > air + TISSUE_FROM * (level - air), np.ones((1, 4, 1), bool))
    solid = largest_parts(thick & (coarse.array > air + 2 * TISSUE_FROM * (level - air)), 0.1).max(axis=2)
    in_front = np.logical_or.accumulate(solid[:, ::-1], axis=1)[:, ::-1]
    return coarse.with_array(np.where(grown(in_front[..., None], (0, 2, 0)), coarse.array, np.float32(air)))
