"""A DICOM export: one folder for each 3D image, with its structures and its motion."""

from __future__ import annotations

import importlib.util
import itertools
import math
from dataclasses import replace
from pathlib import Path

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.export.content import Content, Subject
from TR4DMRILib.export.deformation import write_deformation
from TR4DMRILib.export.dicom_images import Scale, WrittenSeries, write_images
from TR4DMRILib.export.dicom_study import DicomStudy, completed_source
from TR4DMRILib.export.geometry import Regridder, axial_grid, covering, slice_grid
from TR4DMRILib.export.rt.structure_set import write_rtstruct
from TR4DMRILib.io.disk import check_free_space

_HEADER_BYTES = 4096


def write_dicom(folder: Path, content: Content, progress: Progress) -> None:
    result, settings = content.result, content.settings
    texts = [text for target in content.targets for text in (target.name, *target.warnings)]
    texts += [text for organ in content.organs for text in (organ.name, *organ.warnings)]
    texts += [reason for frame in result.frames for reason in frame.reasons]
    texts += [kind.label for kind in result.schema.series.values()]
    study = DicomStudy(completed_source(result, settings), texts, content.times_s)
    if not study.source.get("PatientPosition"):
        content.warnings.append(
            "The patient position is unknown. If the planning system asks for it, state it and export again."
        )
    content.warnings += [
        f"{kind.label} is written as MR images, although it is {kind.modality}."
        for name, kind in result.schema.series.items()
        if name in content.series and kind.modality not in ("MR", "CT")
    ]
    still = _Writer(folder, content, study, result.reference.grid)
    writers = {name: _Writer(folder, content, study, series.grid) for name, series in content.series.items()}
    images_of_each = len(content.frames) + (3 if content.phases or settings.planning else 1)
    check_free_space(folder, 2 * still.bytes + images_of_each * sum(one.bytes for one in writers.values()))

    progress.update(0, "Writing the reference")
    reference = still.write(content.reference, result.reference)
    share = 0.3 if content.frames and content.series else 1.0
    for subject, image in content.mid_positions(progress.part(0, share / 2)):
        still.write(subject, image)
    for subject, image in content.stills(progress.part(0 if settings.planning else share / 2, share)):
        _Writer(folder, content, study, image.grid).write(subject, image)

    scales = {name: Scale.of(series[n] for n in content.frames) for name, series in content.series.items()}
    count = len(content.frames) * len(content.series)
    for name, number in progress.part(share, 1).over(
        itertools.product(writers, content.frames), count, "Writing frames"
    ):
        subject = content.frame(number, name)
        images = writers[name].write(subject, content.series[name][number], scales[name])
        if content.has_motion and name == next(iter(writers)):
            field = covering(result.motion(number), images.grid, axial=settings.axial)
            write_deformation(folder / subject.stem / "REG.dcm", study, subject, field, images, reference)
    content.warnings += study.warnings


class _Writer:
    """Writes images that lie on one grid, each with its structures."""

    def __init__(self, folder: Path, content: Content, study: DicomStudy, source: Grid) -> None:
        self._folder, self._content, self._study = folder, content, study
        self._grid = axial_grid(source) if content.settings.axial else slice_grid(source)
        self._image = Regridder(source, self._grid)
        masks = content.result.reference.grid
        self._mask = self._image if masks.matches(source) else Regridder(masks, self._grid)
        self.bytes = 2 * math.prod(self._grid.shape) + _HEADER_BYTES * self._grid.shape[0]

    def write(self, subject: Subject, image: Volume, scale: Scale | None = None) -> WrittenSeries:
        folder = self._folder / subject.stem
        folder.mkdir()
        scale = scale or Scale.of([image])
        images = write_images(
            folder, self._study, subject, self._image(image), self._grid, scale, self._content.result.record
        )
        structures = []
        for structure in self._content.structures(subject):
            mask = self._mask(structure.mask)
            if mask.any():
                structures.append(replace(structure, mask=Volume(mask, self._grid)))
            else:
                self._content.warnings.append(
                    f"{structure.name} has no voxel in {subject.stem}, and is left out there."
                )
        if structures:
            write_rtstruct(folder / "RTSTRUCT.dcm", self._study, subject, structures, images)
        if structures and not self._content.settings.planning:
            if importlib.util.find_spec("highdicom"):
                from TR4DMRILib.export.segmentation import write_segmentation

                write_segmentation(folder / "SEG.dcm", self._study, subject, structures, images)
            else:
                self._content.warnings.append("No DICOM SEG was written, since highdicom is not installed.")
        return images
