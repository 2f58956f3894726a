"""What decay along the echo train does to the image, for each order (Bruijnen 2022, sections 2.6 and 2.7)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from TR4DMRILib.kspace.sequence.ordering import ORDERS, SamplingSettings, centre_echo, phase_encodes

NOMINAL_TISSUE_MS = (1000.0, 100.0)
TUBES_MS = np.column_stack([np.linspace(300, 1600, 12), np.geomspace(45, 350, 12)])  # T1 and T2 of gels
_TUBE_RADIUS = 0.045  # of the field of view
_ZOOM = 8


def echo_map(encodes: np.ndarray, shape: tuple[int, int], values: np.ndarray) -> np.ndarray:
    """On the centred (kz, ky) plane, the mean of ``values`` over the echoes that sample each cell, or else NaN."""
    cells = np.ravel_multi_index(tuple(np.moveaxis(encodes + np.array(shape) // 2, -1, 0)), shape).ravel()
    size = shape[0] * shape[1]
    total, count = np.bincount(cells, np.tile(values, len(encodes)), size), np.bincount(cells, minlength=size)
    return np.divide(total, count, out=np.full(size, np.nan), where=count > 0).reshape(shape)


@dataclass(frozen=True, eq=False)
class OrderContrast:
    """One order's figures.

    ``echo_times_ms`` is an `echo_map`. ``point_spread`` is the nominal tissue's, on (z, y) with its peak of 1 in the
    middle and ``offsets`` in voxels along both axes. ``tubes`` are the mean signals in the tubes of `TUBES_MS`, and
    ``contrast_error`` is their root-mean-square difference from the linear order's, over the latter's root mean square.
    """

    name: str
    echo_time_ms: float
    echo_times_ms: np.ndarray
    point_spread: np.ndarray
    offsets: np.ndarray
    tubes: np.ndarray
    contrast_error: float

    @property
    def widths(self) -> tuple[float, float]:
        """The point spread's full width at half maximum along z and y, in voxels."""
        middle = len(self.offsets) // 2
        return _width(self.point_spread[:, middle]), _width(self.point_spread[middle])


def compare_orders(settings: SamplingSettings) -> list[OrderContrast]:
    """Linear, CASPR and rCASPR at one effective echo time, then CASPR unshifted, with the centre at its first echo.

    As in the paper, k-space is fully sampled: this shows the effect of the order, not that of undersampling.
    """
    train = settings.train
    echo_time = settings.echo_time_ms or float(train.times_ms[settings.echoes // 2])
    variants = {order: replace(settings, order=order, echo_time_ms=echo_time, shots=None) for order in ORDERS}
    variants["caspr, unshifted"] = replace(settings, order="caspr", echo_time_ms=None, shots=None)
    ellipse = np.isfinite(echo_map(phase_encodes(variants["linear"]), settings.shape, train.times_ms))
    nominal, gels = train.signal(*NOMINAL_TISSUE_MS), train.signal(*TUBES_MS.T)
    orders: list[OrderContrast] = []
    for name, variant in variants.items():
        encodes = phase_encodes(variant)
        nearest = _nearest_sampled(echo_map(encodes, settings.shape, nominal))
        filters = [echo_map(encodes, settings.shape, signal)[nearest] * ellipse for signal in (nominal, *gels)]
        tubes = _tube_means(np.array(filters[1:]))
        linear = orders[0].tubes if orders else tubes
        orders.append(
            OrderContrast(
                name,
                float(train.times_ms[centre_echo(encodes)]),
                echo_map(encodes, settings.shape, train.times_ms),
                *_point_spread(filters[0]),
                tubes,
                float(np.linalg.norm(tubes - linear) / np.linalg.norm(linear)),
            )
        )
    return orders


def _nearest_sampled(plane: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(scipy.ndimage.distance_transform_edt(np.isnan(plane), return_distances=False, return_indices=True))


def _frequencies(shape: tuple[int, ...]) -> list[np.ndarray]:
    return [np.arange(size) - size // 2 for size in shape]


def _point_spread(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.arange(-4 * _ZOOM, 4 * _ZOOM + 1) / _ZOOM
    z, y = (np.exp(2j * np.pi * np.outer(offsets, k) / len(k)) for k in _frequencies(weights.shape))
    spread = np.abs(z @ weights @ y.T)
    return spread / spread.max(), offsets


def _width(profile: np.ndarray) -> float:
    """The profile of a real filter is symmetric, so one side is enough."""
    side = profile[len(profile) // 2 :]
    return 2 * float(np.interp(-0.5, -np.minimum.accumulate(side), np.arange(len(side)))) / _ZOOM


def _tube_means(filters: np.ndarray) -> np.ndarray:
    """Scan discs in four columns and three rows, each through its own filter, and average the middle of each."""
    shape = filters.shape[1:]
    kz, ky = np.ix_(*_frequencies(shape))
    centres = np.array([(0.22 * row, 0.2 * column) for row in (-1, 0, 1) for column in (-1.5, -0.5, 0.5, 1.5)])
    argument = np.maximum(2 * np.pi * _TUBE_RADIUS * np.hypot(kz, ky), 1e-9)
    disc = 2 * np.pi * _TUBE_RADIUS**2 * scipy.special.j1(argument) / argument
    kspace = sum(f * disc * np.exp(-2j * np.pi * (kz * z + ky * y)) for f, (z, y) in zip(filters, centres, strict=True))
    image = np.abs(scipy.fft.fftshift(scipy.fft.ifft2(scipy.fft.ifftshift(kspace), norm="forward")))
    distances = [np.hypot(kz / shape[0] - z, ky / shape[1] - y) for z, y in centres]
    return np.array([image[distance <= max(0.7 * _TUBE_RADIUS, distance.min())].mean() for distance in distances])
