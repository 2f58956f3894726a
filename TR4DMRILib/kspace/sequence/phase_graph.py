"""The echo train of a turbo spin echo, and its signal by extended phase graph."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_FIRST_DEG, _LOW_DEG, _LAST_DEG = 130.0, 30.0, 120.0


def echo_amplitudes(flips_deg: ArrayLike, spacing_ms: float, t1_ms: ArrayLike, t2_ms: ArrayLike) -> np.ndarray:
    """The (..., echoes) signal of a CPMG train, as a share of the magnetisation that was excited.

    Under the CPMG condition every state is real. Just before a pulse only odd orders of dephasing are occupied, so
    entry n of ``ahead`` (dephasing), ``behind`` (rephasing) and ``stored`` (longitudinal) is order 2n + 1.
    Magnetisation that recovers during the train reaches even orders only, and never forms an echo.
    """
    flips = np.radians(np.asarray(flips_deg, dtype=float))
    t1, t2 = np.broadcast_arrays(np.asarray(t1_ms, dtype=float), np.asarray(t2_ms, dtype=float))
    half_t2, whole_t1 = np.exp(-spacing_ms / 2 / t2)[..., None], np.exp(-spacing_ms / t1)[..., None]
    ahead, behind, stored = np.zeros((3, *t2.shape, len(flips) + 1))
    ahead[..., :1] = half_t2
    echoes = []
    for flip in flips:
        kept, swapped, tipped = np.cos(flip / 2) ** 2, np.sin(flip / 2) ** 2, np.sin(flip)
        ahead, behind, stored = (
            kept * ahead + swapped * behind + tipped * stored,
            swapped * ahead + kept * behind - tipped * stored,
            tipped / 2 * (behind - ahead) + np.cos(flip) * stored,
        )
        echoes.append(behind[..., :1] * half_t2)
        ahead = np.concatenate([behind[..., :1], ahead[..., :-1]], axis=-1) * half_t2**2
        behind = np.concatenate([behind[..., 1:], np.zeros_like(half_t2)], axis=-1) * half_t2**2
        stored = stored * whole_t1
    return np.concatenate(echoes, axis=-1)


@dataclass(frozen=True)
class EchoTrain:
    """A variable-flip train: ``startup`` echoes that are not sampled, then ``echoes`` that are."""

    echoes: int
    spacing_ms: float
    startup: int

    @property
    def times_ms(self) -> np.ndarray:
        """The time of each sampled echo after the excitation."""
        return (self.startup + 1 + np.arange(self.echoes)) * self.spacing_ms

    @property
    def flips_deg(self) -> np.ndarray:
        """All refocusing angles. They fall fast, to store magnetisation, then rise, to spend it against the decay."""
        pulse = np.arange(self.startup + self.echoes)
        return np.geomspace(_LOW_DEG, _LAST_DEG, len(pulse)) + (_FIRST_DEG - _LOW_DEG) * np.exp(-pulse / 1.5)

    def signal(self, t1_ms: ArrayLike, t2_ms: ArrayLike) -> np.ndarray:
        """The (..., echoes) amplitude of the sampled echoes."""
        return echo_amplitudes(self.flips_deg, self.spacing_ms, t1_ms, t2_ms)[..., self.startup :]
