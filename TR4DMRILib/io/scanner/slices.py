"""One acquired slice, described alike whichever format it came in."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.scanner.stated_phases import StatedPhase, stated_counts, stated_phases

Stamp = tuple[int, int]  # a file's size and time of change
T = TypeVar("T")


class Plane(NamedTuple):
    """``spacing`` is between rows, then columns. ``orientation`` is the LPS direction of a row, then a column."""

    rows: int
    columns: int
    spacing: tuple[float, ...]
    orientation: tuple[float, ...]


class Contrast(NamedTuple):
    """What sets apart images of one place and time. ``image_type`` is in DICOM's words."""

    magnitude: bool
    image_type: tuple[str, ...]
    echo_number: float
    echo_time_ms: float
    b_value: float


class Clocks(NamedTuple):
    """Seconds by each clock that a file may give, the most trusted first. NaN where it gives none."""

    dynamic: float
    offset: float = np.nan
    frame_acquisition: float = np.nan
    frame_reference: float = np.nan
    acquisition: float = np.nan
    trigger: float = np.nan
    timer: float = np.nan
    content: float = np.nan


class Counters(NamedTuple):
    """Numbers that the slices of one volume share and that order the volumes, slowest first. 0 where not given."""

    dynamic: float
    respiratory_phase: float
    cardiac_phase: float
    spin_label: float


@dataclass(slots=True)
class Slice:
    """``position`` is the centre of the first pixel. ``read`` gives the stored values, by row and column.

    ``scale`` is the slope and intercept to the displayed values, and ``true_scale`` Philips' pair to values that
    compare between slices. Slices with one ``uid`` and equal attributes are copies. ``names`` are its description,
    comment and protocol, where a sorted scan may state its phase if ``phase`` and ``breath_delay_ms`` do not.
    """

    file: str
    read: Callable[[], np.ndarray]
    uid: tuple[Any, ...]
    position: tuple[float, ...]
    plane: Plane
    contrast: Contrast
    counters: Counters
    clocks: Clocks
    scale: tuple[float, float]
    true_scale: tuple[float, float] | None
    acquisition_number: float = np.nan
    instance_number: float = np.nan
    phase: StatedPhase | None = None
    names: tuple[str, str, str] = ("", "", "")
    breath_delay_ms: float = np.nan


@dataclass
class Scan:
    """The slices of one series, with what its headers say of the whole. Numbers are 0 where they say nothing.

    ``problem`` is why the series cannot be read, if that is already plain from a file.
    """

    format: str
    number: int
    description: str
    identity: Mapping[str, str] = field(repr=False)
    modality: str = "MR"
    sop_class: str = ""
    weighting: str = ""
    thickness_mm: float = 0.0
    slice_step_mm: float = 0.0
    interval_s: float = 0.0
    declared_slices: float = 0.0
    declared_frames: float = 0.0
    declared_files: float = 0.0
    slices: list[Slice] = field(default_factory=list)
    other_files: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    problem: InputError | None = None


def phases_of(slices: Sequence[Slice]) -> tuple[StatedPhase, ...] | None:
    """The respiratory phase of each slice: by its attribute, or else by the names, where they tell slices apart."""
    stated = tuple(one.phase for one in slices if one.phase is not None)
    if len(stated) == len(slices) and len(set(stated)) > 1:
        return stated
    return _by_names(slices, stated_phases) or (stated if len(stated) == len(slices) else None)


def counts_of(slices: Sequence[Slice]) -> tuple[float, ...] | None:
    """Numbers that order the slices' phases without placing them in the breath: trigger delays, or as in "Bin 3"."""
    delays = tuple(one.breath_delay_ms for one in slices)
    return delays if np.ptp(delays) > 0 else _by_names(slices, stated_counts)


def _by_names(slices: Sequence[Slice], read: Callable[[list[str]], tuple[T, ...] | None]) -> tuple[T, ...] | None:
    """The names of folders and files come last, since anyone may have changed them."""
    for names in zip(*((*one.names, one.file) for one in slices), strict=True):
        distinct = list(set(names))
        if named := read(distinct):
            return tuple(map(dict(zip(distinct, named, strict=True)).__getitem__, names))
    return None


def philips_scale(slope: float, intercept: float, scale_slope: float) -> tuple[float, float] | None:
    """The floating-point value that PAR headers define: displayed value / (rescale slope * scale slope)."""
    if not (slope and 0 < abs(scale_slope) < np.inf):
        return None
    return 1 / scale_slope, intercept / (slope * scale_slope)


def clusters(values: np.ndarray, tolerance: float) -> np.ndarray:
    """For each value, the rank of its group. Groups lie more than ``tolerance`` apart."""
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.concatenate([[0], np.cumsum(np.diff(distinct) > tolerance)])[inverse]
