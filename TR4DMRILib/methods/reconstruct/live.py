"""Tracking while the cine is still being acquired."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from TR4DMRILib.analysis.quality.checker import QualityChecker
from TR4DMRILib.analysis.tumour.targets import read_targets
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.parallel import single_threaded_blas
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Series, ToolkitImage, Volume
from TR4DMRILib.imaging.fields import to_frame
from TR4DMRILib.imaging.point_spread import parallel_to
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.io.arguments import checked
from TR4DMRILib.io.cine.planes import listed, open_cine
from TR4DMRILib.io.result.reader import Result, is_result
from TR4DMRILib.methods.guide.live import LiveGuide
from TR4DMRILib.methods.guide.source import ModelSource
from TR4DMRILib.methods.input_checks import Image, opened, overlap, single
from TR4DMRILib.registration.api import Breathing, Engine, engine_for

_MOST_POINTS = 300


@dataclass(frozen=True)
class LiveFrame:
    """``positions`` are the targets' centres in LPS millimetres.

    ``doubtful`` marks a frame that fits much worse than earlier ones, and is no verdict. The uncertainty is worked out
    when it is first asked for, so it does not delay the positions.
    """

    field: Field
    positions: dict[str, np.ndarray]
    doubtful: bool
    _estimate: Callable[[], Volume | None] | None = dataclasses.field(default=None, repr=False, compare=False)
    _radii: Callable[[np.ndarray], np.ndarray] | None = dataclasses.field(default=None, repr=False, compare=False)

    @functools.cached_property
    def uncertainty(self) -> Volume | None:
        """On the field's grid, the radius in mm that holds the true position 95% of the time."""
        with single_threaded_blas():
            return self._estimate() if self._estimate else None

    @property
    def uncertainty_mm(self) -> dict[str, float]:
        """That radius at each target's centre."""
        if self._radii is not None:
            return {name: float(self._radii(at[None])[0]) for name, at in self.positions.items()}
        radius = self.uncertainty
        return {name: float(sample(radius, at)) for name, at in self.positions.items()} if radius else {}


class LiveTracker:
    """Registers a breath-hold to one cine frame at a time, using only frames that it has already seen.

    ``targets`` maps names to LPS points or to masks on the breath-hold. ``warm_up`` is a stretch of cine from before
    the frames to track, best two breaths or more. Without it the first `update` does the setting up, from that frame
    alone, and the first breaths are slower and less exact.

    Given a result or its folder in place of the breath-hold, it drives that result's model by 2D images of up to three
    planes, as `guide` does. The targets are then on its reference, and by default the result's own. Without a warm-up,
    the first image of each plane does the setting up.
    """

    @checked
    def __init__(
        self, bh: Image | Result, *, targets: Mapping[str, ArrayLike | Volume | ToolkitImage] | None = None,
        warm_up: Image | Sequence[Image] | None = None, cavity: Image | None = None,
    ) -> None:  # fmt: skip
        self._guide: LiveGuide | None = None
        if isinstance(bh, Result) or (isinstance(bh, str | os.PathLike) and is_result(bh)):
            if cavity is not None:
                raise InputError("cavity", "a result has its own", "Leave it out")
            self._guide = self._guided(ModelSource(bh), targets, warm_up)
            return
        if isinstance(warm_up, Sequence) and not isinstance(warm_up, str):
            raise InputError("warm_up", "a breath-hold takes one cine", "Give one series, or a result for 2D planes")
        self._bh = single(opened(bh), "breath-hold")
        self._cavity = None if cavity is None else single(opened(cavity), "cavity mask")
        self._targets = {name: self._points(name, target) for name, target in (targets or {}).items()}
        self._ready = None if warm_up is None else self._set_up(opened(warm_up))

    @property
    def warnings(self) -> list[str]:
        if self._guide is not None:
            return self._guide.warnings
        return [] if self._ready is None else list(self._ready[0].warnings)

    @checked
    def update(self, frame: Volume | ToolkitImage, time_s: float | None = None) -> LiveFrame:
        """Take the next cine frame. Only a result's model heeds ``time_s``; without it images are 0.2 s apart."""
        if self._guide is not None:
            with single_threaded_blas():
                now, centres = self._guide.update(frame, time_s)
            return LiveFrame(now.field, centres, now.doubtful, now.uncertainty, now.radii)
        series = opened(frame)
        engine, grid, checker = self._ready = self._ready or self._set_up(series)
        if not frame.grid.matches(grid):
            raise InputError(frame.source.label, "its grid differs from the earlier frames'", "Start a new tracker")
        with single_threaded_blas():
            found = engine.register(series[0])
        positions = {name: to_frame(found.field, points).mean(axis=0) for name, points in self._targets.items()}
        # The caller may fill its array with the next frame before it asks.
        moment = Frame({}, found.field, frame.with_array(np.array(frame.array, np.float32)), found.cavity)
        return LiveFrame(found.field, positions, found.doubtful, lambda: checker.check(moment)[0].uncertainty)

    def _guided(
        self, source: ModelSource, targets: Mapping[str, ArrayLike | Volume] | None,
        warm_up: Image | Sequence[Image] | None,
    ) -> LiveGuide:  # fmt: skip
        self._bh = source.result.reference
        if targets is None:
            targets = {target.name: target.gtv for target in read_targets(source.result)}
        guide = LiveGuide(source, {name: self._points(name, target) for name, target in targets.items()})
        if warm_up is not None:
            with single_threaded_blas():  # only the images' order in each plane matters, so any interval will do
                guide.add_planes(list(open_cine(listed(warm_up), interval_s=1).planes))
        return guide

    def _set_up(self, cine: Series) -> tuple[Engine, Grid, QualityChecker]:
        overlap(self._bh.grid, cine, "cine")
        plane = Reordering.to_axial(cine.grid).grid(cine.grid)
        reference = parallel_to(self._bh, plane) if plane.is_slice else self._bh
        with single_threaded_blas():
            engine, first = engine_for(self._bh, cine, Breathing(self._cavity, online=True, any_contrast=True)), cine[0]
            checker = QualityChecker(Reconstruction("live", Settings(), reference, (), (), {}, redrawn=engine.redrawn))
            found = engine.register(first)
            checker.check(Frame({}, found.field, first, found.cavity))  # its first frame prepares the checks
        return engine, cine.grid, checker

    def _points(self, name: str, target: ArrayLike | Volume) -> np.ndarray:
        if isinstance(target, Volume):
            points = target.grid.to_world(np.argwhere(target.array))
        else:
            points = np.asarray(target, dtype=float).reshape(-1, 3)
        if not len(points) or not self._bh.grid.contains(points.mean(axis=0)):
            raise InputError(name, "the target is empty or outside the breath-hold", "Give it in LPS millimetres")
        some = points[:: -(-len(points) // _MOST_POINTS)]
        return some + points.mean(axis=0) - some.mean(axis=0)
