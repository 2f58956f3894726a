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
