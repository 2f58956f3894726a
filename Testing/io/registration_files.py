"""One known rotation and shift from a CT to the MR, in the forms that clinics keep it in."""

import numpy as np
import SimpleITK as sitk
from pydicom.uid import SpatialRegistrationStorage
from scipy.spatial.transform import Rotation

from Testing.io.scanner_files import item

CT_SPACE = "1.2.3.4"
CT_TO_MR = np.eye(4)
CT_TO_MR[:3, :3] = Rotation.from_euler("xyz", (9, -6, 14), degrees=True).as_matrix()
CT_TO_MR[:3, 3] = (-95, 48, 240)
MR_TO_CT = np.linalg.inv(CT_TO_MR)


def moved(matrix, points):
    return np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3]


def itk_transform(matrix):
    return sitk.AffineTransform(matrix[:3, :3].ravel().tolist(), matrix[:3, 3].tolist())


def matrix_item(matrix):
    return item(FrameOfReferenceTransformationMatrix=[f"{value:.8f}" for value in matrix.ravel()])


def save_deformable(path, registered, *sources, **more):
    """Each source is a frame of reference, the UIDs of the images that it lists, and a field or None."""

    def source(frame, images, field):
        one = item(SourceFrameOfReferenceUID=frame)
        one.ReferencedImageSequence = [item(ReferencedSOPInstanceUID=uid) for uid in images]
        if field is not None:
            lattice = item(
                ImagePositionPatient=field.grid.origin.tolist(),
                ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
                GridDimensions=list(field.grid.shape[::-1]),
                GridResolution=field.grid.spacing[::-1].tolist(),
                VectorGridData=field.vectors.astype("<f4").tobytes(),
            )
            one.DeformableRegistrationGridSequence = [lattice]
        return one

    dataset = item(SOPClassUID="1.2.840.10008.5.1.4.1.1.66.3", Modality="REG", FrameOfReferenceUID=registered, **more)
    dataset.DeformableRegistrationSequence = [source(*each) for each in sources]
    dataset.save_as(path, implicit_vr=True)
    return path


def save_registration(path, registered, *sources):
    """Each source is a frame of reference, and then the matrices that lead from it to the registered one."""
    items = [
        item(
            FrameOfReferenceUID=frame,
            MatrixRegistrationSequence=[item(MatrixSequence=[matrix_item(matrix) for matrix in matrices])],
        )
        for frame, *matrices in ((registered, np.eye(4)), *sources)
    ]
    item(
        SOPClassUID=SpatialRegistrationStorage,
        Modality="REG",
        FrameOfReferenceUID=registered,
        RegistrationSequence=items,
    ).save_as(path, implicit_vr=True)
    return path
