"""A patient's motion as a mean and a few modes, by principal component analysis (Harris 2016, Stemkens 2016)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid, size_in_words
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.masks import between
from TR4DMRILib.imaging.sliding import SlidingField
from TR4DMRILib.imaging.warp import sample

_ENOUGH_MM = 0.3
"""Modes are added until they give every frame to this, on average over the body."""
_LEAST_MODES = 3
_LEAST_KEY_FRAMES, _MOST_KEY_FRAMES = 6, 24
_MOST_PROBES, _PROBES_IN_ALL = 2000, 1_000_000
_CLEARANCE_MM = 8.0


@dataclass(frozen=True, eq=False, repr=False)
class MotionModel:
    """u = mean + sum(weights[n] * modes[n]), for the viscera and for the wall. The wall carries the surface along.

    A result's modes come in falling order of size. Over its frames their weights are uncorrelated, with mean 0 and
    variance 1.
    """

    mean: SlidingField
    modes: tuple[SlidingField, ...]

    def __repr__(self) -> str:
        sliding = "" if self.surface is None else ", sliding"
        return f"<MotionModel: {len(self.modes)} modes{sliding}, {size_in_words(self.grid)}>"

    @property
    def grid(self) -> Grid:
        return self.mean.viscera.grid

    @property
    def surface(self) -> Volume | None:
        """On the reference, millimetres outside what slides. None if nothing does."""
        return self.mean.surface

    def sides(self, weights: ArrayLike) -> SlidingField:
        """The motion for one weight of each mode, with the two sides of the surface apart."""
        try:
            factors = np.array([1, *np.asarray(weights)], np.float32).reshape(1 + len(self.modes))
        except (TypeError, ValueError):
            factors = np.array([np.nan])
        if not np.isfinite(factors).all():
            raise InputError("weights", f"they are not {len(self.modes)} numbers", "Give one for each mode")
        return _mixed(self._stacks, self.mean, factors[None])[0]

    def field(self, weights: ArrayLike) -> Field:
        """That motion as one field, like a frame's: frame(x) = reference(x + u(x))."""
        return self.sides(weights).joined()

    @functools.cached_property
    def _stacks(self) -> list[np.ndarray]:
        return _stacked([self.mean, *self.modes])


def principal_modes(
    motion: Callable[[int], Field], count: int, reference: Volume, surface: Volume | None
) -> tuple[MotionModel, np.ndarray]:
    """The model of ``count`` frames' fields, and its (frames, modes) weights: NaN for a field that is not finite.

    Each frame is looked at in a few voxels. The modes are mixed from the key frames that span the others there.
    """
    probes = _probes(motion(0), reference, surface, int(np.clip(_PROBES_IN_ALL // count, 100, _MOST_PROBES)))

    def probed(frame: int) -> np.ndarray:
        vectors = motion(frame).vectors
        return vectors[probes].ravel() if np.isfinite(vectors.sum()) else np.full(3 * len(probes[0]), np.nan, "f")

    seen = np.array(list(ordered_map(probed, range(count))))
    sound = np.flatnonzero(np.isfinite(seen[:, 0]))
    if not len(sound):
        return MotionModel(SlidingField.of(Field.zero(motion(0).grid)), ()), np.zeros((count, 0))
    seen = seen[sound]
    keys = _key_frames(seen)
    shares = seen @ np.linalg.pinv(seen[keys].astype(float))
    mean = shares.mean(axis=0)
    scores = np.linalg.svd((shares - mean) @ np.linalg.qr(seen[keys].T).R.T, full_matrices=False)[0]
    scores *= np.sqrt(len(seen))
    mixes, left = [mean], seen - mean @ seen[keys]
    for score in scores.T[: len(seen) - 1]:
        if _errors_mm(left).max() < (_ENOUGH_MM if len(mixes) > _LEAST_MODES else 1e-3):
            break
        score *= 1 if (score @ seen)[2::3].sum() >= 0 else -1  # a positive weight moves tissue towards the feet
        mixes.append(score @ (shares - mean) / len(seen))
        left -= np.outer(score, mixes[-1] @ seen[keys])
    fields = list(ordered_map(lambda key: _thinned(SlidingField.of(motion(int(sound[key])), surface)), keys))
    first, *modes = _mixed(_stacked(fields), fields[0], np.array(mixes, np.float32))
    weights = np.full((count, len(modes)), np.nan)
    weights[sound] = scores[:, : len(modes)]
    return MotionModel(first, tuple(modes)), weights


def _probes(field: Field, reference: Volume, surface: Volume | None, most: int) -> tuple[np.ndarray, ...]:
    """Voxels all over the body, but clear of the surface, where they would change sides from frame to frame."""
    steps = tuple(slice(None, None, size // 40 + 1) for size in field.grid.shape)
    points = (field.grid.points()[steps] + np.nan_to_num(field.vectors[steps], posinf=0, neginf=0)).astype(float)
    values = np.nan_to_num(sample(reference, points))
    body = between(values >= values.mean(), int(np.abs(field.grid.axes[:, 0]).argmax()))
    clear = body if surface is None else body & (np.abs(sample(surface, points)) > _CLEARANCE_MM)
    index = np.argwhere(clear if clear.any() else np.ones_like(body)) * [step.step for step in steps]
    return tuple(np.random.default_rng(0).permutation(index)[:most].T)


def _key_frames(seen: np.ndarray) -> list[int]:
    """Again and again, the frame that those before explain least."""
    left, keys = seen.copy(), list[int]()
    while len(keys) < _MOST_KEY_FRAMES and (len(keys) < _LEAST_KEY_FRAMES or _errors_mm(left).max() > 0.9 * _ENOUGH_MM):
        worst = left[key := int(_errors_mm(left).argmax())].copy()
        if keys and np.abs(worst).max() < 1e-3:
            break
        left -= np.outer(left @ worst / max(worst @ worst, 1e-20), worst)
        keys.append(key)
    return keys


def _errors_mm(left: np.ndarray) -> np.ndarray:
    vectors = left.reshape(len(left), -1, 3)
    return np.sqrt(np.einsum("fpc,fpc->fp", vectors, vectors)).mean(axis=1)


def _thinned(field: SlidingField) -> SlidingField:
    """The wall bends little, so an eighth of its voxels are enough."""
    if field.surface is None:
        return field
    grid = field.wall.grid
    affine = grid.affine * (2, 2, 2, 1)
    vectors = np.pad(field.wall.vectors, [(0, 1 - size % 2) for size in grid.shape] + [(0, 0)], "edge")[::2, ::2, ::2]
    return SlidingField(field.viscera, Field(vectors, Grid(vectors.shape[:3], affine)), field.surface)


def _stacked(fields: Sequence[SlidingField]) -> list[np.ndarray]:
    """The vectors of all the viscera's fields and, if anything slides, of all the wall's."""
    sides = (True,) if fields[0].surface is None else (True, False)
    return [np.array([field.side(side).vectors for field in fields]) for side in sides]


def _mixed(stacks: Sequence[np.ndarray], like: SlidingField, factors: np.ndarray) -> list[SlidingField]:
    """One weighted sum of the stacked fields for each row of factors."""
    sides = [
        [Field(each, part.grid) for each in np.tensordot(factors, stack, 1)]
        for stack, part in zip(stacks, (like.viscera, like.wall), strict=False)
    ]
    return [SlidingField(*pair, like.surface) for pair in zip(sides[0], sides[-1], strict=True)]
