"""Structure sets as a planning system might write them."""

import numpy as np
from pydicom.uid import RTStructureSetStorage

from Testing.io.scanner_files import item
from TR4DMRILib.io.dicom.structures import read_structures

SPACE = "1.2.3.4"


def masks_in(path, grid):
    return {name: structure.region(grid).on(grid) for name, structure in read_structures(path).items()}


def ball_contours(centre, radius, heights):
    """A ball, contoured on each of the axial planes that cuts it."""
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    heights = [height for height in heights if abs(height - centre[2]) < radius]
    return [(*centre[:2], height) + np.sqrt(radius**2 - (height - centre[2]) ** 2) * ring for height in heights]


def save_rtstruct(path, *rois, undefined_lengths=False, space=SPACE, image_class=None, **more):
    """Each ROI is a name and its contours. A contour is its points, or a tuple of its type and its points."""

    def contour(points):
        kind = "POINT" if len(points) == 1 else "CLOSED_PLANAR"
        kind, points = points if isinstance(points, tuple) and isinstance(points[0], str) else (kind, points)
        values = [f"{value:.2f}" for value in np.ravel(points)]
        images = [item(ReferencedSOPClassUID=image_class, ReferencedSOPInstanceUID="1.2.9")] if image_class else []
        return item(
            ContourGeometricType=kind,
            NumberOfContourPoints=len(points),
            ContourData=values,
            ContourImageSequence=images,
        )

    dataset = item(
        SOPClassUID=RTStructureSetStorage,
        Modality="RTSTRUCT",
        StructureSetROISequence=[
            item(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=space)
            for number, (name, _) in enumerate(rois)
        ],
        ROIContourSequence=[
            item(ReferencedROINumber=number, ContourSequence=[contour(points) for points in polygons])
            for number, (_, polygons) in enumerate(rois)
        ][::-1],
        **more,
    )
    for element in dataset.iterall():
        element.is_undefined_length = undefined_lengths and element.VR == "SQ"
    dataset.save_as(path, implicit_vr=True)
    return path
