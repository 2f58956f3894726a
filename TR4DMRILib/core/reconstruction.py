"""What every method produces, before it is checked and written."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Source, Volume

Verdict = Literal["pass", "review", "fail"]
ReferenceKind = Literal["breath-hold", "exhale", "mid-position", "phase"]
"""What the motion points into. A ``phase`` is one of a sorted scan's own, other than exhale."""
REDRAWN = "reference-in-cine-contrast"
"""Names the volume in which a result keeps `Redrawn`'s image."""


@dataclass(frozen=True)
class Redrawn:
    """The reference in the acquired images' contrast, where that is another.

    ``remainder`` is what those images show besides, on the reference and at their own resolution.
    """

    image: Volume
    remainder: Volume


@dataclass(frozen=True)
class SecondOpinion:
    """A frame's motion and cavity as the default engine finds them, where the result was made in another way."""

    motion: Field
    cavity: Volume | None


@dataclass(frozen=True)
class Frame:
    """One time point or phase.

    ``images`` are the outputs by name (``t1`` and ``t2``, or ``phases``). ``observed`` is the acquired image that
    ``motion`` was fitted to. The rest serves the quality checks, and is None where a method has none:
    ``cavity`` is the mask, on the motion's grid, of what slides inside the body wall in this frame, and
    ``second`` the frame made from a second breath-hold. ``uncertainty`` is, on the motion's grid, the radius in mm
    that holds the true position 95% of the time; either all frames have one or none.
    """

    images: Mapping[str, Volume]
    motion: Field
    observed: Volume | None = None
    cavity: Volume | None = None
    second: Volume | None = None
    uncertainty: Volume | None = None
    second_opinion: SecondOpinion | None = None
    backward: Field | None = None
    """From a second registration, of ``observed`` to the reference."""


@dataclass(frozen=True)
class Reconstruction:
    """A method's output. ``frames`` is consumed once, so it may compute each frame on demand.

    ``inputs`` are keyed by role (``bh``, ``fb``, ``t2_1``); the first gives the DICOM study. ``volumes`` are further
    images, kept as ``NAME.nrrd``. ``details`` is the method's own JSON-ready record, and ``warnings`` are sentences
    for the user; both are read after the last frame. ``cyclic`` marks the phases of one averaged breath.
    """

    method: str
    settings: Settings
    reference: Volume
    times_s: tuple[float, ...]
    frames: Iterable[Frame]
    inputs: Mapping[str, Source]
    cyclic: bool = False
    volumes: Mapping[str, Volume] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    reference_kind: ReferenceKind = "breath-hold"
    redrawn: Redrawn | None = None
    doubts: Mapping[int, Sequence[str]] = field(default_factory=dict)
    """By frame, the method's own reasons for a review, whatever the checks find."""
    is_calibrated: bool = False
    """Whether the uncertainty has been held against known motion for this method, with such inputs and settings."""


@dataclass(frozen=True)
class FrameRecord:
    """One item of ``frames`` in ``result.json``. A metric that could not be measured is None."""

    time_s: float
    verdict: Verdict
    reasons: tuple[str, ...] = ()
    metrics: Mapping[str, float | None] = field(default_factory=dict)
