"""The main job's simulated study, as files."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path

from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.io.write import write_series, write_volume
from TR4DMRILib.phantom.breathing import BreathState
from TR4DMRILib.phantom.hard.truth import write_truth
from TR4DMRILib.phantom.plan import write_plan
from TR4DMRILib.phantom.scans.linac import LinacStudy, write_planes
from TR4DMRILib.phantom.scans.study import Study
from TR4DMRILib.phantom.settings import PhantomSettings

_HARD_ONLY = ("hard", "heartbeat", "bowel")
_FRACTION_IMAGES = 32


def write_cine(folder: Path, settings: PhantomSettings, progress: Progress = SILENT) -> None:
    """``bh.nii.gz``, ``fb.nii.gz``, ``t2_1.nii.gz`` to ``t2_3.nii.gz``, and their truth in ``truth.json``.

    The hard study also has a folder ``truth``. With ``treatment`` there are the folders ``plan`` and ``fraction``.
    With ``dicom`` the images are in the folder ``scanner``.
    """
    study, split = Study(settings), 0.85 if settings.treatment else 1
    if settings.dicom:
        from TR4DMRILib.phantom.scans.scanner_export import ScannerExport

        export = ScannerExport(study)
        export.write_scans(folder / "scanner", progress.part(0, split))
        _write_truth(folder, study)
    else:
        write_study(folder, study, progress.part(0, split))
    if settings.treatment:
        progress.update(split, "Drawing the plan")
        if settings.dicom:
            export.write_plan(folder / "plan")
        else:
            write_plan(folder / "plan", study)
        (folder / "fraction").mkdir()
        later = LinacStudy(dataclasses.replace(settings, frames=_FRACTION_IMAGES))
        write_planes(folder / "fraction", later, progress.part(0.9, 1))


def write_study(folder: Path, study: Study, progress: Progress = SILENT) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    share = 20 / (20 + len(study.cine))
    progress.update(0, "Simulating the breath-hold")
    write_volume(folder / "bh.nii.gz", study.bh)
    progress.update(share / 3, "Simulating the T2 bins")
    for number, volume in enumerate(study.t2, start=1):
        write_volume(folder / f"t2_{number}.nii.gz", volume)
    write_series(folder / "fb.nii.gz", study.cine, progress=progress.part(share, 1))
    _write_truth(folder, study)


def _write_truth(folder: Path, study: Study) -> None:
    if study.settings.hard:
        write_truth(folder / "truth", study)

    def fields(record: BreathState | PhantomSettings) -> dict[str, object]:
        left_out = ("treatment", "dicom", *(() if study.settings.hard else _HARD_ONLY))
        return {name: value for name, value in dataclasses.asdict(record).items() if name not in left_out}

    def described(state: BreathState) -> dict[str, object]:
        return fields(state) | {"tumour_centres_mm": study.torso.tumour_centres(state).tolist()}

    settings = fields(study.settings)
    truth = {
        "settings": settings | {"trace": study.settings.trace and Path(study.settings.trace).name},
        "tumour_diameters_mm": [tumour.diameter_mm for tumour in study.torso.tumours],
        "bh": described(study.bh_state),
        "t2": [
            described(state) | {"misbinned_rows": rows}
            for state, rows in zip(study.t2_states, study.misbinned, strict=True)
        ],
        "frames": [
            {"time_s": time} | described(state)
            for time, state in zip(study.cine.times_s or (), study.states, strict=True)
        ],
    }
    (folder / "truth.json").write_text(json.dumps(truth, indent=1) + "\n", encoding="utf-8")
