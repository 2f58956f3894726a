import contextlib
import struct
import tracemalloc

import numpy as np
import pydicom
import pytest

import TR4DMRILib as tr
from Testing.io.cine.unity_files import HEADER, serialised, text, unity_bytes
from Testing.io.scanner_files import oblique_grid, voxels
from TR4DMRILib.io.cine import nrbf
from TR4DMRILib.io.cine.planes import open_cine
from TR4DMRILib.io.cine.unity import read_unity_file

GRID = oblique_grid((1, 5, 6), (5, 1.5, 1.25))
PIXELS = voxels(1, GRID)[0]


def test_real_files_agree_with_their_conversion_to_dicom(shared_data):
    folder = shared_data / "mr-linac/unity-files"
    for path in sorted(folder.glob("*.bin")):
        image, peer = tr.read_volume(path), pydicom.dcmread(path.with_suffix(".dcm"))
        assert np.array_equal(image.array[0], peer.pixel_array)
        assert image.grid.origin == pytest.approx(list(peer.ImagePositionPatient))
        assert image.grid.axes[:0:-1].ravel() == pytest.approx(list(peer.ImageOrientationPatient))
        assert image.grid.spacing == pytest.approx([peer.SliceThickness, *peer.PixelSpacing])
    cine = open_cine([folder])
    assert [int(np.abs(cine[n].grid.axes[0]).argmax()) for n in range(3)] == [0, 2, 1]
    assert cine.times_s == pytest.approx((0, 44.6, 74.5), abs=0.2)  # when the files say that they were received


def test_an_oblong_oblique_image_comes_back(tmp_path):
    (tmp_path / "a.BIN").write_bytes(unity_bytes(PIXELS, GRID, 0))
    image = tr.read_volume(tmp_path / "a.BIN")
    assert np.array_equal(image.array, PIXELS)
    assert image.grid.matches(GRID)


def test_every_kind_of_array_and_value_is_plain_data():
    def array(number, kind, count, rest):
        return struct.pack("<Bii", kind, number, count) + rest

    items = [
        b"\x06" + struct.pack("<i", 2) + text("é" * 100),
        b"\x08\x03" + "€".encode(),
        b"\x08\x05" + text("1.50"),
        b"\x0d\x02",
        array(3, 15, 2, b"\x07" + struct.pack("<hh", -1, 2)),
        struct.pack("<BiBiiiii", 7, 4, 5, 2, 1, 2, 7, 7) + b"\x00\x0b" + struct.pack("<ff", 0.5, 2),
        array(5, 17, 2, struct.pack("<BiB", 9, 2, 10)),
        struct.pack("<Bi", 4, 6) + text("System.Evil") + struct.pack("<i", 1) + text("a") + b"\x00\x02\x07",
        struct.pack("<BiiB", 1, 7, 6, 8),
        struct.pack("<Bi", 9, 1),
    ]
    root = nrbf.parse(HEADER + array(1, 16, 11, b"".join(items)) + b"\x0b")
    assert root[:5] == ["é" * 100, "€", "1.50", None, None]
    assert [root[5].tolist(), root[6].tolist()] == [[-1, 2], [0.5, 2]]
    assert root[7:10] == [["é" * 100, None], {"a": 7}, {"a": 8}]
    assert root[10] is root


@pytest.mark.parametrize(
    ("records", "words"),
    [
        (b"".join(struct.pack("<Bii", 16, n, 1) for n in range(1, 5000)), "nests objects deeper"),
        (struct.pack("<BiiBi", 16, 1, 2**31 - 1, 14, 2**31 - 1), "more than the limit"),
        (struct.pack("<BiiB", 15, 1, 2**31 - 1, 6), "ends too early"),
        (struct.pack("<BiBi", 7, 1, 2, 3) + struct.pack("<i", 2**31 - 1) * 3 + b"\x02", "more than the limit"),
        (struct.pack("<Bii", 16, 1, -1), "negative length"),
        (struct.pack("<BiiBi", 16, 1, 1, 9, 5) + b"\x0b", "does not hold"),
        (b"\x15", "not plain data"),
        (b"\x06\x01\0\0\0" + b"\xff" * 6, "length is damaged"),
    ],
    ids=range(8),
)
def test_limits_hold_before_memory_is_taken(records, words):
    tracemalloc.start()
    with pytest.raises(nrbf.NrbfError, match=words):
        nrbf.parse(HEADER + records)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (serialised({"Other": 1}), "no image of Elekta Unity"),
        (unity_bytes(PIXELS, GRID, 0, Data=b"12"), "2 bytes for 6 x 5 pixels"),
        (unity_bytes(PIXELS, GRID, 0, Origin=dict.fromkeys("XYZ", float("nan"))), "damaged Origin"),
        (unity_bytes(PIXELS, GRID, 0, NoOfComponents=3), "one slice of grey values"),
        (HEADER + bytes(nrbf.MOST_BYTES), "larger than the limit"),
    ],
    ids=range(5),
)
def test_a_file_that_is_no_sound_image_is_refused_by_name(tmp_path, data, words):
    (tmp_path / "a.bin").write_bytes(data)
    with pytest.raises(tr.InputError, match=f"a.bin.*{words}"):
        tr.read_volume(tmp_path / "a.bin")


def fuzz(data, path, rounds, places):
    """Damage of four kinds gives an image or a refusal, and nothing else. Returns how many gave an image."""
    random, read = np.random.default_rng(0), 0
    for _ in range(rounds):
        damaged = bytearray(data)
        for at in random.choice(places, random.integers(1, 4)).tolist():
            length = int(random.integers(1, 9))
            damaged[at : at + int(random.choice([0, length, length, length, len(data)]))] = random.choice(
                [random.bytes(length), b"\xff" * (length - 1) + b"\x7f", bytes(random.integers(0, 23, length, "u1"))]
            )
        path.write_bytes(damaged)
        with contextlib.suppress(tr.InputError):
            pixels, grid, _ = read_unity_file(path)
            assert pixels.shape == grid.shape
            read += 1
    return read


def test_fuzzed_files_are_read_or_refused(tmp_path):
    data = unity_bytes(PIXELS, GRID, 0)
    assert 5 < fuzz(data, tmp_path / "a.bin", 1000, len(data)) < 700


@pytest.mark.slow
def test_fuzzed_real_files_are_read_or_refused(shared_data, tmp_path):
    data = next((shared_data / "mr-linac/unity-files").glob("*.bin")).read_bytes()
    assert 20 < fuzz(data, tmp_path / "a.bin", 1500, np.arange(6000)) < 1400
