"""The slices method against the phantom's truth, by number of dynamics. Scans and results in FOLDER are reused."""

import argparse
from pathlib import Path

from Testing.benchmarks.slices.speed import reconstruct, simulated
from Testing.benchmarks.slices.truth import PLACES, image_errors, motion_kept, position_errors
from TR4DMRILib.analysis.edge_width import skin_edge_width
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.result.reader import Result
from TR4DMRILib.phantom.scans.slices import SliceStudy
from TR4DMRILib.phantom.settings import PhantomSettings


def show(title, names, values):
    print(f"  {title}:", ", ".join(f"{name} {value:.2f}" for name, value in zip(names, values, strict=True)))


def score(result, study, scan, dynamics):
    state = study.mid_state(dynamics)
    stacks = [read_series(scan / f"{name}.nii").select(range(dynamics)) for name in study.orientations]
    show("mid-position error (mm)", PLACES, position_errors(result.reference, study.torso, state))
    show("against the whole scan's truth", PLACES, position_errors(result.reference, study.torso, study.mid_state()))
    show("motion kept", PLACES, motion_kept(result, study))
    widths = dict(result.record["details"]["edge_width_mm"])
    widths["super_resolved in its own voxels"] = skin_edge_width(result.reference, stacks[1].grid.centre)
    show("edge width (mm)", widths, widths.values())
    errors = image_errors(result, study.torso, state, stacks)
    show("RMS error", errors, errors.values())
    print("  verdicts:", *(frame.verdict for frame in result.frames), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--dynamics", type=int, nargs="+", default=[10, 30])
    parser.add_argument("--voxel-mm", type=float, default=1.0)
    given = parser.parse_args()
    scan = simulated(given.folder, given.seed)
    for dynamics in given.dynamics:
        out = given.folder / f"result-{given.seed}-{dynamics}-{given.voxel_mm:g}mm"
        if not out.exists():
            reconstruct(scan, out, f"--dynamics={dynamics}", f"--voxel-mm={given.voxel_mm}")
        print(f"seed {given.seed}, {dynamics} dynamics, {given.voxel_mm:g} mm")
        score(Result(out), SliceStudy(PhantomSettings(seed=given.seed)), scan, dynamics)
