"""A target and its surroundings as two layers of an acquired image, so that each may move in its own way.

The surroundings are the reference with the target painted out, moved by the stored motion. The target lies on top, and
its place is fitted by robust least squares. Smooth fields cannot follow a tumour that slides or has settled; this can.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import ndimage

from TR4DMRILib.analysis.trust.surface import cropped
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.point_spread import band_limited
from TR4DMRILib.imaging.separable import gaussian_matrices, transform
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.imaging.warp import resample, sample, sample_channels

SEARCH_MM = 20.0
_RIM_MM = 2.0
"""A contour may cut this far into the tumour, so its layer also takes what looks like it so far out."""
_SOFTENING = 0.5
"""Both images are compared under a Gaussian of so many voxels, which hides the scanner's own filter."""
_FINEST_MM, _MOST_VOXELS = 1.5, 30
"""Finer images are coarsened first, and so are those with more voxels across the target."""
_EDGE_MM = 1.0
"""Any edge may be drawn this far out. So a strong one on one side cannot outvote a faint one all round."""
_OWN_GAIN, _OWN_BLUR, _FOCUS, _MISPLACED_VOXELS, _SHADING_PER_MM = 0.2, 0.3, 0.15, 0.1, 0.001
"""How far the target's contrast and blur, its surroundings' blur and place, and the coil shading usually differ."""
_BANDS = (0.6, 1.0)
"""A saturation band is a mix of Gaussians of these widths, in slice thicknesses."""
_OUTLIER = 2.0  # standard deviations
_COST_PER_MM, _CLEARLY_BETTER = 0.004, 5.0
"""In correlation and in log-likelihood: a distant vessel must fit clearly better than the target's own place."""
_ALIKE, _FILL_MM = 3.0, 4.0
"""Tissue within so many median deviations of the usual one round the target fills its place, over this distance."""
_FEWEST_VOXELS, _STEPS = 12, 15

ToReference = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Found:
    """``offset_mm`` leads from where the target was expected to where the image shows it, and ``information`` (3, 3) is
    the inverse of its covariance: zero across a slice. ``explained`` is the share of what the surroundings alone
    leave unexplained that the target accounts for, and ``residual`` the variance that is left.
    """

    offset_mm: np.ndarray
    information: np.ndarray
    explained: float
    residual: float


class Layers:
    """Of a ``reference`` in the acquired contrast and a mask on it, for images with the axes and voxels of ``scan``.

    ``crossing`` are slices that are acquired in turn with it, each of which leaves a dark band. A target that
    ``overlaps`` what it touches has that behind it too. Otherwise only the tissue that it lies in is behind it.
    """

    def __init__(
        self, reference: Volume, gtv: Volume, scan: Grid, crossing: Sequence[Grid] = (), overlaps: bool = True
    ) -> None:
        self._crossing = crossing
        self._solid = np.array(scan.shape) > 1
        width_mm = float(cropped(gtv, 0).grid.extent[np.array(gtv.grid.shape) > 1].max())
        finest = max(width_mm / _MOST_VOXELS, _FINEST_MM)
        self._voxel_mm = voxel_mm = np.maximum(scan.spacing, finest * self._solid)
        coarsest = float(voxel_mm[self._solid].max())
        self._shell_mm = max(1.2 * coarsest, 2.2 * coarsest - width_mm / 2, 5.0)  # a small target needs more round it
        near = cropped(gtv, _RIM_MM + 2 * self._shell_mm)
        outside = ndimage.distance_transform_edt(~near.array, sampling=near.grid.spacing)
        image = resample(reference, near.grid).array
        behind = _painted_out(image, outside, near.grid, overlaps)
        likeness = (image - behind) / (np.median((image - behind)[near.array]) or np.inf)
        in_rim = outside <= max(_RIM_MM, 1.01 * near.grid.spacing.min())
        share = np.maximum(near.array, in_rim * np.interp(likeness, (0.1, 0.3, 1.3, 2), (0, 1, 1, 0))).astype(
            np.float32
        )
        excess = share * (image - behind)
        self._reference, self._excess = reference, Volume(excess, near.grid)

        reach = np.ptp(near.grid.corners() @ scan.axes.T, axis=0)
        step = np.maximum(np.minimum(voxel_mm / 2.5, 2.0), max(finest / 2, 1.0))
        self._step, self._grid = step, Grid.centred(reach // step + 1, step, near.grid.centre, scan.axes)

        def as_scanned(array: np.ndarray) -> np.ndarray:
            turned = resample(Volume(array, near.grid), self._grid, cubic=True)
            sigma = np.where(self._solid, _SOFTENING, 12**-0.5) * voxel_mm
            return band_limited(turned, voxel_mm * self._solid, sigma).array

        cover = as_scanned(share)
        own, alone = as_scanned(excess), as_scanned(image - excess)
        distance = resample(Volume(outside.astype(np.float32), near.grid), self._grid).array
        self._layer = np.stack([own + cover * alone, cover, own, distance], axis=-1)

    def find(
        self, image: Volume, motion: SlidingField, to_reference: ToReference, centre_mm: np.ndarray
    ) -> Found | None:
        """``to_reference`` takes points of the image to the target's layer, which puts that round ``centre_mm``.

        None if the image holds too little of it.
        """
        if (window := self._window(image.grid, centre_mm)) is None:
            return None
        box = window.with_spacing(self._voxel_mm)
        soften = gaussian_matrices(box, box, _SOFTENING * box.spacing)
        observed = transform(coarsen(resample(image, window), box).array, soften)
        fine = Grid.centred(shape := np.ceil(box.extent / self._step), box.extent / shape, box.centre, box.axes)
        sources = motion.to_reference(fine.points().astype(float))
        painted = sample(self._reference, sources) - sample(self._excess, sources)
        behind = transform(coarsen(Volume(painted, fine), box).array, soften)
        across = [plane.to_index(box.points())[..., plane.shape.index(1)] for plane in self._crossing]
        bands = np.reshape([np.exp(-((away / width) ** 2)) for away in across for width in _BANDS], (-1, *box.shape))
        return _Scene(box, observed, behind, bands, lambda at: self._at(to_reference(at)), self._shell_mm).best()

    def _at(self, points: np.ndarray) -> np.ndarray:
        values = sample_channels(self._layer, self._grid, points)
        values[~self._within(points)] = (0, 0, 0, np.inf)
        return values

    def _within(self, points: np.ndarray) -> np.ndarray:
        size = np.array(self._grid.shape)
        return ((np.abs(self._grid.to_index(points) - (size - 1) / 2) <= size / 2) | (size == 1)).all(axis=-1)

    def _window(self, scan: Grid, centre_mm: np.ndarray) -> Grid | None:
        middle, reach = scan.to_index(centre_mm), (self._grid.extent / 2 - self._shell_mm + SEARCH_MM) / scan.spacing
        start = np.clip(np.floor(middle - reach), 0, scan.shape).astype(int)
        stop = np.clip(np.ceil(middle + reach) + 1, 0, scan.shape).astype(int)
        return scan.window(start, stop) if (stop - start > 2 * self._solid).all() else None


def _painted_out(image: np.ndarray, outside_mm: np.ndarray, grid: Grid, overlaps: bool) -> np.ndarray:
    """The tissues round the target, or only the main one of them, continued through it."""
    shell = (outside_mm > _RIM_MM + grid.spacing.min()) & (outside_mm < _RIM_MM + 3 * max(grid.spacing.min(), 2))
    if not shell.any():
        return image
    away = np.abs(image - np.median(image[shell]))
    known = shell & (overlaps | (away <= _ALIKE * np.median(away[shell])))
    near, far = (gaussian_matrices(grid, grid, sigma) for sigma in (_FILL_MM, grid.extent.max() / 4))
    parts = np.array([image * known, known], np.float32)
    total, count = transform(parts, near) + 1e-3 * transform(parts, far)
    return total / count


class _Scene:
    """One image round the target. ``layer`` gives at (..., 3) points the target's look, how much it covers, its excess
    over what lies behind it, and the distance from it. ``bands`` (n, z, y, x) are where the signal may be darker.
    """

    def __init__(
        self, box: Grid, observed: np.ndarray, behind: np.ndarray, bands: np.ndarray,
        layer: Callable[[np.ndarray], np.ndarray], shell_mm: float,
    ) -> None:  # fmt: skip
        self._box, self._observed, self._behind, self._layer, self._shell_mm = box, observed, behind, layer, shell_mm
        self._points, self._axes = box.points().astype(float), np.flatnonzero(np.array(box.shape) > 1)
        self._bands = bands
        slopes = [np.gradient(behind, axis=axis) for axis in self._axes]
        # The surroundings may be a little out of place or of focus, and the two scans differ in gain and offset.
        self._nuisance = np.stack([np.ones(box.shape), behind, ndimage.laplace(behind), *slopes], axis=-1)
        steepness = sum(np.gradient(observed, box.spacing[axis], axis=axis) ** 2 for axis in self._axes)
        self._edge_variance = _EDGE_MM**2 * ndimage.uniform_filter(steepness, 3, mode="nearest")

    def best(self) -> Found | None:
        """The better of two fits: from where the target is expected, and from where a search finds it."""
        starts = [np.zeros(3), self._likeliest()]
        fits = [fit for start in starts[: 1 + bool(starts[1].any())] if (fit := self._fit(start))]
        if len(fits) < 2 or np.linalg.norm(fits[0].offset_mm - fits[1].offset_mm) < 0.5:
            return next(iter(fits), None)
        near = self._near(fits[0].offset_mm) | self._near(fits[1].offset_mm)
        solved = [self._solve(fit.offset_mm, near, 4) for fit in fits]
        noise = min(each.noise for each in solved)
        costs = [
            np.log1p(each.left**2 / (_OUTLIER**2 * (noise**2 + self._edge_variance[near]))).sum() for each in solved
        ]
        return fits[int(costs[1] + _CLEARLY_BETTER < costs[0])]

    def _near(self, offset_mm: np.ndarray) -> np.ndarray:
        return self._layer(self._points - offset_mm)[..., 3] < self._shell_mm

    def _likeliest(self) -> np.ndarray:
        """The offset, in whole voxels, at which the target best explains what its surroundings leave."""
        *_, excess, distance = np.moveaxis(self._layer(self._points), -1, 0)
        near, inside = (distance < self._shell_mm).astype(float), np.abs(excess[distance < _RIM_MM])
        if not inside.any():
            return np.zeros(3)
        columns = np.column_stack([self._nuisance[..., :2].reshape(-1, 2), excess.ravel()])
        offset, gain, _ = np.linalg.lstsq(columns, self._observed.ravel())[0]
        # Contrast is capped, so that a faint edge all round outweighs a strong one on one side.
        usual = float(np.percentile(inside, 60)) + 1e-30
        left = np.tanh(((self._observed - offset) / max(gain, 1e-30) - self._behind) / usual)
        pattern = near * (np.tanh(excess / usual) - np.average(np.tanh(excess / usual), weights=near))
        pairs = ((left, pattern), (left, near), (left**2, near))
        product, total, square = (scipy.signal.correlate(image, kernel, "same", "fft") for image, kernel in pairs)
        variance = np.maximum(square - total**2 / near.sum(), 1e-3 * square.max())
        match = product / np.sqrt(variance * np.sum(pattern**2) + 1e-30)
        offsets = (np.moveaxis(np.indices(match.shape), 0, -1) - np.array(match.shape) // 2) @ self._box.steps
        away = np.linalg.norm(offsets, axis=-1)
        return offsets.reshape(-1, 3)[np.argmax(np.where(away <= SEARCH_MM, match - _COST_PER_MM * away, -1))]

    def _fit(self, offset_mm: np.ndarray) -> Found | None:
        """Gauss-Newton steps of at most 0.7 voxels."""
        axes, voxel_mm = self._box.axes[self._axes], self._box.spacing[self._axes]
        chosen_at, near = offset_mm, self._near(offset_mm)
        for _ in range(_STEPS):
            if np.linalg.norm(offset_mm - chosen_at) > self._shell_mm / 3:
                chosen_at, near = offset_mm, self._near(offset_mm)
            if near.sum() < _FEWEST_VOXELS or np.linalg.norm(offset_mm) > SEARCH_MM + self._shell_mm:
                return None
            solved = self._solve(offset_mm, near, 3)
            if solved.step_mm is None:
                return None
            offset_mm = offset_mm + solved.step_mm @ axes / max(1, np.linalg.norm(solved.step_mm / voxel_mm) / 0.7)
            if np.linalg.norm(solved.step_mm) < 0.03:
                break
        root, nuisance, observed = np.sqrt(solved.weights), self._nuisance[near], self._observed[near]
        without = (
            observed * root - (nuisance * root[:, None]) @ np.linalg.lstsq(nuisance * root[:, None], observed * root)[0]
        )
        explained = 1 - np.sum((solved.left * root) ** 2) / (np.sum(without**2) + 1e-30)
        return Found(offset_mm, axes.T @ solved.information @ axes, float(explained), float(np.mean(solved.left**2)))

    def _solve(self, offset_mm: np.ndarray, near: np.ndarray, rounds: int) -> _Solution:
        """The model made linear at an offset, and fitted with Cauchy's weights."""
        count, voxel_mm = len(self._axes), self._box.spacing[self._axes]
        points, observed, behind = self._points[near] - offset_mm, self._observed[near], self._behind[near]
        half_steps = self._box.steps[self._axes] / 2
        probes = np.concatenate([np.zeros((1, 3)), half_steps, -half_steps])
        look, cover, *_ = np.moveaxis(self._layer(points - probes[:, None]), -1, 0)
        here, ahead, back = np.split(look - cover * behind, [1, 1 + count])
        shading = ((points - points.mean(axis=0)) @ self._box.axes[self._axes].T).T * (behind + here)
        ones, _, focus, *misplaced = self._nuisance[near].T
        terms = [  # each with the size that its factor usually has, beside the gain's
            ((ahead - back) / voxel_mm[:, None], np.inf),
            (np.vstack([behind + here, ones]), np.inf),
            (here, _OWN_GAIN),
            (ahead + back - 2 * here, _OWN_BLUR),
            (focus[None], _FOCUS),
            (np.array(misplaced), _MISPLACED_VOXELS),
            (shading, _SHADING_PER_MM),
            (self._bands[:, near] * (behind + here), 1.0),
        ]
        columns = np.vstack([term for term, _ in terms])
        sizes = np.concatenate([np.full(len(term), size) for term, size in terms])
        prior = np.diag(((np.std(behind + here) + 1e-30) / (observed.std() + 1e-30) / sizes) ** 2)
        edges, least = self._edge_variance[near], 1e-3 * float(observed.std()) + 1e-30
        weights = 1 / (edges + edges.mean() + least**2)
        for _ in range(rounds):
            normal = (columns * weights) @ columns.T + prior
            inverse = np.linalg.inv(normal + np.diag(1e-9 * normal.diagonal() + 1e-30))
            factors = inverse @ (columns @ (weights * observed))
            left = observed - factors @ columns
            noise = 1.48 * float(np.median(np.abs(left))) + least
            weights = 1 / (noise**2 + edges + (left / _OUTLIER) ** 2)
        gain = factors[count] + factors[count + 2]
        information = gain**2 * np.linalg.inv(inverse[:count, :count])
        return _Solution(factors[:count] / gain if gain > 0 else None, information, left, weights, noise)


@dataclass(frozen=True)
class _Solution:
    """``step_mm`` is along the image's axes, and None if the target's contrast comes out reversed."""

    step_mm: np.ndarray | None
    information: np.ndarray
    left: np.ndarray
    weights: np.ndarray
    noise: float
