"""The binary headers of NIfTI-1 and NIfTI-2, as far as TR4DMRI uses them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

# Each field: its type and offset in NIfTI-1, then in NIfTI-2.
_FIELDS = {
    "sizeof_hdr": ("i4", 0, "i4", 0),
    "dim": ("8i2", 40, "8i8", 16),
    "intent_code": ("i2", 68, "i4", 504),
    "datatype": ("i2", 70, "i2", 12),
    "bitpix": ("i2", 72, "i2", 14),
    "pixdim": ("8f4", 76, "8f8", 104),
    "vox_offset": ("f4", 108, "i8", 168),
    "scl_slope": ("f4", 112, "f8", 176),
    "scl_inter": ("f4", 116, "f8", 184),
    "xyzt_units": ("u1", 123, "i4", 500),
    "toffset": ("f4", 136, "f8", 216),
    "descrip": ("S80", 148, "S80", 240),
    "qform_code": ("i2", 252, "i4", 344),
    "sform_code": ("i2", 254, "i4", 348),
    "quatern": ("3f4", 256, "3f8", 352),
    "qoffset": ("3f4", 268, "3f8", 376),
    "srow": ("(3,4)f4", 280, "(3,4)f8", 400),
    "magic": ("S4", 344, "S4", 4),
}
NIFTI_1, NIFTI_2 = (
    np.dtype(
        {
            "names": list(_FIELDS),
            "formats": [field[column] for field in _FIELDS.values()],
            "offsets": [int(field[column + 1]) for field in _FIELDS.values()],
            "itemsize": size,
        }
    ).newbyteorder("<")
    for column, size in ((0, 348), (2, 540))
)

DATA_TYPES = {
    2: "u1",
    4: "i2",
    8: "i4",
    16: "f4",
    32: "c8",
    64: "f8",
    256: "i1",
    512: "u2",
    768: "u4",
    1024: "i8",
    1280: "u8",
    1792: "c16",
}
SCANNER_SPACE = 1
DISPLACEMENT_INTENT = 1006  # components are RAS
VECTOR_INTENT = 1007  # components are LPS, as ITK writes them
COMMENT_EXTENSION = 6
TIMES_COMMENT = b"TR4DMRI frame times in seconds:"


def parse_header(start: bytes) -> np.void | None:
    """The header at the start of a file, in whichever version and byte order it has."""
    for layout in (NIFTI_1, NIFTI_2):
        for ordered in (layout, layout.newbyteorder(">")):
            if len(start) >= layout.itemsize:
                header = np.frombuffer(start, ordered, 1)[0]
                if header["sizeof_hdr"] == layout.itemsize:
                    return header
    return None


def frame_interval(times_s: Sequence[float]) -> float:
    """The interval that puts no frame off by more than a tenth of it, or 0."""
    even, interval = np.linspace(times_s[0], times_s[-1], len(times_s), retstep=True)
    return float(interval) if np.abs(even - times_s).max() <= interval / 10 else 0.0


# These two spare `inspect` and `convert` the import of scipy.spatial, which takes longer than reading most series.
def rotation_of(vector: np.ndarray) -> np.ndarray:
    """The matrix of the unit quaternion whose vector part a header gives (Euler-Rodrigues formula)."""
    square = 1 - vector @ vector
    scalar, vector = (np.sqrt(square), vector) if square > 1e-7 else (0.0, vector / np.linalg.norm(vector))
    cross = np.cross(np.eye(3), vector)
    return np.eye(3) + 2 * scalar * cross + 2 * cross @ cross


def quaternion_of(rotation: np.ndarray) -> np.ndarray:
    """The vector part of the nearest unit quaternion, signed so that its scalar part is not negative."""
    products = np.empty((4, 4))
    products[:3, :3] = rotation + rotation.T - np.trace(rotation) * np.eye(3)
    products[3] = products[:, 3] = (*(rotation - rotation.T)[(2, 0, 1), (1, 2, 0)], np.trace(rotation))
    quaternion = np.linalg.eigh(products)[1][:, -1]
    return quaternion[:3] if quaternion[3] >= 0 else -quaternion[:3]
