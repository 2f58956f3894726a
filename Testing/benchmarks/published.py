"""The experiments of Nie 2020 and Li 2018 on our phantom at clinical size, for docs/validation/published.md."""

import argparse
import functools
import tempfile
from pathlib import Path

import numpy as np

import TR4DMRILib as tr
from Testing.benchmarks.quality.true_errors import dome_errors, dome_points
from TR4DMRILib.analysis.evaluation import compare_tumours
from TR4DMRILib.analysis.quality.inverse_consistency import inverse_consistency
from TR4DMRILib.analysis.seeding.growing import grow_region
from TR4DMRILib.anatomy.diaphragm import diaphragm_offsets
from TR4DMRILib.anatomy.domes import dome_columns
from TR4DMRILib.anatomy.outline import body_mask
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.parallel import single_threaded_blas
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.coarsening import coarsen
from TR4DMRILib.imaging.warp import warp
from TR4DMRILib.methods.reconstruct.cross_checks import registered_backwards
from TR4DMRILib.methods.reconstruct.inputs import Inputs
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.methods.reconstruct.steps import plan
from TR4DMRILib.methods.reconstruct.t2_preparation import prepare_t2
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.canvas import Label
from TR4DMRILib.phantom.hard.physique import TUMOUR_NAMES
from TR4DMRILib.phantom.scans.scanner import truncate_kspace
from TR4DMRILib.phantom.scans.study import Study
from TR4DMRILib.phantom.settings import PhantomSettings
from TR4DMRILib.registration.api import BetweenContrasts, register
from TR4DMRILib.registration.demons.engine import DemonsEngine, DemonsSettings

NIE_TABLE_1 = {  # centre (mm), volume ratio and Dice of the 20, 30 and 40 mm tumours; dome (mm)
    "T1→FB": ((0.8, 0.6, 0.4), (0.95, 0.98, 0.99), (0.89, 0.93, 0.94), 0.4),
    "T2→T1": ((1.2, 0.8, 0.8), (0.98, 1.00, 0.99), (0.89, 0.94, 0.94), 0.3),
    "A: T2→[T1→FB]": ((1.8, 0.7, 1.4), (0.90, 0.93, 0.97), (0.85, 0.94, 0.93), 0.7),
    "T2←T1": ((0.8, 0.4, 0.2), (1.00, 1.01, 1.01), (0.93, 0.96, 0.96), 0.2),
    "B: [T2←T1]→FB": ((1.5, 0.4, 0.5), (1.08, 1.05, 1.05), (0.87, 0.93, 0.93), 0.6),
}
EXHALE = BreathState()


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title, *cells):
    print(f"\n{title}\n")
    print_row(*cells)
    print("|" + "---|" * len(cells))


def agreement(study, image, tumour, state, size):
    """Centre error, volume ratio and Dice of the tumour as region growing finds it; NaN if it finds none."""
    try:
        mask = grow_region(image, study.torso.tumour_centres(state)[tumour]).mask
    except InputError:
        return np.nan, np.nan, np.nan
    found = compare_tumours(mask, study.torso.tumour_mask(tumour, image.grid, state, size))
    return found.centre_mm, found.volume_ratio, found.dice


def nie_table_1(seed):
    depths = 30 * np.cos(np.pi * np.arange(10) / 10) ** 2  # ten states of one breath, from full inhalation
    study = Study(PhantomSettings(seed=seed, frames=10), [[BreathState.held(depth)] for depth in depths])
    cine = study.cine.from_arrays([frame.array for frame in study.cine], study.cine_grid, study.cine.times_s)
    true_image = functools.cache(lambda state, contrast: study.torso.image(study.grid, state, contrast))

    def row(step, source, centres, ratios, dices, dome):
        triples = (" / ".join(f"{x:.{n}f}" for x in xs) for xs, n in ((centres, 1), (ratios, 2), (dices, 2)))
        print_row(step, source, *triples, f"{dome:.1f}")

    def ours(step, source, image, state, contrast, size):
        truth = true_image(state, contrast)
        domes = [
            np.nan if mm is None else abs(mm) for mm in diaphragm_offsets(truth, image, dome_columns(truth)).values()
        ]
        row(
            step,
            source,
            *zip(*(agreement(study, image, n, state, size) for n in range(3)), strict=True),
            np.mean(domes),
        )

    @functools.cache
    def inhaled(engine, method):
        settings = ReconstructSettings(engine=engine, method=method)
        return next(iter(plan(Inputs(study.bh, cine, study.t2, None, None, settings), settings).frames)).images

    prepared = prepare_t2(study.bh, study.t2)
    t2, t2_state = prepared.volume, study.t2_states[prepared.details["t2_bin"]["chosen"] - 1]
    head = "Step", "Source", "Centre (mm)", "Volume ratio", "Dice", "Dome (mm)"
    print_head("Nie 2020, Table 1: the 20 / 30 / 40 mm tumours", *head)
    for step, published in NIE_TABLE_1.items():
        row(step, "Nie", *published)
        if step == "T2→T1":
            ours("", "ours", warp(t2, register(t2, study.bh, BetweenContrasts(True)), study.grid), EXHALE, "t2", "t1")
        elif step == "T2←T1":
            ours("", "ours", warp(study.bh, register(study.bh, t2, BetweenContrasts())), t2_state, "t1", "t2")
        else:
            method, contrast = ("A", "t1") if step == "T1→FB" else (step[0], "t2")
            for size in ("t1", "t2") if method == "B" else ("t1",):
                for engine in ("demons", "fast"):
                    source = engine + (f", against the {size.upper()} size" if method == "B" else "")
                    ours("", source, inhaled(engine, method)[contrast], study.states[0], contrast, size)


class Extremes:
    """Li's test: a breath-hold at one extreme is registered to the other extreme, cut to 5 mm."""

    def __init__(self, seed, depth):
        inhale = BreathState(depth, 0.15 * depth)
        self.study = Study(PhantomSettings(seed=seed, frames=2), [[EXHALE], [inhale]])
        self.directions = ((EXHALE, inhale), (inhale, EXHALE))
        self.sharp = {EXHALE: self.study.bh, inhale: self.study.breath_hold(inhale)}

    def cut(self, state):
        grid = self.study.cine_grid
        return Volume(np.abs(truncate_kspace(self.sharp[state].array, grid.shape)), grid)

    def alignment(self, settings):
        """After each level, the share of the way that the domes have gone: the mean of two domes and two directions."""
        torso, shares = self.study.torso, []
        for held, state in self.directions:
            start, goal = (np.array([dome[:, 2].mean() for dome in dome_points(torso, s)]) for s in (held, state))
            fields = DemonsEngine(self.sharp[held], settings).levels(self.cut(state))
            shares.append([1 - dome_errors(field, torso, state, held) / (start - goal) for field in fields])
        return np.mean(shares, axis=(0, 2))


def li_figure_3(seed):
    head = (
        "Motion (mm)",
        "Original force",
        "With the pseudo force",
        "Original, to the stopping rule",
        "Pseudo, the same",
    )
    print_head("Li 2018, Figure 3: diaphragm alignment after 15 iterations at 8 / 4 / 2 mm", *head)
    for depth in range(20, 81, 10):
        extremes = Extremes(seed, depth)
        fixed = [
            extremes.alignment(DemonsSettings(pseudo_force=on, iterations=15, tolerance=0)) for on in (False, True)
        ]
        whole = [extremes.alignment(DemonsSettings(pseudo_force=on))[-1:] for on in (False, True)]
        print_row(depth, *(" / ".join(f"{share:.2f}" for share in shares) for shares in fixed + whole))


def li_tumour(seed):
    extremes = Extremes(seed, 60)
    study = extremes.study
    travel = np.linalg.norm(np.subtract(*(study.torso.tumour_centres(state)[1] for state in study.states)))
    head = "Case", "Centre (mm)", "Volume ratio", "Dice", "ICE, viscera (mm)", "ICE, wall (mm)"
    print_head(f"Li 2018, section 3.B: 60 mm at the diaphragm; our 30 mm tumour moves {travel:.0f} mm", *head)
    print_row("Li (ICE is from volunteers)", 1.3, 1.02, 0.84, 1.6, "")
    settings = ReconstructSettings(engine="demons")
    for kind in ("down-sampled", "simulated cine"):
        for name, (held, state) in zip(("Exhale to inhale", "Inhale to exhale"), extremes.directions, strict=True):
            bh = extremes.sharp[held]
            target = extremes.cut(state) if kind == "down-sampled" else study.cine[study.states.index(state)]
            field, back = DemonsEngine(bh).register(target), registered_backwards(bh, target, None, settings)
            body = Volume(study.torso.labels(target.grid, state).array != Label.AIR, target.grid)
            errors = inverse_consistency(field, back, study.torso.cavity(target.grid, state).array, body)
            centre, ratio, overlap = agreement(study, warp(bh, field), 1, state, "t1")
            cells = f"{centre:.1f}", f"{ratio:.2f}", f"{overlap:.2f}", *(f"{mm:.1f}" for mm in errors.values())
            print_row(f"{name}, {kind}", *cells)


def li_table_1(seed):
    """The hard torso breathes between 8 and 28 mm, and holds its breath at 0 and 50 mm, much as Li's volunteers did."""
    study = Study(PhantomSettings(seed=seed, hard=True, frames=2), [[BreathState.held(mm)] for mm in (8, 28)])
    cine = study.cine.from_arrays([frame.array for frame in study.cine], study.cine_grid, study.cine.times_s)
    holds = {"inhale": study.breath_hold(BreathState.held(50)), "exhale": study.bh}
    head = "Engine", "Breath-hold to frame", "Dome (mm)", "VIC", "ICE, viscera / wall (mm)", "VIC between", "CCC"
    print_head("Li 2018, Table I: before and after registration", *head, "Verdict")

    def likeness(image, frame):
        blurry = coarsen(image, frame.grid)
        domes = [abs(mm) for mm in diaphragm_offsets(blurry, frame, dome_columns(blurry)).values() if mm is not None]
        return np.mean(domes or np.nan), tr.vic(blurry.array, frame.array, body_mask(frame).array)

    for engine in ("demons", "fast"):
        with tempfile.TemporaryDirectory() as folder:
            options = {"engine": engine, "inverse_check": True, "second_opinion": False}
            results = [
                tr.reconstruct(holds[name], cine, bh2=second, out=Path(folder) / name, **options)
                for name, second in (("inhale", holds["exhale"]), ("exhale", None))
            ]
            for number, frame in enumerate(cine):
                made = [result.series("t1")[number] for result in results]
                between = tr.vic(*(coarsen(each, frame.grid).array for each in made), body_mask(frame).array)
                for (name, held), result, image in zip(holds.items(), results, made, strict=True):
                    domes, correlations = zip(likeness(held, frame), likeness(image, frame), strict=True)
                    record = result.frames[number]
                    print_row(
                        engine,
                        f"{name} to {('exhale', 'inhale')[number]}",
                        "{:.0f} to {:.1f}".format(*domes),
                        "{:.2f} to {:.2f}".format(*correlations),
                        "{ice_viscera_mm:.1f} / {ice_wall_mm:.1f}".format(**record.metrics),
                        *((f"{between:.2f}", f"{record.metrics['ccc']:.2f}") if name == "inhale" else ("", "")),
                        record.verdict,
                    )


def nie_table_4(seed):
    """Whole runs on the hard torso. Each tumour is grown on the T2 frames, as a user would."""
    study = Study(PhantomSettings(seed=seed, hard=True, frames=4), [[BreathState.held(mm)] for mm in (1, 8, 18, 30)])
    cine = study.cine.from_arrays([frame.array for frame in study.cine], study.cine_grid, study.cine.times_s)
    head = "Method", "Tumour", "Of the T1 volume", "Of the T2", "Grown on the T2 bin itself", "SSIM", "VIC"
    print_head("Nie 2020, Tables 3 and 4, by tumour", *head)
    for method in "AB":
        with tempfile.TemporaryDirectory() as folder:
            result = tr.reconstruct(study.bh, cine, study.t2, out=Path(folder) / "result", method=method)
            chosen = result.record["details"]["t2_bin"]["chosen"] - 1
            for number, centre in enumerate(study.torso.tumour_centres(study.bh_state)):
                name, masks = TUMOUR_NAMES[number], functools.partial(study.torso.tumour_mask, number)
                try:
                    target = tr.track(result, seed=centre, series="t2")
                except InputError as error:
                    print_row(method, name, error.cause)
                    continue
                ratios = (tr.volume_ratio(target.gtv, masks(study.grid, study.bh_state, size)) for size in ("t1", "t2"))
                found = target.record["t2_fidelity"]
                own = agreement(study, study.t2[chosen], number, study.t2_states[chosen], "t2")[1]
                print_row(method, name, *(f"{value:.2f}" for value in (*ratios, own, found["ssim"], found["vic"])))


def main():
    tables = {"nie": nie_table_1, "nie-likeness": nie_table_4}
    tables |= {"li-figure": li_figure_3, "li-tumour": li_tumour, "li-table": li_table_1}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, help="one table, in place of all")
    parser.add_argument("--seed", type=int, default=1, help="the phantom; the demons' sigma was chosen on seed 0")
    arguments = parser.parse_args()
    with single_threaded_blas():
        for name in [arguments.only] if arguments.only else tables:
            tables[name](arguments.seed)


if __name__ == "__main__":
    main()
