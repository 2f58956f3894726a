"""The frame player: its pictures and contours, within a fixed size however many frames there are."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy import ndimage

from TR4DMRILib.analysis.colour_intensity import colour_intensity_projection
from TR4DMRILib.analysis.motion.breathing_trace import BreathingTrace
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.reconstruction import REDRAWN
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.deformed import Deformer, cropped
from TR4DMRILib.imaging.hounsfield import WINDOW_HU
from TR4DMRILib.io.result.reader import Result, for_cropping
from TR4DMRILib.report import cine_planes
from TR4DMRILib.report.markup import Markup, join, section, tag
from TR4DMRILib.report.pictures import compact_url, css, data_url, in_a_row, jpeg_url, png
from TR4DMRILib.report.planes import PicturePlane, PlaneSampler, planes_through

_MOST_FRAMES = 120
_MOST_VIEWS = 4
_MOST_PIXELS = 50e6
_MOST_BYTES = 7.5e6
_MOST_CONTOUR_NUMBERS = 400_000
_SHADING_MM = 25.0
_PROJECTION = (
    "Grey never changes. Colour shows how long a place is bright: blue briefly, green half of the time, red nearly "
    "always. The coloured band at an edge is its range of motion."
)
_Stacks = list[list[np.ndarray]]
"""For each view and plane, the uint8 (frame, row, column) pictures."""


@dataclass(frozen=True)
class _View:
    name: str
    point: np.ndarray
    planes: list[PicturePlane]


class Player:
    """The planes through each target, or through the most mobile edge, in as many frames as fit."""

    def __init__(self, result: Result, targets: Sequence[Target], trace: BreathingTrace) -> None:
        self._result, self._targets = result, targets
        points = [(target.name, np.array(target.statistics["mid_position_mm"])) for target in targets[:_MOST_VIEWS]]
        self._views = [
            _View(name, point, planes_through(point, result.reference.grid))
            for name, point in points or [("the most mobile edge", trace.focus_mm)]
        ]
        # Only an image of its own contrast can be laid over the cine.
        is_compared = REDRAWN in result.volume_names and result.schema.acquired
        self._redrawn = Deformer(result.volume(REDRAWN), later=True) if is_compared else None
        grids = {name: result.series(name).grid for name in result.schema.names("acquired")}
        grids |= {REDRAWN: self._redrawn.grid} if self._redrawn else {}
        grids |= {name: result.series(name).grid for name in result.schema.names("main", "carried")}
        tiles = {
            name: [[plane.in_pixels_of(grid) for plane in view.planes] for view in self._views]
            for name, grid in grids.items()
        }
        self._pixels = sum(math.prod(plane.grid.shape) for views in tiles.values() for plane in chain(*views))
        room = _MOST_PIXELS / max(self._pixels, 1)
        verdicts = [frame.verdict for frame in result.frames]
        self.frames = choose_frames(verdicts, trace.depth_mm, int(min(_MOST_FRAMES, room)))
        severity = {"fail": 2, "review": 1}
        away = np.linalg.norm(trace.path_mm, axis=1)
        self._opening = max(self.frames, key=lambda frame: (severity.get(verdicts[frame], 0), away[frame]))
        self._cine = cine_planes.cine_planes(result, self.frames)
        self._pixels += sum(stack[0].size for each in self._cine for stack in each.stacks.values())
        self._stacks = self._read(grids, tiles)

    def section(self) -> Markup:
        result = self._result
        names = ["the cine's own planes"] * bool(self._cine) + [view.name for view in self._views]
        options = (tag("option", name) for name in names)
        controls = tag(
            "div",
            tag("button", "Play", id="play", type="button"),
            tag(
                "input",
                id="position",
                type="range",
                min=0,
                max=len(self.frames) - 1,
                value=self.frames.index(self._opening),
                aria_label="Frame",
            ),
            tag("label", "Through ", tag("select", options, id="view")),
            tag("label", tag("input", id="zoom", type="checkbox"), " Zoom"),
            tag("label", tag("input", id="contours", type="checkbox", checked=""), " Contours")
            if self._targets
            else None,
            class_="controls",
        )
        data = self._data()
        encoded = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        return section(
            "Phases" if result.cyclic else "Frames",
            controls,
            tag("p", id="readout"),
            tag("div", id="panes"),
            tag("noscript", tag("p", "The player needs JavaScript. Open this file in a web browser.")),
            tag("p", " ".join(self._notes(data["targets"])), class_="note"),
            tag("script", Markup(encoded), id="player-data", type="application/json"),
            anchor="player",
        )

    def projections(self) -> Markup:
        """Colour-intensity projections of the result in the first view's planes."""
        name = self._result.schema.main
        urls = (jpeg_url(colour_intensity_projection(stack, 255)) for stack in self._stacks[name][0])
        caption = f"{self._title(name)}, in the player's frames, through {self._views[0].name}. {_PROJECTION}"
        return join(in_a_row(zip(self._views[0].planes, urls, strict=True)), tag("p", caption, class_="note"))

    def pictures(self, frame: int) -> Iterator[tuple[str, list[tuple[PicturePlane, np.ndarray]]]]:
        """For one of `frames`, each view's name, and its planes with their grey pictures of the result."""
        position = self.frames.index(frame)
        for view, stacks in zip(self._views, self._stacks[self._result.schema.main], strict=True):
            yield view.name, [(plane, stack[position]) for plane, stack in zip(view.planes, stacks, strict=True)]

    def _read(self, grids: dict[str, Grid], tiles: dict[str, list[list[PicturePlane]]]) -> dict[str, _Stacks]:
        """Each series' pictures, all in one grey window."""
        result, count = self._result, len(self.frames)

        def frame_of(name: str, frame: int) -> Volume:
            if name == REDRAWN and self._redrawn:
                return self._redrawn(result.motion(frame))
            return for_cropping(result, name, frame)

        def prepared(name: str) -> tuple[list[list[PlaneSampler]], float, float]:
            is_ct = name != REDRAWN and result.schema.series[name].modality == "CT"
            black, white = WINDOW_HU if is_ct else _window(frame_of(name, self.frames[0]))
            return [[PlaneSampler(one, grids[name], black) for one in planes] for planes in tiles[name]], black, white

        readers = dict(zip(grids, ordered_map(prepared, grids), strict=True))
        stacks = {
            name: [[np.empty((count, *plane.grid.shape[1:]), np.uint8) for plane in planes] for planes in views]
            for name, views in tiles.items()
        }

        def fill(position: int) -> None:
            for name, (samplers, black, white) in readers.items():
                image = frame_of(name, self.frames[position])
                for sampler, stack in zip(chain(*samplers), chain(*stacks[name]), strict=True):
                    grey = (sampler(image) - black) * (255 / (white - black)) + 0.5
                    stack[position] = np.fmin(np.fmax(grey, 0, out=grey), 255, out=grey)

        list(ordered_map(fill, range(count), ahead=count))
        return stacks

    def _data(self) -> dict[str, Any]:
        result = self._result
        unit = "Phase" if result.cyclic else "Frame"
        frames = [
            {
                "index": index,
                "time": result.times_s[index] if not result.cyclic else 0.4 * index,
                "label": f"{unit} {index}" + ("" if result.cyclic else f" at {result.times_s[index]:.2f} s"),
                "verdict": result.frames[index].verdict,
                "reasons": result.frames[index].reasons if result.frames[index].verdict != "pass" else (),
            }
            for index in self.frames
        ]
        views = [
            {
                "planes": [_described(plane, view.point) for plane in view.planes],
                "shading": [self._shading(number, plane) for plane in range(len(view.planes))],
                "sheets": {
                    name: [self._sheet(stack) for stack in stacks[number]] for name, stacks in self._stacks.items()
                },
            }
            for number, view in enumerate(self._views)
        ]
        if self._cine:
            views.insert(0, self._cine_view())
        room = _MOST_CONTOUR_NUMBERS // max(len(self._targets), 1)
        return {
            "frames": frames,
            "series": [{"name": name, "title": self._title(name)} for name in self._stacks if name != REDRAWN],
            "compared": result.schema.acquired and list(self._stacks)[:2],
            "views": views,
            "targets": [self._contours(t, room) for t in self._targets],
        }

    def _cine_view(self) -> dict[str, Any]:
        """It has its own series."""
        return {
            "planes": [_described(each.plane, self._views[0].point) for each in self._cine],
            "shading": [self._evened(list(each.stacks.values()), each.plane) for each in self._cine],
            "sheets": {name: [self._sheet(each.stacks[name]) for each in self._cine] for name in cine_planes.TITLES},
            "series": [{"name": name, "title": title} for name, title in cine_planes.TITLES.items()],
            "compared": list(cine_planes.TITLES),
        }

    def _title(self, name: str) -> str:
        kind = self._result.schema.series[name]
        if kind.role == "acquired":
            return f"{'Sorted images' if self._result.cyclic else kind.label} (acquired)"
        return f"{kind.contrast} result" if kind.contrast else "Result"

    def _shading(self, view: int, plane: int) -> dict[str, Any] | None:
        if not self._result.schema.acquired:
            return None
        stacks = [each[view][plane] for each in list(self._stacks.values())[:2]]
        return self._evened(stacks, self._views[view].planes[plane])

    def _evened(self, stacks: Sequence[np.ndarray], plane: PicturePlane) -> dict[str, Any]:
        """A small picture that dims the overlay's magenta or green to undo the two scans' different coil shading."""
        shape = np.minimum(stacks[0].shape[1:], 32)
        sigma = _SHADING_MM * shape / plane.grid.extent[1:]
        acquired, made = (ndimage.gaussian_filter(_resized(stack.mean(axis=0), shape), sigma) + 1 for stack in stacks)
        gains = np.minimum(acquired, made)[..., None] / np.stack([acquired, made, acquired], axis=-1)
        picture = np.round(255 * np.maximum(gains, 0.5)).astype(np.uint8)  # so that a real lack of signal still shows
        return {"url": data_url(png(picture))}

    def _sheet(self, stack: np.ndarray) -> dict[str, Any]:
        """A plane's frames one below another, each padded to whole JPEG blocks so that none bleeds into the next."""
        count, rows, columns = stack.shape
        padded = np.pad(stack, ((0, 0), (0, -rows % 8), (0, 0)), mode="edge")
        url = compact_url(padded.reshape(-1, columns), _MOST_BYTES * stack.size / (self._pixels * count))
        return {"url": url, "rows": rows, "columns": columns, "pitch": padded.shape[1]}

    def _contours(self, target: Target, room: int) -> dict[str, Any]:
        """The target's pixels as runs, by view, plane and frame. The script traces them."""
        samplers = [[PlaneSampler(plane, target.masks.grid) for plane in view.planes] for view in self._views]
        planes, itv = [view.planes for view in self._views], target.itv
        masks = (target.masks[frame] for frame in sorted(set(self.frames)))
        runs = [[[_runs(sampler(mask)) for sampler in view] for view in samplers] for mask in masks]
        if self._cine:
            planes.insert(0, [each.plane for each in self._cine])
            samplers.insert(0, [PlaneSampler(each.plane, target.masks.grid) for each in self._cine])
            for position, views in enumerate(runs):
                masks = (target.masks[each.frames[position]] for each in self._cine)
                views.insert(0, [_runs(sampler(mask)) for sampler, mask in zip(samplers[0], masks, strict=True)])
        size = sum(len(plane) for frame in runs for view in frame for plane in view)
        return {
            "name": target.name,
            "colour": css(target.colour),
            "gtv": runs if size <= room else None,
            "itv": [[_runs(PlaneSampler(plane, itv.grid)(itv)) for plane in view] for view in planes],
        }

    def _notes(self, contours: Sequence[dict[str, Any]]) -> list[str]:
        notes = [cine_planes.NOTE] if self._cine else []
        if self._result.schema.acquired or self._cine:
            notes.append(
                "In the overlay the acquired image is magenta and the result green: it is grey where they agree, and "
                "a misplaced edge has a coloured fringe. Slow shading from the coils is evened out."
            )
        if self._redrawn:
            notes.append("The cine has another contrast, so for the overlay the result was redrawn in it.")
        for name, kind in self._result.schema.series.items():
            if kind.modality == "CT":
                window = "is shown from {:g} to {:g} HU.".format(*WINDOW_HU)
                notes.append(f"{self._title(name)} {window} {self._result.schema.caution(name)}".strip())
        if self._targets:
            notes.append("Thick lines are the targets in this frame, and thin lines their ITVs.")
        notes += [f"{each['name']} is too intricate to draw in each frame." for each in contours if each["gtv"] is None]
        if len(self.frames) < len(self._result.frames):
            notes.append(
                f"To keep the file small, {len(self.frames)} of {len(self._result.frames)} frames are here: the "
                "first ones, the deepest inhale and exhale, and frames that did not pass. Plots cover all."
            )
        notes.append("Pictures are compressed: contour and measure on the image files.")
        return notes


def choose_frames(verdicts: Sequence[str], depth_mm: np.ndarray, count: int) -> list[int]:
    """At most ``count`` frames. Most are consecutive, because every nth frame would show a false rhythm."""
    count = max(count, 3)
    chosen = [int(np.argmax(depth_mm)), int(np.argmin(depth_mm))]
    for verdict in ("fail", "review"):
        flagged = [index for index, each in enumerate(verdicts) if each == verdict]
        chosen += flagged[:: len(flagged) // max(count // 6, 1) + 1]
    return sorted(list(dict.fromkeys([*chosen, *range(len(verdicts))]))[:count])


def _resized(picture: np.ndarray, shape: np.ndarray) -> np.ndarray:
    smooth = ndimage.uniform_filter(picture, np.ceil(picture.shape / shape).astype(int))
    return ndimage.zoom(smooth, shape / picture.shape, order=1, mode="nearest", grid_mode=True)


def _window(image: Volume) -> tuple[float, float]:
    """Black and white, tied to the mean of tissue so that a blurred and a sharp image of one body look alike."""
    count, rows, columns = image.grid.shape
    slices = (cropped(image, (at, 0, 0), (at + 1, rows, columns)) for at in range(count // 24, count, count // 12 + 1))
    sample = np.array([each.array[0, :: rows // 60 + 1, :: columns // 60 + 1] for each in slices])
    sample = sample[np.isfinite(sample)].astype(float)
    if not sample.size or sample.min() == sample.max():
        return 0.0, 1.0
    black = min(float(np.percentile(sample, 1)), 0.0)
    tissue = float(sample[sample > sample.mean()].mean())
    return black, max(min(black + 2.0 * (tissue - black), 1.3 * float(sample.max())), black + 1e-30)


def _described(plane: PicturePlane, point: np.ndarray) -> dict[str, Any]:
    rows, columns = plane.grid.shape[1:]
    height, width = plane.grid.extent[1:].round(2).tolist()
    down, across = ((plane.grid.to_index(point) + 0.5) * plane.grid.spacing)[1:].round(2).tolist()
    sizes = {"rows": rows, "columns": columns, "height": height, "width": width}
    return {"name": plane.name, "letters": plane.letters, "focus": [across, down], **sizes}


def _runs(shares: np.ndarray) -> list[int]:
    """The lengths of the runs of pixels that are outside and inside in turn, row after row."""
    changes = np.flatnonzero(np.diff(shares.ravel() >= 0.5, prepend=False, append=False))
    return np.diff(changes, prepend=0).tolist()
