"""Tracking against the phantom's truth, from one seed point in each tumour, over several anatomies."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from TR4DMRILib.analysis.metrics import dice, volume_ml
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.methods.reconstruct.workflow import reconstruct
from TR4DMRILib.methods.track import track
from TR4DMRILib.phantom.scans.study import PhantomSettings, Study

COLUMNS = ("centre mm", "worst mm", "GTV %", "ITV Dice", "amplitude mm", "missed %", "true %")


def score(study, result, tumour, contrast):
    torso, grid = study.torso, result.reference.grid
    radius = torso.tumours[tumour].radius_mm(contrast)
    # Nobody clicks on the exact centre: the seed is half a radius from it.
    away = np.random.default_rng([study.settings.seed, tumour]).normal(size=3)
    seed = torso.tumour_centres(study.bh_state)[tumour] + radius / 2 * away / np.linalg.norm(away)
    target = track(result, seed=seed, series=contrast, name=f"{contrast} {tumour}")

    truth = np.array([torso.tumour_centres(state)[tumour] for state in study.states])
    errors = np.linalg.norm(target.path_mm - truth, axis=1)
    itv = np.zeros(grid.shape, bool)
    for state in study.states:
        itv |= torso.tumour_mask(tumour, grid, state, contrast).array
    breaths = [slice(each["first_frame"], each["last_frame"] + 1) for each in target.statistics["breaths"]]
    amplitudes = [np.ptp(target.path_mm[frames, 2]) - np.ptp(truth[frames, 2]) for frames in breaths]
    single = target.statistics["single_breath_itv"]
    return (
        errors.mean(),
        errors.max(),
        100 * (volume_ml(target.gtv) / (4 / 3 * np.pi * radius**3 / 1000) - 1),
        dice(target.itv, Volume(itv, grid)),
        np.mean(np.abs(amplitudes)),
        100 * single["missed_share"]["mean"],
        100 * np.mean([_from_path(truth, truth[frames]) > single["tolerance_mm"] for frames in breaths]),
    )


def _from_path(points, corners):
    """Each point's distance from the chords between the corners, which is how far a rigid ball leaves its ITV."""
    shares = np.linspace(0, 1, 101)[:, None, None, None]
    chords = (shares * corners[:, None] + (1 - shares) * corners).reshape(-1, 3)
    return np.linalg.norm(points[:, None] - chords, axis=-1).min(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--frames", type=int, default=80)
    arguments = parser.parse_args()
    print(f"{'':24}" + "".join(f"{column:>14}" for column in COLUMNS))
    scores = {"t1": [], "t2": []}
    for seed in arguments.seeds:
        study = Study(PhantomSettings(seed=seed, frames=arguments.frames))
        with tempfile.TemporaryDirectory() as folder:
            result = reconstruct(study.bh, study.cine, study.t2, out=Path(folder) / "result")
            for contrast, rows in scores.items():
                for number, tumour in enumerate(study.torso.tumours):
                    rows.append(score(study, result, number, contrast))
                    _print_row(f"seed {seed}, {contrast}, {2 * tumour.radius_mm(contrast):.0f} mm", rows[-1])
    for contrast, rows in scores.items():
        _print_row(f"{contrast}, mean size", np.mean(np.abs(rows), axis=0))
    print("Targets: centre within 0.6 mm, GTV within 8%, ITV Dice at least 0.93.")


def _print_row(label, values):
    print(f"{label:24}" + "".join(f"{value:14.3f}" for value in values), flush=True)


if __name__ == "__main__":
    main()
