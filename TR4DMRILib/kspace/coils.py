"""Mixing receive channels: prewhitening, and compression to fewer virtual coils."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from TR4DMRILib.kspace.ismrmrd.reader import RawScan

_CALIBRATION_LINES = 2000
_NOISE_SAMPLES_PER_COIL = 4
_LEAST_SHARE = 0.9


def mix(matrix: np.ndarray, coil_first: np.ndarray) -> np.ndarray:
    """Apply a (virtual coils, coils) matrix to data or to maps."""
    return np.tensordot(matrix, coil_first, 1)


def whitening_matrix(noise: np.ndarray) -> np.ndarray:
    """The matrix after which noise (coils, samples) is independent and of unit variance. Dead channels are dropped."""
    variances, directions = np.linalg.eigh(_covariance(noise))
    alive = variances > 1e-8 * variances[-1]
    return (directions[:, alive] / np.sqrt(variances[alive])).conj().T.astype(np.complex64)


def compression_matrix(data: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """The ``count`` strongest principal components over coils, and the share of the energy that they keep."""
    energies, directions = np.linalg.eigh(_covariance(data))
    strongest = np.argsort(energies)[::-1][:count]
    return directions[:, strongest].conj().T.astype(np.complex64), float(energies[strongest].sum() / energies.sum())


def coil_mixing(scan: RawScan, count: int) -> tuple[np.ndarray, float]:
    """Prewhitening and compression in one matrix, and the share of energy kept. Doubts go into ``scan.notes``."""
    noise = scan.noise()
    if noise is not None and noise.any() and noise.shape[1] >= _NOISE_SAMPLES_PER_COIL * scan.coils:
        whitening = whitening_matrix(noise)
    else:
        whitening = np.eye(scan.coils, dtype=np.complex64)
        scan.notes.append("The file has no usable noise scan, so the coils were not prewhitened.")
    # Drawn at random, because a fixed stride can lock onto one echo of every shot.
    chosen = np.random.default_rng(0).permutation(len(scan.image))[:_CALIBRATION_LINES]
    sample = scan.read(scan.image[chosen], whitening)
    if not sample.any():
        raise scan.refusal("its image lines hold only zeros", "Convert the raw data again")
    compression, share = compression_matrix(sample, count)
    if share < _LEAST_SHARE:
        scan.notes.append(f"{len(compression)} virtual coils keep only {share:.0%} of the energy. Try more of them.")
    return compression @ whitening, share


def _covariance(coil_first: np.ndarray) -> np.ndarray:
    samples = coil_first.reshape(len(coil_first), -1)
    parts = (part.astype(np.complex128) for part in np.array_split(samples, 1 + samples.size // 2**20, axis=1))
    return np.sum([part @ part.conj().T for part in parts], axis=0) / samples.shape[1]
