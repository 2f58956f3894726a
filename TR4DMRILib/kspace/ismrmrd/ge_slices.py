"""GE's converter writes a 3D scan as if each of its partitions were a slice."""

from __future__ import annotations

import numpy as np

_DOUBT = (
    "GE's converter does not say which way its partitions and readouts run, or whether the slab is shifted by half. "
    "Check every side of the image, and that it is not wrapped. If it is mirrored, negate the trajectory."
)


def slices_as_partitions(heads: np.ndarray, partitions: int, notes: list[str]) -> bool:
    """Move ``idx.slice`` to ``kspace_encode_step_2``, and give every line the slab's place. False if it is not so."""
    index = heads["idx"]
    numbers, first = np.unique(index["slice"], return_index=True)
    if partitions < 2 or len(numbers) < 2 or index["kspace_encode_step_2"].any():
        return False
    places = heads["position"][first].astype(float)
    if np.isfinite(places).all():
        step, start = np.polyfit(numbers.astype(float), places, 1)
        heads["position"] = start + step * ((int(numbers[-1]) + 1) // 2)
        if step @ heads["slice_dir"][0] < -1e-3:  # it is read x phase, whichever way the slices are numbered
            heads["slice_dir"] *= -1
    index["kspace_encode_step_2"], index["slice"] = index["slice"], 0
    notes.append(_DOUBT)
    return True
