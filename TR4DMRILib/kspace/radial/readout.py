"""How far a radial file's spokes reach. Converters describe oversampling and interpolation in their own ways."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy

if TYPE_CHECKING:
    from TR4DMRILib.kspace.ismrmrd.reader import RawScan

_SAMPLED_LINES = 500
_EMPTY = 0.03  # of the projections' energy


def acquired_edge(scan: RawScan, echo: int, oversampling: float | None = None) -> float:
    """In cycles per voxel: 0.5, unless the header's grid is an interpolated one. The echo is at sample ``echo``."""
    encoding, voxel_mm, samples = scan.encoding, float(scan.grid.spacing[2]), scan.image.samples
    whole = 2 * max(echo, samples - 1 - echo)
    oversampling = oversampling or _unstated_oversampling(scan, whole)
    if oversampling:
        acquired_mm = oversampling * encoding.recon_fov_mm[2] / whole
    elif encoding.vendor == "philips":  # its encoded matrix is the interpolated one
        acquired_mm = encoding.encoded_fov_mm[2] / whole
    else:
        acquired_mm = encoding.encoded_fov_mm[2] / max(encoding.encoded_shape[2], samples)
    if acquired_mm > 1.02 * voxel_mm or oversampling:
        return 0.5 * voxel_mm / acquired_mm
    if acquired_mm < 0.9 * voxel_mm:
        scan.notes.append(
            f"The header's encoded space implies voxels of {acquired_mm:.3g} mm, and its reconstruction space "
            f"{voxel_mm:.3g} mm. The second was believed: check a known length on the image."
        )
    return 0.5


def _unstated_oversampling(scan: RawScan, whole: int) -> float | None:
    """Siemens' converter gives a radial readout the image's columns and field of view, whatever was sampled.

    Its scanners oversample twice. With interpolation on, the samples then number as many as the columns, just as if
    there were neither. The converter halves the encoded rows in that case, and the projections are half empty.
    """
    encoding = scan.encoding
    (_, rows, columns), siemens = encoding.recon_shape, encoding.vendor == "siemens"
    if encoding.encoded_shape[2] != columns or abs(encoding.encoded_fov_mm[2] / encoding.recon_fov_mm[2] - 1) > 0.01:
        return None
    if abs(whole / columns - 1) > 0.1:
        return 2 if siemens and whole < 2.1 * columns else None
    row_mm = encoding.encoded_fov_mm[1] / max(encoding.encoded_shape[1], 1)
    halved, half_empty = row_mm > 1.8 * encoding.recon_fov_mm[1] / rows, _outer_share(scan) < _EMPTY
    if halved or (siemens and half_empty):
        found = "The encoded space was read as Siemens' converter writes it with interpolation: oversampled twice."
    elif siemens or half_empty:
        found = "By the encoded space the readout is not oversampled. If it is, the image is half its true size."
    else:
        return None
    scan.notes.append(f"{found} Check a known length on the image, and if it is wrong give the readout oversampling.")
    return 2 if halved or (siemens and half_empty) else None


def _outer_share(scan: RawScan) -> float:
    """The share of the projections' energy, noise aside, that lies in their outer half."""
    lines = scan.read(scan.image[np.random.default_rng(0).permutation(len(scan.image))[:_SAMPLED_LINES]])
    power = (np.abs(scipy.fft.ifft(lines.astype(np.complex128))) ** 2).sum(axis=(0, 1))
    power -= scipy.ndimage.uniform_filter1d(power, max(len(power) // 16, 1), mode="wrap").min()
    return float(power[np.abs(np.fft.fftfreq(len(power))) > 0.25].sum() / max(power.sum(), 1e-300))
