"""The one way into registration: say how the images relate, and get fields u with target(x) = reference(x + u(x)).

| Method | For |
|---|---|
| `Breathing` | The frames of a scan, whose viscera slide along the body wall, in any contrast |
| `DemonsSettings` | The same by Li 2018's demons |
| `Smooth` | Two images of one contrast |
| `BetweenContrasts` | Two sharp images of a trunk in any contrasts |

2D images, which cannot show a field by themselves, are fitted with a motion model by a `GuidedFit`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.reconstruction import Redrawn
from TR4DMRILib.core.volume import Series, Volume, as_series
from TR4DMRILib.registration.demons.engine import DemonsEngine, DemonsSettings
from TR4DMRILib.registration.fast.engine import Breathing, FastEngine, FrameMotion
from TR4DMRILib.registration.fast.online import OnlineEngine
from TR4DMRILib.registration.guided.fit import GuidedFit, ImageFit
from TR4DMRILib.registration.guided.setting_up import KEY_IMAGES, KeyImages
from TR4DMRILib.registration.multimodal import BetweenContrasts, WholeBody
from TR4DMRILib.registration.smooth import Smooth

__all__ = [
    "KEY_IMAGES",
    "BetweenContrasts",
    "Breathing",
    "DemonsSettings",
    "Engine",
    "FrameMotion",
    "GuidedFit",
    "ImageFit",
    "KeyImages",
    "Smooth",
    "WholeBody",
    "engine_for",
    "register",
]

RegistrationMethod = Breathing | DemonsSettings | Smooth | BetweenContrasts


class Engine(Protocol):
    """``concurrent`` says whether several frames may be registered at once. ``details`` go into the result.

    ``cavity`` is the mask, on the reference, of what slides. If a method looks for one in vain, ``warnings`` says why.
    ``redrawn`` is the reference in the scan's contrast, if a method found that to be another.
    """

    concurrent: bool
    cavity: Volume | None
    redrawn: Redrawn | None
    warnings: list[str]
    details: dict[str, Any]

    def register(self, frame: Volume) -> FrameMotion: ...


def engine_for(reference: Volume, scan: Series, method: RegistrationMethod, progress: Progress = SILENT) -> Engine:
    """Do the work that a scan's frames share. A bad frame is refused now, not when its turn comes."""
    if isinstance(method, Breathing):
        return (OnlineEngine if method.online else FastEngine)(reference, scan, method, progress)
    for _ in progress.over(scan, len(scan), "Surveying the cine"):
        pass
    if isinstance(method, DemonsSettings):
        demons = DemonsEngine(reference, method)
        return _Pairwise(demons.register, concurrent=False, details={"demons_log": demons.log})
    return _Pairwise(partial(method.field, reference))


def register(reference: Volume, target: Volume, method: RegistrationMethod) -> Field:
    """The field of a single image."""
    return engine_for(reference, as_series(target), method).register(target).field


@dataclass
class _Pairwise:
    """An engine whose frames share nothing."""

    field_of: Callable[[Volume], Field]
    concurrent: bool = True
    cavity: Volume | None = None
    redrawn: Redrawn | None = None
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def register(self, frame: Volume) -> FrameMotion:
        return FrameMotion(self.field_of(frame))
