"""The main job's study as a scanner exports it, and its plan as a planning system does: classic DICOM."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset
from pydicom.uid import ImplicitVRLittleEndian, MRImageStorage

from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.parallel import ordered_map
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.export.content import Structure, Subject
from TR4DMRILib.export.dicom_images import Scale, WrittenSeries, pixel_layout
from TR4DMRILib.export.dicom_study import DicomStudy, save, save_each
from TR4DMRILib.export.dicom_values import decimals, item, new_uid
from TR4DMRILib.export.rt.dose import rtdose
from TR4DMRILib.export.rt.structure_set import write_rtstruct
from TR4DMRILib.io.planning.dose import PlannedDose
from TR4DMRILib.phantom.plan import planned_dose, planned_structures
from TR4DMRILib.phantom.scans.study import Study

_GRADIENT_ECHO = {"ScanningSequence": "GR", "SequenceVariant": "SP", "RepetitionTime": 3.2, "EchoTime": 1.4}
_SPIN_ECHO = {"ScanningSequence": "SE", "SequenceVariant": "SK", "RepetitionTime": 3000, "EchoTime": 80}
_START = datetime.datetime(2000, 1, 1, 10)
_BETWEEN_SERIES = datetime.timedelta(minutes=2)
_COLOURS = ((230, 60, 60), (80, 170, 230), (120, 130, 240), (200, 130, 70), (230, 110, 190))


class ScannerExport:
    """Writes the series of one simulated patient, who has one study and one frame of reference."""

    def __init__(self, study: Study) -> None:
        self._study = study
        source = {
            "PatientName": "Phantom^Simulated",
            "PatientID": f"PHANTOM-{'H' * study.settings.hard}{study.settings.seed}",
            "StudyInstanceUID": new_uid(),
            "FrameOfReferenceUID": new_uid(),
            "StudyDate": f"{_START:%Y%m%d}",
            "StudyTime": f"{_START:%H%M%S}",
            "StudyID": "1",
            "StudyDescription": "Simulated, no real patient",
        }
        self._dicom = DicomStudy(source, ())
        self._written: list[WrittenSeries] = []

    def write_scans(self, folder: Path, progress: Progress) -> None:
        """A folder for each series: the breath-hold, the cine, and the T2 bins."""
        study = self._study
        progress.update(0, "Simulating the breath-hold")
        self._write(folder, "T1 breath-hold", [study.bh], study.grid, _GRADIENT_ECHO)
        frames = ordered_map(study.cine.__getitem__, range(len(study.cine)))
        frames = progress.part(0.1, 0.8).over(frames, len(study.cine), "Simulating the cine")
        timing = {"NumberOfTemporalPositions": len(study.cine)}
        self._write(folder, "T1 cine", frames, study.cine_grid, _GRADIENT_ECHO | timing)
        progress.update(0.8, "Simulating the T2 bins")
        for number, volume in enumerate(study.t2, start=1):
            self._write(folder, f"T2 bin {number}", [volume], study.grid, _SPIN_ECHO)

    def write_plan(self, folder: Path) -> None:
        """``RS.dcm`` and ``RD.dcm``, on the breath-hold that `write_scans` has written."""
        folder.mkdir()
        grid = self._study.grid
        masks = planned_structures(self._study, grid)
        structures = [
            Structure(name, "GTV" if name.startswith("GTV") else "ORGAN", Volume(mask, grid), colour, "Simulated")
            for (name, mask), colour in zip(masks.items(), _COLOURS, strict=True)
        ]
        write_rtstruct(folder / "RS.dcm", self._dicom, Subject("plan", "simulated plan"), structures, self._written[0])
        dose = planned_dose(self._study)
        dataset = rtdose(dose, PlannedDose(dose, "the plan"), self._dicom, "Simulated plan", "Drawn by a formula")
        save(dataset, folder / "RD.dcm", ImplicitVRLittleEndian)

    def _write(self, parent: Path, name: str, frames: Iterable[Volume], grid: Grid, scan: Mapping[str, Any]) -> None:
        number, scale = len(self._written) + 1, Scale(1.0, False, 1200.0)
        start = _START + number * _BETWEEN_SERIES
        (folder := parent / f"{number} {name}".replace(" ", "_")).mkdir(parents=True)
        dataset = self._dicom.new_series(MRImageStorage, "MR", name)
        dataset.update(_acquisition(number, start, scan))
        dataset.update(pixel_layout(grid, scale))
        uids: list[str] = []
        places = [decimals(grid.to_world((level, 0, 0))) for level in range(grid.shape[0])]
        for frame, volume in enumerate(frames):
            moment = start + datetime.timedelta(seconds=frame * self._study.settings.frame_interval)
            dataset.update(
                item(
                    AcquisitionNumber=frame + 1,
                    TemporalPositionIdentifier=frame + 1,
                    AcquisitionDate=f"{moment:%Y%m%d}",
                    AcquisitionTime=f"{moment:%H%M%S.%f}",
                )
            )
            files = []
            for place, pixels in zip(places, scale.pixels(np.asarray(volume.array, np.float32)), strict=True):
                uids.append(new_uid())
                own = [
                    DataElement("InstanceNumber", "IS", len(uids)),
                    DataElement("ImagePositionPatient", "DS", place),
                    DataElement("PixelData", "OW", pixels.tobytes()),
                ]
                files.append((folder / f"MR{len(uids):06}.dcm", uids[-1], own))
            save_each(dataset, files)
        self._written.append(WrittenSeries(grid, dataset.SeriesInstanceUID, tuple(uids)))


def _acquisition(number: int, start: datetime.datetime, scan: Mapping[str, Any]) -> Dataset:
    """The sequence's times only tell T1 from T2: the contrast is not calculated from them."""
    return item(
        ImageType=["ORIGINAL", "PRIMARY", "OTHER"],
        Manufacturer="Simulation",
        SeriesNumber=number,
        SeriesDate=f"{start:%Y%m%d}",
        SeriesTime=f"{start:%H%M%S}",
        PatientPosition="HFS",
        Laterality="",
        MRAcquisitionType="3D",
        ScanOptions="",
        EchoTrainLength=None,
        **scan,
    )
