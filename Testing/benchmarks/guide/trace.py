"""The radius of guide --trace, on real tumours and their external surrogates.

A stretch of a recording teaches the relation in each of three ways, and the surrogate then gives all that follows.
The radius is fitted to hold 95% of those errors, and each recording is also scored with a fit to the others alone.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

from Testing.benchmarks.studies import add_scratch
from TR4DMRILib.breathing.cycles import find_cycles, phase_of
from TR4DMRILib.io.trace import open_trace
from TR4DMRILib.methods.guide import by_trace
from TR4DMRILib.methods.guide.relation import Breaths, Relation

SOURCE_S, STARTS_S, PHASES = 40, (5, 45, 85), 10
WAYS = ("frames and their trace", "phases and their trace", "phases alone")


def breaths_of(times, surrogate, scratch):
    """As a user's file would be read: from its own first sample, its own exhale level and its own polarity."""
    np.savetxt(scratch, np.column_stack([times, surrogate]), delimiter=",", header="time_s,belt", comments="")
    trace = open_trace(scratch)
    return Breaths(trace.times_s, trace.heights)


def trials(path, scratch):
    """For each way and start: the errors, the source's breath in mm, and how far each moment lies beyond it."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    table = table[np.diff(table["time_s"], prepend=-1) > 0]  # one recording ends out of order
    times, places = table["time_s"], np.column_stack([table[f"{axis}_mm"] for axis in ("lr", "si", "ap")])
    for way, start in itertools.product(WAYS, STARTS_S):
        early, late = (times >= start) & (times < start + SOURCE_S), times >= start + SOURCE_S
        before, after = (breaths_of(times[part], table["surrogate"][part], scratch) for part in (early, late))
        frames, when = places[early], times[early] - times[early][0]
        if way != WAYS[0]:
            phases = phase_of(when, find_cycles(when, before.at(when)[:, 1]))
            bins = np.round(phases * PHASES) % PHASES
            frames, when = np.array([frames[bins == n].mean(axis=0) for n in range(PHASES)]), np.arange(PHASES)
        weights, sizes, modes = np.linalg.svd(frames - frames.mean(axis=0), full_matrices=False)
        heights = before.at(when)[:, 1] if way == WAYS[0] else -np.cos(2 * np.pi * when / PHASES)
        sign = np.sign(weights[:, 0] @ heights)
        weights, modes = sign * weights, sign * sizes[:, None] * modes
        if way == WAYS[0]:
            relation = Relation.learnt(before, when, weights)
        else:
            relation = Relation.by_usual_breath(before if way == WAYS[1] else after, when, weights, cyclic=True)
        found, known = after.at(times[late] - times[late][0]) @ relation.matrix, weights[:, 0]
        errors = np.linalg.norm(frames.mean(axis=0) + found @ modes - places[late], axis=1)
        beyond = np.abs(found[:, 0] - np.clip(found[:, 0], known.min(), known.max())) / np.ptp(known)
        yield way, errors, np.ptp(known) * sizes[0], beyond


def radii(trial, drift, of_breath, of_excess):
    return np.hypot(drift, trial[2] * np.hypot(of_breath, of_excess * trial[3]))


def within(chosen, sizes):
    return np.mean([np.mean(trial[1] <= radii(trial, *sizes)) for trial in chosen])


def fitted(chosen):
    """The sizes with the least quantile loss at 95%."""

    def loss(sizes):
        misses = (trial[1][::5] - radii(trial, *sizes)[::5] for trial in chosen)
        return sum(np.mean(np.maximum(0.95 * miss, -0.05 * miss)) for miss in misses)

    return min(itertools.product(np.arange(1, 6.1, 0.5), np.arange(0, 0.6, 0.05), [by_trace.OF_EXCESS]), key=loss)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data/breathing/tumours"))
    add_scratch(parser)
    arguments = parser.parse_args()
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    found = {p.stem: list(trials(p, arguments.scratch / "belt.csv")) for p in sorted(arguments.folder.glob("*.csv"))}
    every, used = list(itertools.chain(*found.values())), (by_trace.DRIFT_MM, by_trace.OF_BREATH, by_trace.OF_EXCESS)
    print("Fitted: {:.1f} mm and {:.2f} of the breath. In use:".format(*fitted(every)), *used[:2])
    for way in WAYS:
        own = [trial for trial in every if trial[0] == way]
        error, radius = (np.mean([part(t).mean() for t in own]) for part in (lambda t: t[1], lambda t: radii(t, *used)))
        print(f"{way}: mean error {error:.1f} mm, radius {radius:.1f} mm, {within(own, used):.1%} within it")
    unseen = []
    for name, own in found.items():
        unseen.append(within(own, fitted([t for other, each in found.items() if other != name for t in each])))
        error, breath = np.mean([(trial[1].mean(), trial[2]) for trial in own], axis=0)
        print(
            f"{name}: breath {breath:.0f} mm, error {error:.1f} mm, {within(own, used):.1%} ({unseen[-1]:.1%} unseen)"
        )
    print(f"All: {within(every, used):.1%} within the radius; each left out of the fit {np.mean(unseen):.1%}")


if __name__ == "__main__":
    main()
