"""The respiratory belt among an ISMRMRD file's waveforms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

_RESPIRATORY = 2  # the standard's waveform_id. Siemens' converter gives the belt's learning phase 7
_DAY_S = 86_400
_MARGIN_S = 10.0
_CLIPPED = 0.1  # of the samples


@dataclass(frozen=True, eq=False)
class Belt:
    """Samples in the belt's own units, at rising ``times_s`` on the clock of the scan's lines."""

    times_s: np.ndarray
    values: np.ndarray

    @property
    def caveats(self) -> list[str]:
        """What a user must know of phases that were sorted by this belt."""
        notes = ["The breathing was taken from the belt, which may lead or lag the organs."]
        if (share := float(np.mean(self.values == self.values.max()))) > _CLIPPED:
            notes.append(f"The belt is at its limit {share:.0%} of the time, so the range of motion may be too small.")
        return notes


def read_belt(group: Any, start_s: float, duration_s: float, tick_ms: float) -> Belt | None:
    """The belt in a file's HDF5 ``group``, during a scan whose first line is stamped ``start_s``; None if it has none.

    The signal is a packet's first channel; a second holds triggers. Packets that are not whole are left out.
    """
    table = group.get("waveforms")
    if not {"head", "data"} <= set(getattr(getattr(table, "dtype", None), "names", None) or ()):
        return None
    packets = table[()]
    times, values = [np.empty(0)], [np.empty(0)]
    for packet in packets[packets["head"]["waveform_id"] == _RESPIRATORY]:
        head, count = packet["head"], int(packet["head"]["number_of_samples"])
        if len(packet["data"]) >= count and 0 < head["sample_time_us"] < np.inf:
            first = int(head["time_stamp"]) * tick_ms / 1000 - start_s
            first -= _DAY_S * round(first / _DAY_S)  # stamps start again at midnight
            times.append(first + np.arange(count) * float(head["sample_time_us"]) / 1e6)
            values.append(packet["data"][:count].astype(np.uint32).view(np.int32))  # writers wrap negative values
    times_s, once = np.unique(np.concatenate(times), return_index=True)
    during = (times_s > -_MARGIN_S) & (times_s < duration_s + _MARGIN_S)
    return Belt(times_s[during], np.concatenate(values)[once][during]) if during.sum() > 1 else None
