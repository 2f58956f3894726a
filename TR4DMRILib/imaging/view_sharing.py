"""Whether a cine's frames share their data: by view sharing (keyhole, TWIST, TRICKS) or by any filter along time.

Shared data means shared noise. If fine detail is renewed every L frames, its noise differs between neighbouring frames
by one L-th of what it does between distant ones. Even tissue at rest shows that, however the scanner did it.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.volume import Series

SHARED_FROM = 1.6
"""Frames whose data spans fewer count as separate."""
HARMLESS_S = 0.75
"""A mean over this long takes 6% from a breath of 4 s."""
_LEAST_NOISE, _MOST_SKEW = 0.002, 1.5
"""As a share of the signal; and the mean difference over the median one, which for Gaussian noise is 1.18."""
_FRAMES, _LONGEST_LAG, _MOST_VOXELS = 14, 6, 150_000


def frames_spanned(cine: Series) -> float:
    """How many frames' data go into each frame's fine detail: 1 for separate frames, and if that cannot be told."""
    count = min(len(cine), _FRAMES)
    lags = range(1, min(_LONGEST_LAG, count - 2) + 1)
    if len(lags) < 3:
        return 1.0
    first, shape = (len(cine) - count) // 2, np.array(cine.grid.shape)
    side = np.minimum(shape, round(_MOST_VOXELS ** (1 / max(int(np.sum(shape > 1)), 1))))
    middle = tuple(slice((size - kept) // 2, (size + kept) // 2) for size, kept in zip(shape, side, strict=True))
    frames = np.array([cine.load(first + n)[middle] for n in range(count)], np.float32)
    frames /= np.abs(frames).mean(axis=(1, 2, 3), keepdims=True) + 1e-30
    smooth = ndimage.uniform_filter(frames, (1, *np.where(side > 1, 3, 1)), mode="nearest")
    tissue = smooth.min(axis=0) > 0.5
    if tissue.sum() < 500:
        return 1.0
    # Motion also makes distant frames differ more, so only the stillest and most even tissue is used.
    change, mean = smooth.std(axis=0), smooth.mean(axis=0)
    unrest = ndimage.uniform_filter(change + 0.1 * ndimage.morphological_gradient(mean, 3), np.where(side > 1, 5, 1))
    detail = (frames - smooth)[:, tissue & (unrest <= np.percentile(unrest[tissue], 15))]
    differences = [np.abs(detail[lag:] - detail[:-lag]) for lag in lags]
    apart = [float(np.median(each)) for each in differences]
    is_noise = apart[0] > _LEAST_NOISE and differences[0].mean() < _MOST_SKEW * apart[0]  # a simulation may have none
    return (max(apart) / apart[0]) ** 2 if is_noise else 1.0


def sharing_warnings(cine: Series, spanned: float) -> list[str]:
    if spanned < SHARED_FROM or (span_s := spanned * float(np.median(np.diff(cine.times_s or (0, 1))))) < HARMLESS_S:
        return []
    return [
        f"The cine's noise shows that each frame shares its data with others, over about {span_s:.1f} s, as with view "
        "sharing or a sliding window. Edges then lag, and every range of motion comes out too small. A target's "
        "uncertainty allows for that, but the maps of the uncertainty do not. Scan without sharing if you can."
    ]
