"""Driving a model while the 2D cine is still being acquired."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from TR4DMRILib.analysis.quality.verdicts import REVIEW_FROM
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.volume import Series, Volume, as_series
from TR4DMRILib.imaging.sliding import still
from TR4DMRILib.io.cine.planes import MOST_PLANES
from TR4DMRILib.io.dicom.identity import check_same_patient
from TR4DMRILib.io.result.driven import MOST_MM
from TR4DMRILib.io.study import frame_warnings
from TR4DMRILib.methods.guide.framing import Framing
from TR4DMRILib.methods.guide.matching import Match
from TR4DMRILib.methods.guide.modes import sliding_fields
from TR4DMRILib.methods.guide.outcome import radius_parts
from TR4DMRILib.methods.guide.source import ModelSource
from TR4DMRILib.registration.api import ImageFit

_MOST_POINTS = 12
"""A target's centre is found from so many of its points, since each side's motion is smooth."""
_USUAL_INTERVAL_S = 0.2
_STENCIL_MM, _MOST_STEPS, _FOLDED = np.eye(4, 3, -1), 8, 0.1


class _Drawn(Field):
    """A moment's field, worked out when its vectors are first asked for."""

    _moment: Moment

    def __init__(self, moment: Moment) -> None:
        vars(self).update(_moment=moment, grid=moment.match.grid)

    @functools.cached_property
    def vectors(self) -> np.ndarray:  # type: ignore[override]
        fit, surface = self._moment.match.fit, self._moment.match.source.model.surface
        return (
            sliding_fields(self._moment.row[None], fit.modelled, self.grid, surface, fit.correction)[0].joined().vectors
        )


@dataclass(frozen=True)
class Moment:
    """What one image and those before it say. ``row`` has the motion's coefficients.

    ``furthest`` is how far any of them went beyond the model's range.
    """

    match: Match
    fit: ImageFit
    row: np.ndarray
    furthest: float

    @property
    def field(self) -> Field:
        return _Drawn(self)

    @property
    def doubtful(self) -> bool:
        metrics = self.match.metrics(self.fit)
        is_unlike = metrics.pop("edge_agreement") < REVIEW_FROM["edge_agreement"]
        is_beyond = any(value > REVIEW_FROM[name] for name, value in metrics.items())
        return is_unlike or is_beyond or bool(self.match.doubts[self.fit.plane])

    def uncertainty(self) -> Volume:
        return Volume(radius_parts(lambda points: self.radii(points)[None], self.match.grid)[0], self.match.grid)

    def radii(self, points: np.ndarray) -> np.ndarray:
        parts = self.match.radius_parts(points)
        return np.minimum(np.sqrt(self.match.radius_shares([self.fit], self.furthest)[0] @ parts**2), MOST_MM).astype(
            np.float32
        )


class LiveGuide:
    """``targets`` are (n, 3) points of the reference. Each goes whole with the side that most of it lies on."""

    def __init__(self, source: ModelSource, targets: Mapping[str, np.ndarray]) -> None:
        self._source, self._framings = source, list[Framing]()
        self._match: Match | None = None
        self._time_s: float | None = None
        self._furthest = 0.0
        self._warnings, self._targets = list(source.warnings), {}
        for name, points in targets.items():
            some = np.random.default_rng(0).permutation(points)[:_MOST_POINTS]
            is_viscera = bool(still(source.model.surface).holds(points).mean() >= 0.5)
            self._targets[name] = some + points.mean(axis=0) - some.mean(axis=0), is_viscera
        self._shifts = {name: np.zeros(3) for name in targets}

    @property
    def warnings(self) -> list[str]:
        return self._warnings + (self._match.warnings if self._match else [])

    def add_planes(self, planes: list[Series]) -> None:
        """Set up again, with further planes. If they are refused, all stays as it was."""
        if len(self._framings) + len(planes) > MOST_PLANES:
            cause = f"the cine has more than {MOST_PLANES} planes"
            raise InputError(planes[-1].source.label, cause, "Start a new tracker if the planes have moved")
        sources = {"source": self._source.origin} | {f"cine_{n}": each.source for n, each in enumerate(planes, start=1)}
        warnings = check_same_patient(sources) + frame_warnings(sources)
        framings = self._framings + [Framing(plane, self._source.result.reference.grid) for plane in planes]
        self._match, self._framings = Match(self._source, framings), framings
        self._warnings = list(dict.fromkeys(self._warnings + warnings))

    def update(self, image: Volume, time_s: float | None) -> tuple[Moment, dict[str, np.ndarray]]:
        """The moment of the next image, and the targets' centres in it."""
        if time_s is None:
            time_s = 0.0 if self._time_s is None else self._time_s + _USUAL_INTERVAL_S
        if not math.isfinite(time_s) or (self._time_s is not None and time_s < self._time_s):
            raise InputError("time_s", f"{time_s} is not at or after the last image's time", "Give images in order")
        if not any(framing.takes(image.grid) for framing in self._framings):
            self.add_planes([as_series(image)])
        assert self._match is not None
        number, framing = next(pair for pair in enumerate(self._framings) if pair[1].takes(image.grid))
        fit = self._match.fit.follow(number, framing.signal(framing.framed(image.array)), time_s, is_live=True)
        self._furthest = max(self._furthest, float(self._source.beyond(fit.belief.mean[0])))
        moment, self._time_s = Moment(self._match, fit, self._match.fit.latest_row(), self._furthest), time_s
        found = self._positions(moment, True) | self._positions(moment, False)
        self._shifts = {name: found[name] - points.mean(axis=0) for name, (points, _) in self._targets.items()}
        return moment, {name: found[name] for name in self._targets}

    def _positions(self, moment: Moment, side: bool) -> dict[str, np.ndarray]:
        own = {name: points for name, (points, is_viscera) in self._targets.items() if is_viscera == side}
        if not own:
            return {}
        goals = np.concatenate(list(own.values()))
        solved = np.concatenate([points + self._shifts[name] for name, points in own.items()])
        for _ in range(_MOST_STEPS):  # Newton's method. A call costs the same for few points as for many
            around = (solved + _STENCIL_MM[:, None]).reshape(-1, 3)
            here, *beside = (around + moment.match.motion(moment.row[None], around, side)[0]).reshape(4, -1, 3)
            slopes = np.stack(beside - here, axis=2) / _STENCIL_MM.max()
            slopes[np.linalg.det(slopes) < _FOLDED] = np.eye(3)
            solved = solved - (step := np.linalg.solve(slopes, (here - goals)[..., None])[..., 0])
            if np.abs(step).max() < _STENCIL_MM.max():
                break
        parts = np.split(solved, np.cumsum([len(points) for points in own.values()])[:-1])
        return {name: part.mean(axis=0) for name, part in zip(own, parts, strict=True)}
