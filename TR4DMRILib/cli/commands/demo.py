"""Simulate a patient, reconstruct T1 and T2, and print the errors against the truth."""

from __future__ import annotations

import argparse
from pathlib import Path

from TR4DMRILib.cli.outcome import print_outcome
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.phantom.settings import SIZES, PhantomSettings

_FRAMES = 16
_ANIMATION = "demo.gif"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("tr4dmri-demo"), metavar="DIR",
        help="folder for the study, the result and the animation (default: %(default)s)",
    )  # fmt: skip
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier demo")
    parser.add_argument("--size", choices=tuple(SIZES), default="clinical", help="of the phantom (default: clinical)")


def run(arguments: argparse.Namespace, progress: Progress) -> None:
    from TR4DMRILib.io.destination import check_destination
    from TR4DMRILib.io.publish import check_new_file
    from TR4DMRILib.methods.reconstruct.workflow import reconstruct
    from TR4DMRILib.phantom.files import write_phantom
    from TR4DMRILib.phantom.scans.study import Study
    from TR4DMRILib.phantom.scoring import score_result
    from TR4DMRILib.report.animation import write_animation

    folder, overwrite = arguments.out, arguments.overwrite
    settings = PhantomSettings(size=arguments.size, frames=_FRAMES)
    check_destination(folder / "result", overwrite)
    check_new_file(folder / _ANIMATION, overwrite)
    files = write_phantom(folder / "study", settings, overwrite=overwrite, progress=progress.part(0, 0.35))
    result = reconstruct(
        files / "bh.nii.gz", files / "fb.nii.gz", sorted(files.glob("t2_*.nii.gz")),
        out=folder / "result", overwrite=overwrite, progress=progress.part(0.35, 0.85),
    )  # fmt: skip
    study = Study(settings)
    scores = score_result(
        study, result, progress.part(0.85, 0.98).over(range(_FRAMES), _FRAMES, "Comparing with truth")
    )
    write_animation(result, folder / _ANIMATION, float(study.torso.tumour_centres(study.bh_state)[1:, 1].mean()))
    progress.update(1, "Done")

    print(f"Mean errors against the truth, over {_FRAMES} frames and three tumours:")
    for contrast in ("t1", "t2"):
        centre, dice, volume = (scores[f"{contrast}_{name}"] for name in ("centre_mm", "dice", "volume_ratio"))
        print(f"  {contrast.upper()} tumour: centre {centre:.2f} mm, Dice {dice:.3f}, volume ratio {volume:.3f}")
    print(f"  Field: lung {scores['lung_mm']:.2f} mm, liver {scores['liver_mm']:.2f} mm")
    print(f"Animation: {folder / _ANIMATION}")
    print_outcome(result)
