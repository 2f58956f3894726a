"""The fast engine beside the baseline, elastix and plastimatch, on the same frames of the clinical phantom.

The peers take so long that they get one frame of each study: the upper quartile by distance from the breath-hold.
Each runs at three settings, without and with the true cavity.
"""

import argparse
import collections
import functools
import time

import numpy as np

from Testing.benchmarks.peer_rows import add_peer_options, peer_rows
from Testing.benchmarks.studies import add_scratch, study_on_disk
from TR4DMRILib.core.parallel import single_threaded_blas
from TR4DMRILib.methods.reconstruct.inputs import Inputs
from TR4DMRILib.methods.reconstruct.settings import ReconstructSettings
from TR4DMRILib.methods.reconstruct.steps import plan
from TR4DMRILib.phantom.scoring import mean_scores, score_field, score_t2
from TR4DMRILib.phantom.settings import PhantomSettings

CASES = {
    "30 mm, breath-hold at exhale": {"amplitude": 30, "bh_depth": 0},
    "60 mm, breath-hold at 80 mm of inhale": {"amplitude": 60, "bh_depth": 80},
}


def ours(study, with_t2):
    """Scores of every frame. The time is of T1 alone, with the warp and a share of the setting up."""
    settings = ReconstructSettings()
    with single_threaded_blas():
        start = time.perf_counter()
        fields = [
            frame.motion for frame in plan(Inputs(study.bh, study.cine, (), None, None, settings), settings).frames
        ]
        seconds = (time.perf_counter() - start) / len(fields)
        scores = [score_field(study, n, field) | {"seconds": seconds} for n, field in enumerate(fields)]
        if with_t2:
            for n, frame in enumerate(
                plan(Inputs(study.bh, study.cine, study.t2, None, None, settings), settings).frames
            ):
                scores[n] |= score_t2(study, n, frame.images["t2"])
    return scores


def scored(study, fields):
    return mean_scores(score_field(study, frame, field) for frame, field in fields.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 7])
    parser.add_argument("--frames", type=int, default=24)
    parser.add_argument("--cases", type=int, nargs="+", choices=(30, 60), default=(30, 60), help="by mm of motion")
    add_peer_options(parser)
    add_scratch(parser)
    arguments = parser.parse_args()
    for case, breathing in CASES.items():
        if breathing["amplitude"] not in arguments.cases:
            continue
        rows = collections.defaultdict(list)
        for seed in arguments.seeds:
            study, _ = study_on_disk(
                arguments.scratch, PhantomSettings(seed=seed, frames=arguments.frames, **breathing)
            )
            order = np.argsort([abs(state.diaphragm_mm - study.bh_state.diaphragm_mm) for state in study.states])
            chosen = [int(order[3 * len(order) // 4])]
            if "ours" in arguments.rows:
                scores = ours(study, with_t2=not breathing["bh_depth"])
                rows[f"TR4DMRI, seed {seed}, all frames"] = scores
                rows["TR4DMRI, all frames"] += scores
                rows["TR4DMRI, the peers' frames"] += [scores[n] for n in chosen]
            cavity, score = study.torso.cavity(study.grid, study.bh_state), functools.partial(scored, study)
            for label, row in peer_rows(study.bh, study.cine, chosen, cavity, score, arguments):
                rows[label].append(row)
        print(case)
        for name, scores in sorted(rows.items()):
            print(
                f"  {name:32}",
                *(f"{key} {value:.3f}" for key, value in sorted(mean_scores(scores).items())),
                flush=True,
            )


if __name__ == "__main__":
    main()
