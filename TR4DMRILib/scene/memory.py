"""The computer's memory, against what a result needs."""

from __future__ import annotations

import slicer

from TR4DMRILib.core.errors import InputError


def free_memory() -> int:
    return _measured().GetAvailablePhysicalMemory() * 2**20


def check_memory(subject: str, needed: int) -> None:
    """Refuse work that needs more bytes than the computer has at all."""
    total = _measured().GetTotalPhysicalMemory() * 2**20
    if 0 < total < needed:
        cause = f"it needs about {needed / 1e9:.1f} GB of memory, and this computer has {total / 1e9:.1f} GB"
        remedy = "Reconstruct fewer frames, crop the images, or use the command line, which holds one frame at a time"
        raise InputError(subject, cause, remedy)


def _measured() -> slicer.vtkSystemInformation:
    system = slicer.vtkSystemInformation()
    system.RunMemoryCheck()
    return system
