"""A pretend scanner: writes an array as classic or enhanced DICOM with pydicom, for the reader to find again."""

import numpy as np
import pydicom
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import EnhancedMRImageStorage, ExplicitVRLittleEndian, MRImageStorage
from scipy.spatial.transform import Rotation

from TR4DMRILib.core.grid import Grid

START_S = 10 * 3600


def oblique_grid(shape=(4, 5, 6), spacing=(3, 2, 1.5), turn=(0.3, -0.2, 0.4)):
    """Its slices advance along row x column, as the reader's do."""
    return Grid.centred(shape, spacing, (10, -20, 30), Rotation.from_rotvec(turn).apply(np.eye(3)[::-1]))


def voxels(frames, grid, seed=0):
    return np.random.default_rng(seed).integers(1, 4000, (frames, *grid.shape), dtype=np.uint16)


def clock(seconds):
    seconds %= 86400
    return f"{seconds // 3600:02.0f}{seconds % 3600 // 60:02.0f}{seconds % 60:09.6f}"


def decimals(values):
    return [f"{value:.6f}" for value in values]


def item(**attributes):
    dataset = Dataset()
    dataset.update(attributes)
    return dataset


def _image(pixels, storage, number, serial, attributes):
    image = item(
        SOPClassUID=storage,
        SOPInstanceUID=f"2.25.{number + 1}.{serial}",
        Modality="MR",
        PatientName="Test^Phantom",
        PatientID="P1",
        StudyInstanceUID="2.25.1000",
        SeriesInstanceUID=f"2.25.1000.{number}",
        FrameOfReferenceUID="2.25.2000",
        SeriesNumber=number,
        InstanceNumber=serial,
        ImageType=["ORIGINAL", "PRIMARY", "M"],
        Rows=pixels.shape[-2],
        Columns=pixels.shape[-1],
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        BitsAllocated=16,
        BitsStored=16,
        HighBit=15,
        PixelRepresentation=int(pixels.dtype.kind == "i"),
    )
    image.add_new("PixelData", "OW", pixels.tobytes())
    image.update(attributes)
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    return image


def by_acquisition_time(frame, level):
    return {"AcquisitionTime": clock(START_S + 0.5 * frame)}


def classic(array, grid, *, number=1, timing=by_acquisition_time, first_serial=1, **attributes):
    """One dataset for each (frame, level). ``timing`` gives a slice's own attributes."""
    common = {
        "ImageOrientationPatient": decimals([*grid.axes[2], *grid.axes[1]]),
        "PixelSpacing": decimals(grid.spacing[1:]),
        "SliceThickness": f"{grid.spacing[0]:g}",
        "EchoTime": 2,
    }
    images = {}
    for serial, (frame, level) in enumerate(np.ndindex(array.shape[:2]), start=first_serial):
        own = {"ImagePositionPatient": decimals(grid.to_world((level, 0, 0)))} | timing(frame, level)
        images[frame, level] = _image(array[frame, level], MRImageStorage, number, serial, common | attributes | own)
    return images


def enhanced(array, grid, *, order=None, slopes=None, number=1):
    """One dataset, with its (frame, level) pairs in the given order and a slope for each."""
    order = order or list(np.ndindex(array.shape[:2]))
    frames = [
        item(
            FrameContentSequence=[
                item(TemporalPositionIndex=frame + 1, FrameAcquisitionDateTime=f"20260101{clock(START_S + frame / 2)}")
            ],
            PlanePositionSequence=[item(ImagePositionPatient=decimals(grid.to_world((level, 0, 0))))],
            PixelValueTransformationSequence=[
                item(RescaleSlope=1 if slopes is None else int(slopes[frame, level]), RescaleIntercept=0)
            ],
        )
        for frame, level in order
    ]
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=decimals([*grid.axes[2], *grid.axes[1]]))],
        PixelMeasuresSequence=[item(PixelSpacing=decimals(grid.spacing[1:]), SliceThickness=f"{grid.spacing[0]:g}")],
    )
    attributes = {
        "NumberOfFrames": len(order),
        "SharedFunctionalGroupsSequence": [shared],
        "PerFrameFunctionalGroupsSequence": frames,
    }
    return _image(np.array([array[place] for place in order]), EnhancedMRImageStorage, number, 1, attributes)


def save(folder, images):
    """Write datasets under names that have no extension, and return the paths."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for image in images.values() if isinstance(images, dict) else images:
        paths.append(folder / f"IM_{image.SOPInstanceUID.replace('.', '_')}")
        pydicom.dcmwrite(paths[-1], image, enforce_file_format=True)
    return paths


def frames_of(series):
    return np.array([frame.array for frame in series])
