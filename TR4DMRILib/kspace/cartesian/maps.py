"""Coil maps for a Cartesian scan: from its own densely sampled centre, or from a file."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.kspace.cartesian.encoding import CartesianSense
from TR4DMRILib.kspace.cartesian.scan import CartesianScan
from TR4DMRILib.kspace.coil_maps import coil_maps, resize, root_sum_of_squares

_CALIBRATION_MM = 8.0
_AIR = 0.04  # of the bright tissue's signal
_LEAST_EXPLAINED = 0.9
_LAYOUT = "Give complex maps as .npy (coils, slice, phase, readout) or as BART's .cfl (readout, phase, slice, coils)"


@dataclass(frozen=True, eq=False)
class CalibratedScan:
    """A scan with its coil maps. ``brightness``, the signal of bright tissue, is the unit of the priors' weights."""

    scan: CartesianScan
    maps: np.ndarray
    brightness: float

    @classmethod
    def of(cls, scan: CartesianScan, supplied: np.ndarray | None = None) -> CalibratedScan:
        """``supplied`` are maps of the scan's virtual coils."""
        images = coarse_images(scan, np.ones(len(scan.steps)))
        if supplied is not None:
            _check_fit(supplied, images)
        maps = _self_calibrated(images) if supplied is None else supplied
        return cls(scan, maps, float(np.percentile(root_sum_of_squares(images), 99)))

    def sense(self, shape: tuple[int, int, int]) -> CartesianSense:
        return CartesianSense(self.scan.planes(shape), maps_on(self.maps, shape))


def coarse_images(scan: CartesianScan, weights: np.ndarray) -> np.ndarray:
    """Zero-filled coil images from the densely sampled centre of k-space, with a weight for each line."""
    data = scan.planes(scan.shape_at(_CALIBRATION_MM))
    return data.coil_images(data.capped(weights[None])[0])


def _self_calibrated(coil_images: np.ndarray) -> np.ndarray:
    """Zero in the air round the body, but not in the lungs or in anything else that tissue encloses in some plane."""
    combined = ndimage.gaussian_filter(root_sum_of_squares(coil_images), 0.7)
    tissue = ndimage.binary_dilation(combined > _AIR * np.percentile(combined, 99))
    in_plane = ndimage.generate_binary_structure(2, 1)
    body = np.any([ndimage.binary_fill_holes(tissue, np.expand_dims(in_plane, axis)) for axis in range(3)], axis=0)
    return coil_maps(coil_images, smoothing=1.0) * body


def maps_on(maps: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """On another matrix of the same field of view, with a root sum of squares of 1 wherever they are not zero."""
    resized = resize(maps, shape)
    strength = root_sum_of_squares(resized)
    resized /= np.where(strength > 1e-4 * strength.max(), strength, np.inf)
    return resized


def read_maps(maps: str | os.PathLike[str] | np.ndarray, coils: int) -> np.ndarray:
    """Supplied maps of the file's own channels, checked, as (coils, readout, slice, phase)."""
    subject = "coil_maps" if isinstance(maps, np.ndarray) else Path(maps)
    array = maps if isinstance(maps, np.ndarray) else _load(Path(maps))
    if array.ndim != 4 or len(array) != coils or not array.size or not np.iscomplexobj(array):
        cause = f"{array.dtype} of shape {array.shape} is not one complex volume for each of the scan's {coils} coils"
        raise InputError(subject, cause, _LAYOUT)
    if not (np.isfinite(array).all() and array.any()):
        raise InputError(subject, "the maps are not finite, or all zero", "Use zero only where there is no signal")
    return array.astype(np.complex64, copy=False).transpose(0, 3, 1, 2)


def _check_fit(maps: np.ndarray, coil_images: np.ndarray) -> None:
    """Maps of another scan or orientation would give a plausible wrong image."""
    along_maps = (maps_on(maps, coil_images.shape[1:]).conj() * coil_images).sum(axis=0)
    explained = float((np.linalg.norm(along_maps) / np.linalg.norm(coil_images)) ** 2)
    if explained < _LEAST_EXPLAINED:
        raise InputError(
            "coil_maps",
            f"they explain only {explained:.0%} of this scan's signal",
            "Check their axes, coil order and field of view, or leave them out to calibrate from the scan",
        )


def _load(path: Path) -> np.ndarray:
    bart = path.suffix.lower() != ".npy"
    stem = path.with_suffix("") if path.suffix.lower() in (".cfl", ".hdr") else path
    if not (Path(f"{stem}.cfl") if bart else path).is_file():
        raise InputError(path, "there is no such .npy or .cfl file", _LAYOUT)
    try:
        if not bart:
            return np.asarray(np.load(path, allow_pickle=False))
        lines = Path(f"{stem}.hdr").read_text(encoding="utf-8-sig", errors="replace").splitlines()
        sizes = [int(size) for size in next(line for line in lines if line.strip()[:1].isdigit()).split()]
        return np.fromfile(f"{stem}.cfl", np.complex64).reshape(sizes[3::-1])
    except (FileNotFoundError, ValueError, EOFError, StopIteration) as error:
        raise InputError(path, "it is damaged, lacks its header or holds more than one set of maps", _LAYOUT) from error
