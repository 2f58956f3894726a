"""Whether the coverage that `margins` states comes true, on real recordings of breathing.

    python -m Testing.benchmarks.decisions.coverage ../shared/data/breathing

Each row is derived from the first seconds of a trace and tested on the rest. The forecast's sizes were measured on the
tumour traces, and are printed first. The chest markers' traces took no part in that.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from TR4DMRILib.analysis.motion.statistics import Track, motion_statistics
from TR4DMRILib.methods.decisions.margins import path_rows
from TR4DMRILib.methods.decisions.settings import MarginSettings


def tumour_traces(folder):
    for path in sorted((folder / "tumours").glob("*.csv")):
        table = np.genfromtxt(path, delimiter=",", names=True)
        yield table["time_s"], np.column_stack([table[f"{axis}_mm"] for axis in ("lr", "ap", "si")])


def marker_traces(folder):
    for path in sorted(folder.glob("trace-*.csv")):
        table = np.loadtxt(path.read_text().replace(",", ".").splitlines()[1:], delimiter=";")
        table = table[table[:, 2:].any(axis=1)]
        times = np.arange(table[0, 1], table[-1, 1], 200.0)
        yield (times - times[0]) / 1000, np.column_stack([np.interp(times, table[:, 1], each) for each in table.T[2:]])


def track_of(times, path):
    return Track(times, path, np.full(len(times), 1 / len(times)), ["pass"] * len(times))


def stated_and_true(times, path, seconds, settings, start_s=0.0):
    """By row: the stated coverage, its range, the true one, and the stated and true duty cycles."""
    early, later = (times >= start_s) & (times <= start_s + seconds), times > start_s + seconds
    statistics = motion_statistics(track_of(times[early], path[early]))
    before = np.column_stack([np.interp(times[later] - settings.latency_s, times, each) for each in path.T])
    found = {}
    for _, row in path_rows(track_of(times[early], path[early]), statistics, settings):
        key, on = row["strategy"], np.ones(later.sum(), bool)
        centre, margins = (
            np.array([row[f"{k}_{axis}_mm"] for axis in ("lr", "ap", "si")]) for k in ("centre", "margin")
        )
        radii, off = margins + settings.tolerance_mm, path[later] - centre
        if key == "itv":  # by an exact hull of the path, with an ellipsoid of points on each corner
            ball = np.random.default_rng(0).normal(size=(300, 3))
            corners = path[early][ConvexHull(path[early], qhull_options="QJ").vertices]
            faces = ConvexHull(
                np.vstack(corners[:, None] + radii * ball / np.linalg.norm(ball, axis=1)[:, None])
            ).equations
            off = 2 * radii * (path[later] @ faces[:, :3].T + faces[:, 3] > 0).any(axis=1)[:, None]
        elif key == "tracking":
            off = path[later] - before
        elif key == "breath-hold":  # the later end-exhale positions, with the scatter that is assumed
            ends = np.repeat(
                [each["exhale_mm"] for each in motion_statistics(track_of(times[later], path[later]))["breaths"]],
                200,
                0,
            )
            off, on = np.random.default_rng(1).normal(ends, settings.hold_mm) - centre, np.ones(len(ends), bool)
        elif key.startswith("gating"):
            on = before @ statistics["main_axis"] <= statistics["gating"]["exhale_level_mm"] + float(key[7:])
        if on.any():
            true = np.mean(np.linalg.norm(off[on] / radii, axis=1) <= 1)
            duty = row["duty_cycle"] if key == "breath-hold" else on.mean()
            stated = (row[name] for name in ("coverage", "coverage_low", "coverage_high"))
            found[key] = (*stated, true, row["duty_cycle"], duty, row["coverage_in_scan"])
    return found


def errors(traces, seconds, settings, starts=(0.0,)):
    """By row, in points: the mean stated, true and in-scan coverage, the mean absolute error, and more."""
    cases = [
        stated_and_true(times, path, seconds, settings, start)
        for times, path in traces
        for start in starts
        if times[-1] > start + seconds + 60
    ]
    summary = {}
    for key in cases[0]:
        stated, low, high, true, duty, true_duty, fitted = 100 * np.transpose(
            [each[key] for each in cases if key in each]
        )
        summary[key] = {
            "stated": stated.mean(),
            "true": true.mean(),
            "in scan": fitted.mean(),
            "mean |error|": np.abs(stated - true).mean(),
            "worst": (true - stated)[np.abs(true - stated).argmax()],
            "in range": 100 * np.mean((true >= low - 0.5) & (true <= high + 0.5)),
            "duty stated": duty.mean(),
            "duty true": true_duty.mean(),
        }
    return summary


def changes(traces, seconds):
    """How the rest of a trace differs from a window of it, along its main axis and across."""
    found = []
    for times, path in traces:
        for start in np.arange(0, times[-1] - seconds - 100, 10):
            early, later = path[(times >= start) & (times <= start + seconds)], path[times > start + seconds]
            variances, axes = np.linalg.eigh(np.cov(early.T))
            early, later = early @ axes[:, ::-1], later @ axes[:, ::-1]
            slow = [ndimage.gaussian_filter1d(each[:, 0], 15).std() for each in (early, later)]
            shift = later.mean(axis=0) - early.mean(axis=0)
            found.append([np.sqrt(variances.sum()), *shift, np.log(later[:, 0].std() / early[:, 0].std()), *slow])
    sd, along, second, third, depth, seen, slow = np.sqrt(np.mean(np.square(found), axis=0))
    return (
        f"After {seconds:2.0f} s, RMS: breathing {sd:.1f} mm, shift {along:.2f} mm along and {second:.2f}, {third:.2f} "
        f"across, log depth {depth:.2f}, unseen wander {np.sqrt(max(slow**2 - seen**2, 0)):.2f} mm"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    tumours, markers = list(tumour_traces(folder)), list(marker_traces(folder))
    print(*(changes(tumours, seconds) for seconds in (5, 10, 20, 40, 80)), sep="\n")
    runs = (
        ("Tumours, first 40 s", tumours, 40, (0,)),
        ("Tumours, 40 s from later starts", tumours, 40, (40, 80, 120, 160)),
        ("Tumours, first 5 s", tumours, 5, (0,)),
        ("Chest markers, 40 s from several starts", markers, 40, (0, 40, 80, 120)),
    )
    for title, traces, seconds, starts in runs:
        for mm in (2.0, 1.0, 0.0):
            print(f"\n{title}; systematic and random errors of {mm:g} mm")
            summary = errors(traces, seconds, MarginSettings(systematic=mm, random=mm), starts)
            print(f"{'':14}" + "".join(f"{name:>14}" for name in summary["itv"]))
            for key, figures in summary.items():
                print(f"{key:14}" + "".join(f"{value:14.1f}" for value in figures.values()))


if __name__ == "__main__":
    main()
