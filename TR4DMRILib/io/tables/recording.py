"""The samples of a breathing trace, whatever format they came in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Recording:
    """``positions`` is (samples, coordinates), with NaN where one is missing. ``lines`` are their lines in the file.

    ``seconds`` is the length of a unit of ``times``, if the file tells it. ``inhale`` is the sign of the first
    coordinate's change on inhaling, and ``is_certain`` whether the file or its device tells that.
    ``identity`` is the patient, by DICOM keyword, and ``notes`` are warnings.
    """

    times: np.ndarray
    positions: np.ndarray
    lines: Sequence[int]
    seconds: float | None
    in_millimetres: bool = True
    inhale: int = 1
    is_certain: bool = False
    identity: Mapping[str, str] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
