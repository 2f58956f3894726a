"""A small result whose images and motion are formulas, so that any reader's output can be checked at its own points."""

from unittest import mock

import numpy as np
from scipy.spatial.transform import Rotation

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.io.result.writer import ResultWriter
from TR4DMRILib.methods.track import track

CENTRE = np.array([-112.3, 31.7, 205.4])
TIMES_S = (0.0, 0.5, 1.0)
RECORDS = (("pass", ()), ("review", ("The diaphragm is 3 mm off.",)), ("fail", ("The field folds.",)))
_TURN = Rotation.from_euler("xyz", (21, -12, 33), degrees=True).as_matrix()
GRIDS = {
    "axial": Grid.centred((18, 27, 25), (3, 2, 2.25), CENTRE),
    "coronal, left-handed": Grid.centred((18, 27, 25), (3, 2, 2.25), CENTRE, [(0, -1, 0), (0, 0, -1), (1, 0, 0)]),
    "oblique": Grid.centred((18, 27, 25), (3, 2, 2.25), CENTRE, _TURN),
}
PATIENT = {
    "PatientName": "Müller^Jürgen=山田^太郎",
    "PatientID": "RT-0042",
    "PatientBirthDate": "19600229",
    "PatientSex": "M",
    "PatientPosition": "HFS",
    "StudyInstanceUID": "1.2.826.0.1.3680043.8.498.1",
    "StudyDate": "20240305",
    "StudyTime": "101500.25",
    "StudyID": "7",
    "FrameOfReferenceUID": "1.2.826.0.1.3680043.8.498.2",
}


def anatomy(points):
    """Nothing in it is symmetric, so a flip or a swap of axes shows."""
    offsets = np.asarray(points, float) - CENTRE
    blob = np.exp(-(((offsets - (6, -4, 3)) / (12, 15, 18)) ** 2).sum(axis=-1))
    return 400 + offsets @ (1.0, 2.0, -3.0) + 600 * blob


def displacement(points, frame):
    offsets = np.asarray(points, float) - CENTRE
    return frame * (np.array([0.5, -1.0, 2.0]) + 0.02 * offsets[..., [2, 0, 1]])


def frame_values(points, frame):
    return anatomy(points + displacement(points, frame))


def tumour(points):
    """A hollow ball with an island inside, and another beside it."""
    offsets = np.asarray(points, float) - CENTRE
    distance = np.linalg.norm(offsets - (1, 2, 0), axis=-1)
    return ((distance < 15) & (distance > 8)) | (distance < 4) | (np.linalg.norm(offsets - (-14, -13, 8), axis=-1) < 4)


def make_result(out, grid=GRIDS["axial"], dicom=PATIENT, targets=("GTV",), gain=1.0):
    points = grid.points()
    coarse = grid.with_spacing(6)

    def volume(values):
        return Volume((gain * values).astype(np.float32), grid)

    def frame(number):
        t1 = frame_values(points, number)
        motion = Field(displacement(coarse.points(), number), coarse)
        return Frame({"t1": volume(t1), "t2": volume(2000 - t1)}, motion)

    inputs = {"bh": Source(dicom=dicom)}
    with ResultWriter(out) as writer:
        writer.begin(Reconstruction("reconstruct", Settings(), volume(anatomy(points)), TIMES_S, (), inputs))
        for number, time_s in enumerate(TIMES_S):
            writer.add(frame(number), FrameRecord(time_s, *RECORDS[number]))
        result = writer.commit()
    for name in targets:
        with mock.patch("TR4DMRILib.methods.track.write_report"):
            track(result, mask=Volume(tumour(points), grid), name=name)
    return result
