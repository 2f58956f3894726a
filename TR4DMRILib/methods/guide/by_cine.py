"""The steps of Harris 2016 and Stemkens 2016: from a model and 2D images to the motion of every image's moment."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.quality.planes import PlaneChecker, PlanePrediction
from TR4DMRILib.analysis.quality.verdicts import judge
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.plots import Curve, Plot
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.reconstruction import REDRAWN, FrameRecord
from TR4DMRILib.core.volume import Series
from TR4DMRILib.imaging.motion_model import MotionModel
from TR4DMRILib.io.cine.planes import Cine
from TR4DMRILib.io.result.driven import Radii
from TR4DMRILib.methods.guide.framing import Framing
from TR4DMRILib.methods.guide.matching import Match
from TR4DMRILib.methods.guide.modes import folded_percent, principal_rows, sliding_fields
from TR4DMRILib.methods.guide.outcome import DrivenFrames, median_radii, radius_parts
from TR4DMRILib.methods.guide.source import ModelSource
from TR4DMRILib.registration.api import ImageFit

_PROBES_IN_PLANE = 500


def by_cine(source: ModelSource, cine: Cine, progress: Progress) -> DrivenFrames:
    count, surface = len(cine), source.model.surface
    setting_up = 150 / (150 + count)

    # Find where the patient lies, and redraw the reference in the cine's contrast.
    progress.update(0, "Matching the model to the cine")
    framings = [Framing(series, source.result.reference.grid) for series in cine.planes]
    planes = [framing.series(series) for framing, series in zip(framings, cine.planes, strict=True)]
    match, progress = Match(source, framings), progress.part(setting_up, 1)

    def signal(frame: int) -> np.ndarray:
        plane = cine.plane_of[frame]
        return framings[plane].signal(planes[plane].load(cine.numbers[frame]))

    # Follow the images in order. Then let later ones inform earlier ones, and fit each one's correction once more.
    frames = progress.part(0, 0.4).over(range(count), count, "Following the cine")
    fits = [match.fit.follow(cine.plane_of[frame], signal(frame), cine.times_s[frame]) for frame in frames]
    beliefs = match.fit.in_hindsight(fits)
    corrected = ordered_map(lambda frame: match.fit.corrected(fits[frame], beliefs[frame], signal(frame)), range(count))
    fits = list(progress.part(0.4, 0.6).over(corrected, count, "Correcting near the planes"))

    # All of that motion becomes the new result's own model.
    rows, weights = principal_rows(match.fit.rows(fits), match.motion, _probes(match), surface)
    grid = match.grid
    mean, *modes = sliding_fields(rows, match.fit.modelled, grid, surface, match.fit.correction)
    model = MotionModel(mean, tuple(modes))
    radii = Radii(radius_parts(match.radius_parts, grid), grid, match.radius_shares(fits))

    records = _checked(match, cine, planes, fits, model, weights, radii, progress.part(0.65, 1))
    return DrivenFrames(
        model, weights, radii, records, _details(match, cine, fits), [*cine.warnings, *match.warnings],
        {REDRAWN: match.redrawn()}, planes, cine.plane_of,
    )  # fmt: skip


def _probes(match: Match) -> np.ndarray:
    """Points all over the body, and as many again in each plane, where the correction is."""
    probes, random = [match.source.body[: 2 * _PROBES_IN_PLANE] - match.offset], np.random.default_rng(0)
    body = match.source.body - match.offset
    for plane in match.fit.planes:
        across = (body - plane.grid.centre) @ plane.grid.axes[0]
        nearest = np.argsort(np.abs(across) + random.random(len(across)))[:_PROBES_IN_PLANE]
        probes.append(body[nearest] - np.outer(across[nearest], plane.grid.axes[0]))
    return np.concatenate(probes)


def _checked(
    match: Match, cine: Cine, planes: Sequence[Series], fits: Sequence[ImageFit], model: MotionModel,
    weights: np.ndarray, radii: Radii, progress: Progress,
) -> list[FrameRecord]:  # fmt: skip
    """Each image is compared with what the stored motion predicts, and judged among those of its own plane."""
    body, records = match.source.body - match.offset, dict[int, FrameRecord]()
    folded, radius = folded_percent(model, weights, body), median_radii(radii, body)
    for number, (plane, framing) in enumerate(zip(planes, match.framings, strict=True)):
        frames = [frame for frame, own in enumerate(cine.plane_of) if own == number]
        prediction = PlanePrediction(match.fit.planes[number].shown, model, weights, plane.grid)
        plane = framing.as_signal(plane)
        keys = [(weights[frames[n]], plane[n]) for n in framing.numbers]
        checker = PlaneChecker(prediction, match.source.signal, match.offset, keys)
        measured = ordered_map(lambda pair: checker.measure(*pair), zip(weights[frames], plane, strict=True))  # noqa: B023
        part = progress.part(number / len(planes), (number + 1) / len(planes))
        metrics = [
            found
            | match.metrics(fits[frame])
            | {"folded_percent": round(folded[frame], 4), "uncertainty_mm": radius[frame]}
            for frame, found in zip(frames, part.over(measured, len(frames), "Checking the frames"), strict=True)
        ]
        times, doubts = (
            [cine.times_s[frame] for frame in frames],
            dict.fromkeys(range(len(frames)), match.doubts[number]),
        )
        records |= zip(frames, judge(times, metrics, doubts=doubts), strict=True)
    return [records[frame] for frame in range(len(cine))]


def _details(match: Match, cine: Cine, fits: Sequence[ImageFit]) -> dict[str, Any]:
    parameters, times = np.array([fit.belief.mean for fit in fits]), np.array(cine.times_s)
    # The motion leads from a frame to the reference, so the patient has moved the other way.
    shifts, known = -(match.offset + parameters[:, match.fit.transform.shift]), match.source.weights[:, 0]
    depths = 100 * (parameters[:, 0] - known.min()) / np.ptp(known)
    summary = {
        "Planes": ", ".join(
            f"{each.name} ({len(own)} images)" for each, own in zip(match.framings, cine.planes, strict=True)
        ),
        "Edges explained": ", ".join(f"{agreement:.0%}" for agreement in match.fit.agreements),
        "Shift of the body (left, posterior, superior)": "{:z.1f}, {:z.1f}, {:z.1f} mm".format(*shifts.mean(axis=0)),
        "Depth of breath": f"{depths.min():z.0f} to {depths.max():z.0f}% of the model's range",
    }
    names = ("Left", "Posterior", "Superior")
    plots = [
        Plot("Depth of breath: the model's range is 0 to 100%", "Time (s)", "Depth (%)", [Curve("", times, depths)]),
        Plot(
            "Shift of the body",
            "Time (s)",
            "Shift (mm)",
            [Curve(*each) for each in zip(names, [times] * 3, shifts.T, strict=True)],
        ),
    ]
    return {"summary": summary, "plots": [plot.record() for plot in plots], "body_shift_mm": shifts.round(3)}
