"""Still images of a whole scan, to check an ITV against and to plan on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from TR4DMRILib.analysis.motion.mid_position import mid_positions
from TR4DMRILib.analysis.motion.time_shares import time_shares
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.io.result.reader import Result


def still_images(
    result: Result, series: Sequence[str], left_out: Sequence[int] = (), *, mid_position: bool = True,
    progress: Progress = SILENT,
) -> Iterator[tuple[str, str, Volume]]:  # fmt: skip
    """Each series' name with its ``mid-position``, ``average`` and ``maximum``, of the frames not ``left_out``.

    The average is weighted by time, and the maximum is each voxel's greatest value. Frames stream.
    """
    if mid_position:
        names = [None if name == result.schema.main else name for name in series]  # the reference is the sharpest
        for name, image in zip(series, mid_positions(result, names, progress.part(0, 0.5), left_out), strict=True):
            yield name, "mid-position", image
    shares, rest = time_shares(result, left_out), progress.part(0.5 * mid_position, 1)
    frames = np.flatnonzero(shares).tolist()
    for number, name in enumerate(series):
        images, part = result.series(name), rest.part(number / len(series), (number + 1) / len(series))
        mean, most = np.zeros(images.grid.shape, np.float32), np.full(images.grid.shape, -np.inf, np.float32)
        arrays = part.over(ordered_map(images.load, frames), len(frames), "Averaging the frames")
        for array, share in zip(arrays, shares[frames], strict=True):
            mean += np.float32(share) * array
            np.maximum(most, array, out=most)
        yield name, "average", Volume(mean, images.grid, images.source)
        yield name, "maximum", Volume(most, images.grid, images.source)
