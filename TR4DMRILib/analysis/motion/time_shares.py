"""How frames are weighted in a mean over time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from TR4DMRILib.io.result.reader import Result


def time_shares(result: Result, left_out: Sequence[int] = ()) -> np.ndarray:
    """The share of the time that each frame stands for: none, if it is ``left_out``.

    A method whose bins hold unequal times records them as ``details["time_shares"]``.
    """
    recorded = result.record.get("details", {}).get("time_shares")
    if recorded is not None:
        spans = np.array(recorded, dtype=float)
    elif result.cyclic or len(result.times_s) < 2:
        spans = np.ones(len(result.times_s))
    else:
        spans = np.gradient(result.times_s)
        spans = np.minimum(spans, 2 * np.median(spans))  # the frames beside a pause in the scan do not fill it
    spans[list(left_out)] = 0
    return spans / spans.sum()
