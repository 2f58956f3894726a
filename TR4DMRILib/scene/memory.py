"""The computer's memory, against what a result needs."""

from __future__ import annotations

import slicer

from TR4DMRILib.core.errors import InputError

_LESS = "Reconstruct fewer frames, crop the images, or make a compact result, of which the scene holds one frame"


def free_memory() -> int:
    return _measured().GetAvailablePhysicalMemory() * 2**20


def check_memory(subject: str, needed: int, remedy: str = _LESS) -> None:
    """Refuse work that needs more bytes than the computer has at all."""
    total = _measured().GetTotalPhysicalMemory() * 2**20
    if 0 < total < needed:
        cause = f"it needs about {needed / 1e9:.1f} GB of memory, and this computer has {total / 1e9:.1f} GB"
        raise InputError(subject, cause, remedy)


def _measured() -> slicer.vtkSystemInformation:
    system = slicer.vtkSystemInformation()
    system.RunMemoryCheck()
    return system
