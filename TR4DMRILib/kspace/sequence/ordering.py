"""Which phase encode each echo of each shot samples: linear, CASPR and rCASPR (Bruijnen 2022, Fig. 1)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.settings import Settings, setting
from TR4DMRILib.kspace.sequence.phase_graph import EchoTrain

ORDERS = ("linear", "caspr", "rcaspr")
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True, kw_only=True)
class SamplingSettings(Settings):
    """A 3D turbo spin echo's phase encoding. The defaults are those of Bruijnen 2022, Table 1."""

    order: str = setting("rcaspr", "order of the phase encodes", choices=ORDERS)
    size_1: int = setting(270, "matrix size along the first phase-encoding direction (ky)", within=(8, 1024))
    size_2: int = setting(133, "matrix size along the second (kz)", within=(8, 1024))
    echoes: int = setting(114, "sampled echoes in each shot", within=(4, 512))
    shots: int | None = setting(
        None, "number of shots (default: as many as the linear order needs to fill the ellipse)", within=(1, 20_000)
    )
    echo_spacing_ms: float = setting(3.7, "time between echoes", within=(0.5, 50))
    startup_echoes: int = setting(4, "echoes before the first that is sampled", within=(0, 100))
    echo_time_ms: float | None = setting(
        None,
        "effective echo time: each shot is shifted round until the centre of k-space is sampled at the nearest echo "
        "(default: no shift, so mid-train, or the first echo for caspr)",
        within=(0.5, 30_000),
    )

    @property
    def shape(self) -> tuple[int, int]:
        """The size of the (kz, ky) plane."""
        return self.size_2, self.size_1

    @property
    def train(self) -> EchoTrain:
        return EchoTrain(self.echoes, self.echo_spacing_ms, self.startup_echoes)


def phase_encodes(settings: SamplingSettings) -> np.ndarray:
    """The (shots, echoes, 2) signed steps (kz, ky). Step 0 is the centre, which is index N // 2 of the matrix."""
    cells = _cells_from_centre(settings.shape)
    inside = int((_radius(cells, settings.shape) <= 1).sum())
    if settings.echoes > inside:
        raise InputError("echoes", f"the matrix has only {inside} phase encodes", "Use a shorter train")
    if settings.order == "linear":
        shots = settings.shots or min(math.ceil(inside / settings.echoes), len(cells) // settings.echoes)
        encodes = _linear(cells, shots, settings.echoes)
    else:
        encodes = _spirals(cells[:inside], settings, settings.shots or math.ceil(inside / settings.echoes))
        if settings.order == "rcaspr":
            encodes = _rewound(encodes)
    if settings.echo_time_ms is None:
        return encodes
    return np.roll(encodes, _echo_at(settings.echo_time_ms, settings.train) - centre_echo(encodes), axis=1)


def centre_echo(encodes: np.ndarray) -> int:
    """The echo that samples the centre of k-space, and so sets the contrast."""
    return int(np.argwhere(~encodes.any(axis=-1))[0, 1])


def _echo_at(time_ms: float, train: EchoTrain) -> int:
    times = train.times_ms
    echo = int(np.abs(times - time_ms).argmin())
    if abs(times[echo] - time_ms) > train.spacing_ms * 0.501:
        raise InputError("echo_time_ms", f"{time_ms:g} is outside the train", f"Use {times[0]:g} to {times[-1]:g}")
    return echo


def _radius(cells: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Distance from the centre, 1 on the ellipse that touches the matrix's edges."""
    return np.linalg.norm(cells / (np.array(shape) / 2), axis=-1)


def _cells_from_centre(shape: tuple[int, int]) -> np.ndarray:
    cells = np.indices(shape).reshape(2, -1).T - np.array(shape) // 2
    return cells[np.argsort(_radius(cells, shape), kind="stable")]


def _linear(cells: np.ndarray, shots: int, echoes: int) -> np.ndarray:
    """Every cell once: the train sweeps along kz, and successive shots step along ky."""
    if shots * echoes > len(cells):
        raise InputError(
            "shots", "the linear order samples no phase encode twice", f"Use at most {len(cells) // echoes}"
        )
    taken = cells[: shots * echoes]
    bands = taken[np.lexsort((taken[:, 1], taken[:, 0]))].reshape(echoes, shots, 2)
    along_ky = np.argsort(bands[..., 1], axis=1, kind="stable")
    encodes = np.take_along_axis(bands, along_ky[..., None], axis=1).transpose(1, 0, 2)
    return np.roll(encodes, echoes // 2 - centre_echo(encodes), axis=1)


def _spirals(cells: np.ndarray, settings: SamplingSettings, shots: int) -> np.ndarray:
    """One outward turn of an Archimedean spiral in each shot, each point moved to the nearest cell still free."""
    shot, point = np.ogrid[:shots, : settings.echoes]
    # Each shot slides along its spiral by under one step, or a short train would sample only separate rings.
    along = np.maximum(point - shot * math.sqrt(2) % 1, 0) / (settings.echoes - 1)
    angle = 2 * np.pi * along + shot * GOLDEN_ANGLE
    ideal = np.stack([np.sin(angle), np.cos(angle)], axis=-1) * along[..., None] * (np.array(settings.shape) - 1) / 2
    allowed = {(z, y) for z, y in cells.tolist()}
    encodes = np.rint(ideal).astype(int)
    for spiral, targets in zip(encodes, ideal, strict=True):
        used: set[tuple[int, int]] = set()
        for index, (z, y) in enumerate(spiral.tolist()):
            reach = 0
            while (z, y) in used or (z, y) not in allowed:
                reach += 1
                square = (np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach + spiral[index]).tolist()
                free = [(a, b) for a, b in square if (a, b) in allowed and (a, b) not in used]
                z, y = min(free, key=lambda cell: math.dist(cell, targets[index]), default=(z, y))
            used.add((z, y))
            spiral[index] = z, y
    return encodes


def _rewound(spirals: np.ndarray) -> np.ndarray:
    """Every other point on the way in, the centre, and the rest on the way out.

    Successive shots trade the two halves, so that no ring of k-space holds early echoes alone.
    """
    echoes = spirals.shape[1]
    odd, even = np.arange(1, echoes, 2), np.arange(2, echoes, 2)
    paired, unpaired = odd[: len(even)], odd[len(even) :]
    rewound = spirals[:, np.r_[odd[::-1], 0, even]]
    rewound[1::2] = spirals[1::2][:, np.r_[unpaired, even[::-1], 0, paired]]
    return rewound
