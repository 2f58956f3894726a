"""How often errors lie within the stated radius, and how often verdicts are right, on cases with known motion.

With --wrong, the cases after that flag are also reconstructed badly on purpose, in four ways.
"""

import argparse
import collections
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

from Testing.benchmarks.cases import PLACING_MM, Case
from TR4DMRILib.analysis.quality.checker import QualityChecker
from TR4DMRILib.core.parallel import ordered_map, single_threaded_blas
from TR4DMRILib.imaging.warp import sample
from TR4DMRILib.methods.reconstruct.inputs import Inputs
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.methods.reconstruct.steps import plan

WRONG_CAVITY_MM = 16


def wrong_runs(cavity):
    """Each run's name, its cavity and its settings."""
    yield "no sliding", None, {"sliding": False}
    yield "demons", None, {"engine": "demons"}
    depth, away = (ndimage.distance_transform_edt(side, cavity.grid.spacing) for side in (cavity.array, ~cavity.array))
    yield "cavity too small", cavity.with_array(depth > WRONG_CAVITY_MM), {}
    yield "cavity too large", cavity.with_array(away < WRONG_CAVITY_MM), {}


def judged(case, name, cavity, changes, tally):
    settings = ReconstructSettings(**changes)
    reconstruction = plan(Inputs(case.bh, case.cine, (), None, cavity, settings), settings)
    checker, metrics, errors, stated = QualityChecker(reconstruction), [], [], []
    for n, (frame, measured) in enumerate(ordered_map(checker.check, reconstruction.frames)):
        metrics.append(measured)
        errors.append(case.errors(n, frame.motion))
        stated.append({group: sample(frame.uncertainty, points[n]) for group, points in case.points.items()})
    verdicts = [record.verdict for record in checker.records(metrics)]
    for n in case.moved:
        count(case, errors[n], verdicts[n], tally[name == "default"])
    print(f"{case.folder.name}, {name}:", dict(collections.Counter(verdicts[n] for n in case.moved)))
    for group in case.held:
        error, radius = (np.array([rows[n][group] for n in case.moved]) for rows in (errors, stated))
        within = np.mean(error <= np.hypot(radius, PLACING_MM * case.is_real))
        worst = f", worst tumour {error.mean(axis=0).max():.2f}" if group == "tumours" else ""
        print(
            f"  {group:8} error {error.mean():.2f}{worst}; radius {np.median(radius):.1f}; {within:.1%} within it",
            flush=True,
        )
    return reconstruction.volumes.get("cavity")


def count(case, errors, verdict, tally):
    tumour = 0 if case.is_real else errors["tumours"].max()
    organ = max(mm.mean() for group, mm in errors.items() if group != "tumours")
    if tumour > 3:
        tally["a tumour over 3 mm out, yet pass"].append(verdict == "pass")
    if tumour > 10 or organ > 5:
        tally["a tumour over 10 mm or an organ over 5 mm out, yet no fail"].append(verdict != "fail")
    if np.concatenate(list(errors.values())).mean() < 2 if case.is_real else tumour < 1.5:
        tally["tumours within 1.5 mm or landmarks within 2 mm, yet no pass"].append(verdict != "pass")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--wrong", nargs="*", type=Path, default=[])
    arguments, started = parser.parse_args(), time.perf_counter()
    tally = {default: collections.defaultdict(list) for default in (True, False)}
    with single_threaded_blas():
        for folder in arguments.cases + arguments.wrong:
            case = Case(folder)
            cavity = judged(case, "default", None, {}, tally)
            for run in wrong_runs(cavity) if folder in arguments.wrong else ():
                judged(case, *run, tally)
    for default, rows in tally.items():
        for text, flags in rows.items():
            print(f"{'Default settings' if default else 'Wrong on purpose'}, {text}: {sum(flags)} of {len(flags)}")
    print(f"{time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
