"""Writes [MS-NRBF] records by hand, as Elekta Unity nests them."""

import itertools
import struct

import numpy as np

HEADER = struct.pack("<Biiii", 0, 1, -1, 1, 0)
_PRIMITIVES = {bool: (1, "<?"), float: (6, "<d"), int: (9, "<q")}


def text(value):
    data, length = value.encode(), b""
    size = len(data)
    while size > 127:
        length, size = length + bytes([size & 127 | 128]), size >> 7
    return length + bytes([size]) + data


def serialised(root):
    """Dicts become classes and bytes arrays. Each is referred to where it belongs, and written afterwards."""
    numbers, waiting, out = itertools.count(2), [(1, root)], [HEADER, b"\x0c" + struct.pack("<i", 10**6) + text("DTO")]
    for number, value in waiting:
        if isinstance(value, bytes):
            out.append(struct.pack("<BiiB", 15, number, len(value), 2) + value)
            continue
        kinds = [_PRIMITIVES.get(type(member)) for member in value.values()]
        out.append(struct.pack("<Bi", 5, number) + text("Data") + struct.pack("<i", len(value)))
        out += [*(text(f"<{name}>k__BackingField") for name in value), bytes(0 if kind else 2 for kind in kinds)]
        out += [bytes(kind[0] for kind in kinds if kind), struct.pack("<i", 10**6)]
        for kind, member in zip(kinds, value.values(), strict=True):
            if kind is None:
                waiting.append((next(numbers), member))
            out.append(struct.pack(kind[1], member) if kind else struct.pack("<Bi", 9, waiting[-1][0]))
    return b"".join([*out, b"\x0b"])


def unity_bytes(pixels, grid, seconds, **changes):
    """``grid`` is (1, rows, columns)."""

    def point(values):
        return dict(zip("XYZ", map(float, values), strict=True))

    image = {
        "Dimension": {"Rows": grid.shape[1], "Columns": grid.shape[2], "Slices": 1},
        "VoxelSize": dict(zip(("XInmm", "YInmm", "ZInmm"), grid.spacing[::-1].tolist(), strict=True)),
        "Orientation": {"RowDirectionCosines": point(grid.axes[2]), "ColumnDirectionCosines": point(grid.axes[1])},
        "BytesPerVoxel": 2,
        "NoOfComponents": 1,
        "Origin": point(grid.origin),
        "Unsigned": True,
        "Data": np.asarray(pixels, "<u2").tobytes(),
        "Elapsed100NanosecondInterval": 39405566258050919 + round(seconds * 1e7),
    }
    return serialised({"TwoDSlicedata": image | changes})
