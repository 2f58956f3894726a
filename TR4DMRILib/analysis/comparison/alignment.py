"""Two images of one patient, in any contrasts and coordinates, laid on each other by the spine.

Vertebrae look alike, so a local search can settle one level off. Every height is therefore tried first, with the rest
of the body helping to tell the levels apart. The best few are refined on the spine alone, by mutual information.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from TR4DMRILib.anatomy.outline import Outline
from TR4DMRILib.anatomy.spine import spine_mask, without_couch
from TR4DMRILib.core.errors import InputError, Setting
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.hounsfield import as_signal
from TR4DMRILib.imaging.separable import blurred
from TR4DMRILib.imaging.shading import flattened
from TR4DMRILib.imaging.warp import sample

_BINS = 24
_SPINE_POINTS, _FEW_POINTS = 12_000, 2500
_SHARP_MM, _SOFT_MM, _BODY_MM = 1.0, 2.0, 4.0
_STEP_MM, _ASIDE_MM = 4.0, (-10, -5, 0, 5, 10)
_CANDIDATES, _APART_MM = 4, 12.0
_OTHER_LEVELS_MM = (-32, -26, -20, -14, 14, 20, 26, 32)
_LEAST_SPINE_MM = 40.0
_CLEAR_LEAD = 1.4
_FAR_TURN_DEGREES = 8.0


@dataclass(frozen=True)
class SpineMatch:
    """A turn about ``centre_mm`` and then a shift take the first image's spine onto the other's.

    ``lead`` is how many times better that fits than any other level that was tried.
    """

    centre_mm: np.ndarray
    shift_mm: np.ndarray
    turn_degrees: np.ndarray
    lead: float | None = None

    @classmethod
    def none(cls) -> SpineMatch:
        return cls(np.zeros(3), np.zeros(3), np.zeros(3))

    @property
    def rotation(self) -> np.ndarray:
        return Rotation.from_rotvec(self.turn_degrees, degrees=True).as_matrix()

    def to_other(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre_mm) @ self.rotation.T + self.centre_mm + self.shift_mm

    def to_first(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre_mm - self.shift_mm) @ self.rotation + self.centre_mm

    @property
    def doubts(self) -> list[str]:
        doubts = []
        if self.lead is not None and self.lead < _CLEAR_LEAD:
            doubts.append(
                "The vertebral level is ambiguous. The match may be a vertebra out, or with another patient's spine."
            )
        if (turn := np.linalg.norm(self.turn_degrees)) > _FAR_TURN_DEGREES:
            doubts.append(f"Its spine is rotated by {turn:.0f} degrees, which is more than a set-up error explains.")
        return doubts


class SpineImage:
    """An image, made ready to be matched. ``subject`` names it in a refusal."""

    def __init__(self, image: Volume, subject: str) -> None:
        patient = without_couch(signal := as_signal(image))
        mask = None if image.grid.is_slice else spine_mask(image)
        if mask is None or mask.array.any(axis=(1, 2)).sum() * mask.grid.spacing[0] < _LEAST_SPINE_MM:
            remedy = ("If the results' coordinates agree, give none as ", Setting("align"))
            raise InputError(subject, "its reference does not show the spine and the back in 3D", *remedy)
        self.spine, self.body = _points(mask, _SPINE_POINTS), _points(Outline.of(patient).body, _FEW_POINTS)
        self.spine = self.spine[image.grid.contains(self.spine)]
        plain = signal if image.source.modality == "CT" else flattened(signal)
        judged_at = {_SHARP_MM: self.spine, _SOFT_MM: self.spine, _BODY_MM: self.body}
        self.levels = {mm: _ranked(blurred(plain, mm, mm), points) for mm, points in judged_at.items()}

    @property
    def middle(self) -> np.ndarray:
        """A point in the vertebrae, which are the front of the spine's points."""
        middle = self.middle_at(float(np.median(self.spine[:, 2])))
        return np.array([middle[0], np.percentile(self.spine[:, 1], 12), middle[2]])

    def middle_at(self, height_mm: float) -> np.ndarray:
        """The middle of the spine's points near a height."""
        return np.average(self.spine, axis=0, weights=np.exp(-np.abs(self.spine[:, 2] - height_mm) / 30) + 1e-12)


def match_spines(first: SpineImage, other: SpineImage) -> SpineMatch:
    centre = first.spine.mean(axis=0)
    soft, body, sharp = (
        _Information(first.levels[mm], other.levels[mm], points)
        for mm, points in ((_SOFT_MM, first.spine[:_FEW_POINTS]), (_BODY_MM, first.body), (_SHARP_MM, first.spine))
    )

    def match(values: np.ndarray) -> SpineMatch:
        return SpineMatch(centre, values[:3], values[3:])

    def refined(start: np.ndarray, information: _Information, step: float) -> np.ndarray:
        within = information.within(match(start))
        options = {"initial_simplex": np.vstack([start, start + step * np.eye(6)]), "xatol": step / 30, "fatol": np.inf}
        return optimize.minimize(lambda x: -within(match(x)), start, method="Nelder-Mead", options=options).x

    (low, high), (other_low, other_high) = (np.percentile(each.spine[:, 2], (0, 100)) for each in (first, other))
    shared = max(0.4 * min(high - low, other_high - other_low), _LEAST_SPINE_MM / 2)
    tried = []
    for rise in np.arange(other_low - high + shared, other_high - low - shared + _STEP_MM, _STEP_MM):
        height = (max(low, other_low - rise) + min(high, other_high - rise)) / 2
        aside = (other.middle_at(height + rise) - first.middle_at(height))[:2]
        starts = (np.array([*aside + more, rise, 0, 0, 0]) for more in itertools.product(_ASIDE_MM, repeat=2))
        best = max(starts, key=lambda start: soft(match(start)))
        tried.append((soft(match(best)) + body(match(best)), best))
    chosen: list[np.ndarray] = []
    for _, start in sorted(tried, key=lambda pair: -pair[0]):
        if len(chosen) < _CANDIDATES and all(abs(start[2] - each[2]) > _APART_MM for each in chosen):
            chosen.append(start)
    fits = [refined(refined(start, soft, 4.0), soft, 2.0) for start in chosen]
    scores = np.array([sharp(match(each)) + body(match(each)) for each in fits])
    best = refined(refined(fits[int(scores.argmax())], sharp, 1.0), sharp, 0.5)
    rivals = [each for each in fits if np.linalg.norm(each[:3] - best[:3]) > _APART_MM]
    rivals += [best + rise * np.eye(6)[2] for rise in _OTHER_LEVELS_MM]
    lead = sharp(match(best)) / max(1e-3, *(sharp(match(each)) for each in rivals))
    return SpineMatch(centre, best[:3], best[3:], lead)


class _Information:
    """The mutual information at points of the first image, times the share of them that the other image holds."""

    def __init__(self, first: Volume, other: Volume, points: np.ndarray) -> None:
        self._first, self._other, self._points = first, other, points
        self._rows = _BINS * np.rint(sample(first, points)).astype(int)

    def within(self, match: SpineMatch) -> _Information:
        """The same at the points that stay well inside the other image, so that no move gains by more overlap."""
        there, grid = match.to_other(self._points), self._other.grid
        kept = np.all([grid.contains(there + sign * 5 * way) for way in np.eye(3) for sign in (-1, 1)], axis=0)
        return _Information(self._first, self._other, self._points[kept]) if kept.sum() > 20 * _BINS else self

    def __call__(self, match: SpineMatch) -> float:
        there = match.to_other(self._points)
        if (seen := self._other.grid.contains(there)).sum() < 10 * _BINS:
            return 0.0
        values = np.clip(sample(self._other, there[seen]), 0, _BINS - 1.001)
        cells, part = self._rows[seen] + values.astype(int), values % 1
        joint = np.bincount(cells, 1 - part, _BINS**2) + np.bincount(cells + 1, part, _BINS**2)
        joint = ndimage.gaussian_filter(joint.reshape(_BINS, _BINS), 0.7) / seen.sum() + 1e-12
        return float(np.sum(joint * np.log(joint / np.outer(joint.sum(axis=1), joint.sum(axis=0)))) * seen.mean())


def _points(mask: Volume, count: int) -> np.ndarray:
    """At random within a mask. Points on a lattice would favour the shifts at which two lattices meet."""
    random, voxels = np.random.default_rng(0), np.argwhere(mask.array)
    return mask.grid.to_world(voxels[random.integers(len(voxels), size=count)] + random.uniform(-0.5, 0.5, (count, 3)))


def _ranked(image: Volume, points: np.ndarray) -> Volume:
    """The image as bins that its values at the points fill evenly."""
    edges = np.quantile(sample(image, points), np.linspace(0.002, 0.998, _BINS))
    return image.with_array(np.interp(image.array, edges, np.arange(_BINS)).astype(np.float32))
