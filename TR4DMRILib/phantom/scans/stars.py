"""The phantom under a golden-angle stack of stars, with gradient delays and no gating lines, written as ISMRMRD."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.kspace.extra import require_extra
from TR4DMRILib.kspace.ismrmrd.header import Encoding
from TR4DMRILib.phantom.scans.radial import RadialAcquisition, RadialProtocol
from TR4DMRILib.phantom.settings import PhantomSettings

_GOLDEN_ANGLE = 2 * np.pi / (1 + 5**0.5)


@dataclass(frozen=True, kw_only=True)
class StarsProtocol(RadialProtocol):
    """``spokes`` counts the angles. Each is taken in all ``matrix`` partitions in turn.

    ``delays`` are the gradients' along read, along phase and between the two, in samples.
    """

    repetition_ms: float = 3.0
    delays: tuple[float, float, float] = (0.9, 0.4, 0.1)


# They last as long as the 3D radial scans of the same size.
PROTOCOLS = {
    "small": StarsProtocol(matrix=64, spokes=411),
    "clinical": StarsProtocol(matrix=128, spokes=555, coils=12),
}


class StarsAcquisition(RadialAcquisition):
    """The file stores the nominal trajectory, and the samples come from the delayed one."""

    def __init__(self, settings: PhantomSettings, protocol: StarsProtocol | None = None) -> None:
        protocol = protocol or PROTOCOLS[settings.size]
        super().__init__(settings, replace(protocol, spokes=1))
        self.protocol = replace(self.protocol, spokes=protocol.spokes)
        self.angle_numbers, self.partitions = np.divmod(np.arange(protocol.spokes * protocol.matrix), protocol.matrix)
        self.is_gating = np.zeros(len(self.partitions), bool)
        self.times_s = np.arange(len(self.partitions)) * protocol.repetition_ms / 1000
        angles = self.angle_numbers * _GOLDEN_ANGLE
        self.directions = np.column_stack([np.zeros(len(angles)), np.sin(angles), np.cos(angles)])
        self.breathing = settings.breathing(float(self.times_s[-1]))
        read, phase, between = np.divide(protocol.delays, protocol.matrix * protocol.oversampling)
        self._delays = np.array([(0, 0, 0), (0, phase, between), (0, between, read)])

    def k(self, lines: np.ndarray | slice) -> np.ndarray:
        k = super().k(lines)
        k[..., 0] = (self.partitions[lines, None] - self.protocol.matrix // 2) / self.protocol.matrix
        return k

    def gradient_errors(self) -> np.ndarray:
        return self.directions @ self._delays / self.voxel_mm

    @property
    def noise_sigma(self) -> float:
        """A shorter line needs a wider bandwidth, so that a second of scanning is worth as much as in 3D radial."""
        return super().noise_sigma * (RadialProtocol.repetition_ms / self.protocol.repetition_ms) ** 0.5

    @property
    def encoding(self) -> Encoding:
        matrix = self.protocol.matrix
        return replace(super().encoding, limits={"kspace_encoding_step_2": (0, matrix - 1, matrix // 2)})

    def heads(self) -> np.ndarray:
        from TR4DMRILib.kspace.ismrmrd.writer import line_heads

        heads = line_heads(self.grid, self.times_s)
        heads["idx"]["kspace_encode_step_1"], heads["idx"]["kspace_encode_step_2"] = self.angle_numbers, self.partitions
        return heads


def write_stars(folder: str | os.PathLike[str], settings: PhantomSettings, progress: Progress = SILENT) -> None:
    """``raw.h5``, and the diaphragm's true descent in ``diaphragm.csv``."""
    require_extra()
    acquisition = StarsAcquisition(settings)
    acquisition.write(Path(folder, "raw.h5"), progress)
    acquisition.write_trace(Path(folder, "diaphragm.csv"))
