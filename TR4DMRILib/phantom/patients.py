"""Which body the settings ask for."""

from __future__ import annotations

from TR4DMRILib.phantom.body import Body
from TR4DMRILib.phantom.hard.torso import HardTorso
from TR4DMRILib.phantom.settings import PhantomSettings
from TR4DMRILib.phantom.torso import Torso


def patient(settings: PhantomSettings) -> Body:
    return HardTorso(settings.seed, settings.size) if settings.hard else Torso(settings.seed, settings.quick)
