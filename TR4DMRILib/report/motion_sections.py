"""The report on motion: each target's path and breaths, or the breathing alone while there is no target."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from TR4DMRILib.analysis.motion.breathing_trace import BreathingTrace
from TR4DMRILib.analysis.tumour.target_summary import AXES, breath_rows
from TR4DMRILib.analysis.tumour.targets import Target
from TR4DMRILib.core.plots import Curve, Plot, Span
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.report.chart import COLOURS, WIDE, chart
from TR4DMRILib.report.markup import Markup, facts, figure, join, notices, number, section, table, tag
from TR4DMRILib.report.path_figure import path_figure
from TR4DMRILib.report.verdict_section import badge, frame_link, worst_of

BANDS = "The bands hold the true position 95% of the time."
_MOST_BREATHS = 300
_DIRECTIONS = ((2, "Superior"), (1, "Posterior"), (0, "Left"))
_AVERAGED = " The phases are an average, so deeper breaths take the target outside this ITV."
_BREATH_SHADE, _LEFT_OUT_SHADE, _PALE = "#9aa7b6", "#d9362b", "#9db4d0"


def breathing_section(result: Result, trace: BreathingTrace, *, in_full: bool) -> Markup:
    """The trace, and ``in_full`` also the path and the breaths, which otherwise each target has."""
    statistics = trace.statistics
    source = "This is the mean motion of the most mobile edges, usually the diaphragm. "
    drawn = _trace(_trace_plot(result, trace.path_mm, statistics, "Breathing trace", verdicts_of(result)))
    if not in_full:
        return section("Breathing", tag("p", source), drawn, anchor="breathing")
    hint = join("No target is tracked yet. Add one with ", tag("code", "tr4dmri track RESULT --seed=X,Y,Z"), ".")
    return section(
        "Breathing",
        tag("p", source, hint),
        notices([statistics["undersampled"]] if statistics["undersampled"] else []),
        drawn,
        tag(
            "div",
            figure("In figures", facts(breath_rows(statistics))),
            _path(result, trace.path_mm, statistics, verdicts_of(result)),
            class_="columns",
        ),
        _breaths(result, statistics, verdicts_of(result)),
        anchor="breathing",
    )


def target_section(result: Result, target: Target, anchor: str) -> Markup:
    statistics, verdicts = target.statistics, _marks(result, target)
    figures = (
        _path(result, target.path_mm, statistics, verdicts),
        _side_view(result, target),
        _mean_cycle(result, statistics),
        _volume(result, target),
    )
    answer = _answer(statistics, target.share)
    rows = target.summary()[3 : -1 if answer else None]  # the verdict and the answer stand above
    verdict, radius, visibility = (text for _, text in target.summary()[:3])
    half = (len(rows) + 1) // 2
    return section(
        f"Target: {target.name}",
        tag("p", badge(verdict), f" {visibility} Uncertainty: {radius}."),
        notices(target.warnings),
        answer,
        tag("div", facts(rows[:half]), facts(rows[half:]), class_="columns"),
        tag("p", _origin(target.record["origin"], result), _AVERAGED if result.cyclic else None, class_="note"),
        _trace(position_plot(target)),
        _gate(result, target, verdicts),
        tag("div", figures, class_="columns"),
        _breaths(result, statistics, verdicts),
        anchor=anchor,
    )


def time_axis(result: Result) -> tuple[np.ndarray, str]:
    return (np.arange(len(result.frames)), "Phase") if result.cyclic else (np.array(result.times_s), "Time (s)")


def verdicts_of(result: Result) -> list[str]:
    return [frame.verdict for frame in result.frames]


def _marks(result: Result, target: Target) -> list[str]:
    """In each frame, the worse of the frame's verdict and the target's own."""
    return [worst_of(pair) for pair in zip(verdicts_of(result), target.frame_verdicts, strict=True)]


def _answer(statistics: Mapping[str, Any], share: float) -> Markup | None:
    single = statistics["single_breath_itv"]
    if single is None:
        return None
    missed = single["missed_share"]
    margins = ", ".join(
        f"{item['mean']:.0%} past {item['margin_mm']:g} mm" for item in single["missed_share_by_margin"]
    )
    answer = f"An ITV from a single breath would have missed part of this target for {missed['mean']:.0%} of the time."
    return tag(
        "p",
        tag("b", answer),
        f" That is the mean over {len(statistics['breaths'])} breaths, from {missed['min']:.0%} for the best to "
        f"{missed['max']:.0%} for the worst, counting misses of over {single['tolerance_mm']:g} mm. The share is "
        f"{margins}, and the furthest miss is {single['furthest_mm']:.1f} mm. A margin of "
        f"{single['margin_for_share_mm']:.1f} mm around it would have held it for {100 * share:g}% of the time.",
        class_="answer",
    )


def _origin(origin: Mapping[str, Any], result: Result) -> str:
    place = "the reference image" if origin["frame"] is None else f"frame {origin['frame']}"
    if origin["seed_mm"] is None:
        return f"From a mask given on {'the mid-position image' if origin.get('on_mid_position') else place}."
    seed = ", ".join(map(number, origin["seed_mm"]))
    contrast = f" of {kind.contrast}" if (kind := result.schema.series.get(origin["series"])) and kind.contrast else ""
    side = "above" if origin["bright"] else "below"
    further = len(origin.get("include_mm", ())) + len(origin.get("exclude_mm", ()))
    return (
        f"Grown on {place}{contrast}, {side} a threshold of {origin['threshold']:.4g}, from the seed ({seed}) mm LPS"
        + (" on the mid-position image" if origin.get("on_mid_position") else "")
        + (f" and {further} further point(s)." if further else ".")
    )


def position_plot(target: Target) -> Plot:
    result, title = target.result, "Position of the centre"
    bands = target.uncertainty_mm if target.axis_uncertainty_mm is None else target.axis_uncertainty_mm
    return _trace_plot(result, target.path_mm, target.statistics, title, _marks(result, target), bands, target.left_out)


def _trace(plot: Plot) -> Markup:
    drawn = chart(plot.curves, plot.x_label, plot.y_label, width=WIDE, height=270, spans=plot.spans, least_range=4)
    return figure(plot.title, drawn, None if plot.curves[0].spread is None else BANDS, wide=True)


def _trace_plot(
    result: Result, path_mm: np.ndarray, statistics: Mapping[str, Any], title: str, verdicts: Sequence[str],
    bands_mm: np.ndarray | None = None, left_out: Sequence[int] = (),
) -> Plot:  # fmt: skip
    x, x_label = time_axis(result)
    offsets = path_mm - statistics["mid_position_mm"]
    widest = np.argmax(statistics["range_mm"])
    spreads = [None] * 3 if bands_mm is None else list(np.nan_to_num(np.broadcast_to(bands_mm.T, (3, len(x)))))
    curves = [
        Curve(name, x, offsets[:, axis], verdicts=verdicts if axis == widest else (), spread=spreads[axis])
        for axis, name in _DIRECTIONS
    ]
    breaths = [] if result.cyclic else statistics["breaths"][:_MOST_BREATHS:2]
    spans = [
        Span(each["start_s"], each["start_s"] + each["period_s"], "every other breath", _BREATH_SHADE)
        for each in breaths
    ]
    half = float(np.median(np.diff(x))) / 2 if left_out else 0
    spans += [Span(x[frame] - half, x[frame] + half, "left out", _LEFT_OUT_SHADE) for frame in left_out]
    return Plot(title, x_label, "From mid-position (mm)", curves, spans)


def _gate(result: Result, target: Target, verdicts: Sequence[str]) -> Markup | None:
    """The target along its main axis of motion, with exhale at the top, against the edge of the exhale gate."""
    statistics, (x, x_label) = target.statistics, time_axis(result)
    if not statistics.get("holds_a_breath", True):
        return None
    gating = statistics["gating"]
    height = gating["exhale_level_mm"] - target.path_mm @ statistics["main_axis"]
    in_gate = (height >= -gating["window_mm"]) & (target.time_shares > 0)
    curves = [
        Curve("Beam off", x, height, _PALE, verdicts),
        Curve("Beam on", x, np.where(in_gate, height, np.nan), COLOURS[1]),
    ]
    levels = [(-gating["window_mm"], "edge of the gate")]
    drawn = chart(curves, x_label, "From end-exhale (mm)", width=WIDE, height=190, levels=levels, least_range=4)
    residual = ", ".join(f"{axis} {mm:.1f}" for axis, mm in zip(AXES, gating["residual_mm"], strict=True))
    caption = (
        f"Along the main axis of motion. The beam is on for {gating['duty_cycle']:.0%} of the time, and meanwhile the "
        f"centre still moves {residual} mm peak to peak, counting the path between frames. That can exceed the gate's "
        "width, because an exhale beyond the median one keeps the beam on. There is no latency here."
    )
    return figure(f"Residual motion in a {gating['window_mm']:g} mm exhale gate", drawn, caption, wide=True)


def _path(result: Result, path_mm: np.ndarray, statistics: Mapping[str, Any], verdicts: Sequence[str]) -> Markup:
    offsets = _closed(result, path_mm - statistics["mid_position_mm"])
    return figure("Path in 3D", path_figure(offsets, verdicts), "To scale, with its shadows on the walls.")


def _side_view(result: Result, target: Target) -> Markup:
    middle, cycle = target.statistics["mid_position_mm"], target.statistics["mean_cycle"]
    offsets = _closed(result, target.path_mm - middle)
    curves = [Curve("Path", offsets[:, 1], offsets[:, 2], _PALE, _marks(result, target))]
    if cycle and not result.cyclic:
        loop = np.subtract([*cycle["position_mm"], cycle["position_mm"][0]], middle)
        curves.append(Curve("Mean cycle", loop[:, 1], loop[:, 2], COLOURS[0]))
    drawn = chart(curves, "Posterior (mm)", "Superior (mm)", height=330, least_range=4, equal=True)
    caption = "The width of the loop is the hysteresis in this plane." if cycle else None
    return figure("Path seen from the left", drawn, caption)


def _mean_cycle(result: Result, statistics: Mapping[str, Any]) -> Markup | None:
    cycle = statistics["mean_cycle"]
    if cycle is None:
        return None
    rows = [*range(len(cycle["position_mm"])), 0]
    offsets = np.subtract(cycle["position_mm"], statistics["mid_position_mm"])[rows]
    spread = None if cycle["sd_mm"] is None else np.array(cycle["sd_mm"])[rows]
    phases = np.linspace(0, 100, len(rows))
    curves = [
        Curve(name, phases, offsets[:, axis], spread=None if spread is None else spread[:, axis])
        for axis, name in _DIRECTIONS
    ]
    caption = "" if spread is None else "Bands are one standard deviation between breaths."
    if doubted := statistics["frames_not_passed"]:
        caption += f" It includes {doubted} {'phase' if result.cyclic else 'frame'}(s) that did not pass."
    drawn = chart(curves, "Phase (% of the breath, from end-exhale)", "From mid-position (mm)", least_range=4)
    return figure("Mean cycle in ten phases", drawn, caption)


def _volume(result: Result, target: Target) -> Markup:
    x, x_label = time_axis(result)
    size = target.statistics["volumes_ml"]["gtv"]
    curve = Curve("", x, target.volumes_ml, verdicts=_marks(result, target))
    drawn = chart([curve], x_label, "Volume (ml)", levels=[(size, "on the reference")], least_range=0.3 * size)
    cause = "error in the motion" + ", unless a correction by hand made it" * bool(target.record.get("corrected"))
    return figure("Volume", drawn, f"A solid tumour keeps its volume, so a change is {cause}.")


def _breaths(result: Result, statistics: Mapping[str, Any], verdicts: Sequence[str]) -> Markup | None:
    breaths = statistics["breaths"]
    if result.cyclic or not breaths:
        return None
    has_missed = statistics["single_breath_itv"] is not None
    columns = ["Breath", "Start (s)", "Period (s)", *(f"{axis} (mm)" for axis in AXES), "3D (mm)", "SI drift (mm)"]
    columns += ["Hysteresis (mm)", "In gate", *(["Its ITV misses"] if has_missed else []), "Frames"]
    shown = breaths[:_MOST_BREATHS]
    worst = [worst_of(verdicts[breath["first_frame"] : breath["last_frame"] + 1]) for breath in shown]
    rows = (_breath_row(index + 1, breath, worst[index]) for index, breath in enumerate(shown))
    note = "LR, AP and SI are peak-to-peak amplitudes. Drift is the end-exhale position less the first breath's."
    if has_missed:
        note += " “Its ITV misses” is the share of the whole scan for which an ITV from that breath misses part."
    if len(shown) < len(breaths):
        note += f" These are the first {len(shown)} of {len(breaths)} breaths; a target's tables folder has all."
    return join(tag("h3", "Breath by breath"), table(columns, rows, worst), tag("p", note, class_="note"))


def _breath_row(count: int, breath: Mapping[str, Any], verdict: str) -> Sequence[Any]:
    sizes = (*breath["amplitude_mm"], breath["amplitude_3d_mm"], breath["drift_mm"][2], breath["hysteresis_mm"])
    shares = (f"{breath[name]:.0%}" for name in ("duty_cycle", "missed_share") if breath[name] is not None)
    frames = frame_link(breath["first_frame"], f"{breath['first_frame']}\N{EN DASH}{breath['last_frame']}")
    return (
        count,
        *map(number, (breath["start_s"], breath["period_s"], *sizes)),
        *shares,
        join(frames, " ", badge(verdict)),
    )


def _closed(result: Result, path: np.ndarray) -> np.ndarray:
    return np.concatenate([path, path[:1]]) if result.cyclic else path
