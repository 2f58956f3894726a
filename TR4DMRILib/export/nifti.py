"""A NIfTI export: 4D files of the chosen frames, and 3D files of the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from TR4DMRILib.analysis.tumour.target_names import stem_of
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.export.content import Content
from TR4DMRILib.export.geometry import Regridder, axial_grid, covering
from TR4DMRILib.io.write import write_series, write_volume


def write_nifti(folder: Path, content: Content, progress: Progress) -> None:
    result, settings = content.result, content.settings

    def regridder(grid: Grid) -> Regridder:
        return Regridder(grid, axial_grid(grid) if settings.axial else grid)

    usual = regridder(result.reference.grid)

    def write_still(name: str, volume: Volume, regrid: Regridder = usual) -> None:
        write_volume(folder / f"{name}.nii.gz", Volume(regrid(volume), regrid.grid))

    def write_frames(name: str, frame: Callable[[int], Volume], regrid: Regridder, part: Progress) -> None:
        if content.frames:
            times = tuple(content.times_s[content.frame(number).place] for number in content.frames)
            series = Series(lambda index: regrid(frame(content.frames[index])), len(times), regrid.grid)
            series = replace(series, times_s=times) if content.has_seconds else series
            write_series(folder / f"{name}.nii.gz", series, progress=part)

    write_still(content.reference.stem, result.reference)
    for subject, image in content.mid_positions(progress.part(0, 0.1)):
        write_still(subject.stem, image)
    for subject, image in content.stills(progress.part(0, 0.7) if settings.planning else progress.part(0.1, 0.2)):
        write_still("projections/" * subject.is_projection + subject.stem, image, regridder(image.grid))
    for index, (name, series) in enumerate(content.series.items()):
        part = progress.part(0.7 if settings.planning else 0.2, 0.7).part(
            index / len(content.series), (index + 1) / len(content.series)
        )
        write_frames(name, series.__getitem__, regridder(series.grid), part)
    for target in progress.part(0.7, 0.8).over(content.targets, len(content.targets), "Writing targets"):
        place = f"targets/{target.stem}"
        write_still(f"{place}/gtv-reference", target.gtv)
        if settings.mid_position:
            write_still(f"{place}/gtv-mid-position", target.mid_position)
        for kind, structure in content.envelopes(target).items():
            write_still(f"{place}/{kind}", structure.mask)
            if content.body_shift:
                write_still(f"{place}/{kind}-reference", content.as_held(structure).mask)
        write_frames(f"{place}/gtv-frames", target.mask, usual, SILENT)
    for organ in content.organs:
        place = f"organs/{stem_of(organ.name)}"
        write_still(f"{place}/organ-reference", organ.mask)
        for kind, structure in content.organ_envelopes(organ).items():
            write_still(f"{place}/{kind}", structure.mask)
            if content.body_shift:
                write_still(f"{place}/{kind}-reference", content.as_held(structure).mask)
    if content.has_motion:
        for number in progress.part(0.8, 1).over(content.frames, len(content.frames), "Writing motion"):
            subject = content.frame(number)
            name = "-".join(filter(None, [subject.stem, subject.mark]))
            field = covering(result.motion(number), usual.grid, axial=settings.axial)
            write_volume(folder / "motion" / f"{name}.nii.gz", field)
