"""DICOM series that pydicom wrote from known arrays."""

import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid
from pydicom.encaps import encapsulate, generate_frames
from pydicom.fileset import FileSet

from Testing.io.scanner_files import (
    START_S,
    classic,
    clock,
    decimals,
    enhanced,
    frames_of,
    item,
    oblique_grid,
    save,
    voxels,
)
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.catalogue import list_series
from TR4DMRILib.io.dicom import tags
from TR4DMRILib.io.dicom.identity import identity_of, text
from TR4DMRILib.io.dicom.parser import Parser
from TR4DMRILib.io.read import read_series, read_volume
from TR4DMRILib.io.scanner import pixels

GRID = oblique_grid()
CINE = voxels(3, GRID)
PLACES = list(np.ndindex(CINE.shape[:2]))
HALF_SECONDS = (0, 0.5, 1)
TIMINGS = {
    "acquisition time": (lambda f, k: {"AcquisitionTime": clock(START_S + f / 2)}, HALF_SECONDS),
    "interleaved": (lambda f, k: {"AcquisitionTime": clock(START_S + f / 2 + (0, 2, 1, 3)[k] / 8)}, HALF_SECONDS),
    "midnight": (lambda f, k: {"AcquisitionDate": "20260101", "AcquisitionTime": clock(f / 2 - 0.7)}, HALF_SECONDS),
    "date and time": (lambda f, k: {"AcquisitionDateTime": f"20260101{clock(f / 2)}+0100"}, HALF_SECONDS),
    "trigger": (lambda f, k: {"AcquisitionTime": "100000", "TriggerTime": f * 500 + k}, HALF_SECONDS),
    "rounded clock": (lambda f, k: {"AcquisitionTime": clock(f * 1.5 // 1), "TriggerTime": f * 1500}, (0, 1.5, 3)),
    "resolution": (lambda f, k: {"TemporalPositionIdentifier": f + 1, "TemporalResolution": 500}, HALF_SECONDS),
    "position only": (lambda f, k: {"TemporalPositionIdentifier": f + 1, "RepetitionTime": 3}, None),
    "acquisition number": (lambda f, k: {"AcquisitionNumber": f + 1}, None),
}


def assert_is(series, array=CINE, grid=GRID):
    assert series.grid.matches(grid)
    np.testing.assert_allclose(frames_of(series), array, rtol=1e-6)


def renumbered(images, seed=0):
    for image, number in zip(images.values(), np.random.default_rng(seed).permutation(len(images)), strict=True):
        image.InstanceNumber, image.SOPInstanceUID = int(number) + 1, f"2.25.9.{number}"
    return images


@pytest.mark.parametrize("name", TIMINGS)
def test_frames_follow_the_temporal_attributes_not_names_or_instance_numbers(tmp_path, name):
    timing, times = TIMINGS[name]
    save(tmp_path, renumbered(classic(CINE, GRID, timing=timing)))
    series = read_series(tmp_path)
    assert_is(series)
    assert (series.times_s, series.source.notes) == (times, ())


@pytest.mark.parametrize("name", TIMINGS)
def test_a_missing_slice_is_refused_with_its_frame(tmp_path, name):
    files = save(tmp_path, classic(CINE, GRID, timing=TIMINGS[name][0]))
    for (frame, level), file in zip(PLACES, files, strict=True):
        data = file.read_bytes()
        file.unlink()
        with pytest.raises(InputError, match=rf"slice {level + 1} of 4 .* missing from frame {frame + 1} of 3"):
            read_series(tmp_path)
        file.write_bytes(data)


@pytest.mark.parametrize("name", ["interleaved", "trigger"])
def test_frames_are_not_mixed_when_every_level_lacks_another_frame(tmp_path, name):
    images = classic(voxels(5, GRID), GRID, timing=TIMINGS[name][0])
    save(tmp_path, [image for (frame, level), image in images.items() if frame != level])
    with pytest.raises(InputError, match="missing"):
        read_series(tmp_path)


def test_slices_that_were_filmed_one_after_another_are_flagged(tmp_path):
    save(tmp_path, classic(CINE, GRID, timing=lambda f, k: {"AcquisitionTime": clock(START_S + 9 * k + f / 2)}))
    assert_is(read_series(tmp_path))
    assert "not one moment" in read_series(tmp_path).source.notes[0]


def test_instance_numbers_serve_only_as_a_flagged_last_resort(tmp_path):
    save(tmp_path / "regular", classic(CINE, GRID, timing=lambda f, k: {}))
    series = read_series(tmp_path / "regular")
    assert_is(series)
    assert series.times_s is None
    assert "instance numbers" in series.source.notes[0]
    save(tmp_path / "shuffled", renumbered(classic(CINE, GRID, timing=lambda f, k: {})))
    with pytest.raises(InputError, match="no pattern"):
        read_series(tmp_path / "shuffled")


def test_a_lost_frame_is_flagged_if_times_remain_and_refused_if_not(tmp_path):
    for name in ("acquisition time", "position only"):
        images = classic(voxels(5, GRID), GRID, timing=TIMINGS[name][0])
        save(tmp_path / name, [image for (frame, _), image in images.items() if frame != 2])
    assert "gap in time after frame 2" in read_series(tmp_path / "acquisition time").source.notes[0]
    with pytest.raises(InputError, match="missing between temporal positions 2 and 4"):
        read_series(tmp_path / "position only")


@pytest.mark.parametrize("seed", range(4))
def test_enhanced_frames_in_any_order_are_placed_and_rescaled_one_by_one(tmp_path, seed):
    rng = np.random.default_rng(seed)
    slopes = rng.integers(1, 9, CINE.shape[:2])
    image = enhanced(CINE, GRID, order=[PLACES[at] for at in rng.permutation(12)], slopes=slopes)
    if seed % 2:
        image.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    for element in image.iterall():
        element.is_undefined_length = element.VR == "SQ" and seed > 1
    series = read_series(*save(tmp_path, [image]))
    assert_is(series, CINE * slopes[:, :, None, None])
    assert series.times_s == HALF_SECONDS


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
@pytest.mark.parametrize("moved", [False, True])
def test_philips_scale_makes_slices_comparable(tmp_path, syntax, moved):
    images = classic(CINE, GRID, RescaleSlope=3, RescaleIntercept=-30)
    for (frame, _), image in images.items():
        image.file_meta.TransferSyntaxUID = syntax
        if moved:
            image.private_block(0x2005, "Another vendor", create=True).add_new(0x0E, "FL", 99.0)
        image.private_block(0x2005, "Philips MR Imaging DD 001", create=True).add_new(0x0E, "FL", 0.5**frame)
    save(tmp_path, images)
    assert_is(read_series(tmp_path), (CINE - 10.0) * np.reshape([1, 2, 4], (3, 1, 1, 1)))


def test_a_concatenation_is_read_whole_from_any_part_or_refused(tmp_path):
    parts = [enhanced(CINE, GRID, order=PLACES[start : start + 4]) for start in (8, 0, 4)]
    for serial, part in enumerate(parts):
        part.update({"SOPInstanceUID": f"2.25.{serial}", "ConcatenationUID": "2.25.7", "InConcatenationTotalNumber": 3})
    files = save(tmp_path, parts)
    assert_is(read_series(files[1]))
    files[0].unlink()
    with pytest.raises(InputError, match="2 of the 3 files"):
        read_series(files[1])


@pytest.mark.parametrize("signed", [False, True])
def test_bits_past_those_stored_are_ignored(tmp_path, signed):
    values = CINE[:1].astype(np.int16) - (2000 if signed else 0)
    stored = (values.view(np.uint16) & 0x0FFF | 0x5000).view(np.int16 if signed else np.uint16)
    save(tmp_path, classic(stored, GRID, BitsStored=12, HighBit=11))
    assert_is(read_series(tmp_path), values)


def recompressed(folder, values, compressor):
    """The syntax and stream that GDCM makes of one slice."""
    writer = sitk.ImageFileWriter()
    writer.SetFileName(folder / "gdcm.dcm")
    writer.UseCompressionOn()
    writer.SetCompressor(compressor)
    writer.Execute(sitk.GetImageFromArray(values))
    image = pydicom.dcmread(folder / "gdcm.dcm")
    return image.file_meta.TransferSyntaxUID, next(generate_frames(image.PixelData, number_of_frames=1))


@pytest.mark.parametrize("plug_ins", [True, False])
@pytest.mark.parametrize("codec", ["JPEG", "JPEG2000", uid.RLELossless, uid.JPEGLSLossless])
def test_compressed_frames_decode_with_or_without_pydicoms_plug_ins(tmp_path, monkeypatch, codec, plug_ins):
    grid = oblique_grid((2, 32, 40))
    cine = voxels(2, grid) // 64
    image = enhanced(cine, grid)
    if isinstance(codec, uid.UID):
        image.compress(codec)
    else:
        syntaxes, streams = zip(*(recompressed(tmp_path, one, codec) for one in cine.reshape(4, 32, 40)), strict=True)
        assert syntaxes[0].is_compressed
        image.file_meta.TransferSyntaxUID = syntaxes[0]
        image.add_new("PixelData", "OB", encapsulate(streams, fragments_per_frame=3, has_bot=False))
    if not plug_ins:
        monkeypatch.setattr(pixels, "_has_plug_in", lambda *_: False)
    assert_is(read_series(*save(tmp_path / "series", [image])), cine, grid)


@pytest.mark.parametrize("codec", ["JPEG", "JPEG2000"])
def test_a_damaged_stream_is_refused(tmp_path, codec):
    image = classic(CINE[:1, :1], GRID)[0, 0]
    image.file_meta.TransferSyntaxUID, stream = recompressed(tmp_path, np.tile(CINE[0, 0], (9, 9)), codec)
    image.Rows, image.Columns = 45, 54
    image.add_new("PixelData", "OB", encapsulate([stream[: len(stream) // 2]]))
    with pytest.raises(InputError, match="damaged"):
        read_volume(*save(tmp_path / "series", [image]))


def test_a_stream_of_another_size_than_its_header_is_refused(tmp_path, monkeypatch):
    grid = oblique_grid((1, 32, 40))
    image = classic(voxels(1, grid) // 64, grid)[0, 0]
    image.compress(uid.JPEGLSLossless)
    image.Rows = 30
    monkeypatch.setattr(pixels, "_has_plug_in", lambda *_: False)
    with pytest.raises(InputError, match="not of the size"):
        read_volume(*save(tmp_path, [image]))


def test_reads_deflated_big_endian_and_bare_files(tmp_path):
    images = classic(CINE, GRID)
    for image in images.values():
        image.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
    files = save(tmp_path, images)
    images[0, 0].file_meta.TransferSyntaxUID = uid.ExplicitVRBigEndian
    images[0, 0].PixelData = CINE[0, 0].astype(">u2").tobytes()
    pydicom.dcmwrite(files[0], images[0, 0], enforce_file_format=True)
    del images[0, 1].file_meta
    pydicom.dcmwrite(files[1], images[0, 1], implicit_vr=True, little_endian=True)
    assert_is(read_series(tmp_path))


def test_a_dicomdir_a_parent_folder_and_any_one_slice_give_the_series(tmp_path):
    disc = FileSet()
    for image in classic(CINE, GRID, StudyDate="20260101", StudyTime="10", StudyID="1").values():
        disc.add(image)
    disc.write(tmp_path / "disc")
    disc._stage["t"].cleanup()
    for path in (tmp_path, tmp_path / "disc" / "DICOMDIR", next(iter(disc)).path):
        assert_is(read_series(path))


def test_other_objects_copies_and_phase_images_are_passed_over(tmp_path):
    save(tmp_path / "a", classic(CINE, GRID))
    shutil.copytree(tmp_path / "a", tmp_path / "copy")
    save(tmp_path / "a", classic(CINE + 1, GRID, first_serial=100, ImageType=["ORIGINAL", "PRIMARY", "P"]))
    save(tmp_path / "b", classic(CINE + 1, GRID, number=2, ImageType=["ORIGINAL", "PRIMARY", "P"]))
    kinds = uid.BasicTextSRStorage, uid.RawDataStorage, uid.GrayscaleSoftcopyPresentationStateStorage, uid.RTDoseStorage
    for number, kind in enumerate(kinds, start=200):
        save(tmp_path / "a", classic(CINE[:1, :1], GRID, first_serial=number, SOPClassUID=kind))
    for name, content in (
        ("README", b"text"),
        ("empty.txt", b""),
        ("LOCKFILE", b""),
        ("viewer.exe", b"MZ" + bytes(300)),
    ):
        (tmp_path / "a" / name).write_bytes(content)
    series = read_series(tmp_path)
    assert_is(series)
    assert series.source.notes == ()


def test_echoes_and_dixon_images_must_be_chosen(tmp_path):
    for echo in (1, 2):
        save(tmp_path / "echoes", classic(CINE + echo, GRID, first_serial=100 * echo, EchoTime=1.2 * echo))
        kind = ["DERIVED", "PRIMARY", "DIXON", ("WATER", "FAT")[echo - 1]]
        save(tmp_path / "dixon", classic(CINE + echo, GRID, number=2, first_serial=100 * echo, ImageType=kind))
    with pytest.raises(InputError, match=r"(?s)2 echoes and none is chosen.*TE 2\.4 ms"):
        read_series(tmp_path / "echoes")
    with pytest.raises(InputError, match="no echo 3"):
        read_series(tmp_path / "echoes", echo=3)
    with pytest.raises(InputError, match=r"(?s)no series 7.*2:water"):
        read_series(tmp_path, series=7)
    assert_is(read_series(tmp_path, series=1, echo=2), CINE + 2)
    assert_is(read_series(f"{tmp_path}#2:water"), CINE + 1)
    assert [entry.name for entry in list_series(tmp_path)] == ["1:echo1", "1:echo2", "2:fat", "2:water"]
    assert all(read_series(entry.address).source.label == entry.address for entry in list_series(tmp_path))


def test_two_planes_of_one_series_are_two_cines(tmp_path):
    planes = {"axial": (0, 0, 0), "coronal": (np.pi / 2, 0, 0)}
    for serial, turn in enumerate(planes.values()):
        save(tmp_path, classic(CINE[:, :1] + serial, oblique_grid((1, 5, 6), turn=turn), first_serial=1 + 9 * serial))
    for serial, (name, turn) in enumerate(planes.items()):
        assert_is(read_series(tmp_path, series=name), CINE[:, :1] + serial, oblique_grid((1, 5, 6), turn=turn))


def test_a_dynamic_scan_stored_as_one_series_for_each_frame_is_joined(tmp_path):
    cine = voxels(5, GRID)
    for frame in range(5):
        own = {"SeriesDescription": f"twist_TT={frame / 2}s", "AcquisitionTime": clock(START_S + frame / 2)}
        save(tmp_path, classic(cine[[frame]], GRID, number=8 + frame, timing=lambda f, k: {}, **own))
    assert [(entry.name, entry.role) for entry in list_series(tmp_path)] == [("8-12", "cine")]
    assert_is(read_series(tmp_path), cine)
    assert read_series(tmp_path).times_s == (0, 0.5, 1, 1.5, 2)
    assert_is(read_series(tmp_path, series="9-10"), cine[1:3])
    assert_is(read_series(tmp_path, series=12), cine[4:])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ImagePositionPatient": decimals(GRID.to_world((2.3, 0, 0)))}, "uneven slice spacing"),
        ({"ImagePositionPatient": decimals(GRID.to_world((2, 1, 0)))}, "shifted sideways"),
        ({"ImagePositionPatient": decimals(GRID.to_world((4, 0, 0)))}, "slice 3 of 5 .* is missing"),
        ({"ImagePositionPatient": decimals(GRID.to_world((1, 0, 0)))}, "missing|no temporal attribute"),
        ({"ImagePositionPatient": None}, "Image Position"),
        ({"ImageOrientationPatient": [0] * 6}, "Image Orientation"),
        ({"Rows": 6, "Columns": 5}, "IM_2_25_2_3: mixed matrix sizes"),
        ({"PixelSpacing": [2, 2]}, "mixed pixel sizes"),
        ({"Rows": 5000, "Columns": 5000}, "claims 50,000,000 bytes"),
        ({"Rows": 60000, "Columns": 60000}, "limit"),
        ({"NumberOfFrames": 2_000_000_000}, "claims"),
        ({"RescaleSlope": 0}, "Rescale"),
    ],
)
def test_one_odd_slice_is_refused_with_the_cause(tmp_path, change, cause):
    images = classic(CINE[:1], GRID)
    images[0, 2].update(change)
    save(tmp_path, images)
    with pytest.raises(InputError, match=cause):
        read_volume(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["volume", "cine", "2D cine", "enhanced"])
def test_shuffled_renamed_and_truncated_files_give_the_same_series_or_a_refusal(tmp_path, layout):
    array = {"volume": CINE[:1], "2D cine": CINE[:, :1]}.get(layout, CINE)
    grid = GRID.window((0, 0, 0), array.shape[1:])
    images = list(classic(array, grid).values())
    if layout == "enhanced":
        images = [enhanced(CINE, GRID, order=PLACES[start : start + 4]) for start in (0, 4, 8)]
        for serial, image in enumerate(images):
            image.SOPInstanceUID = f"2.25.{serial}"
    contents = [file.read_bytes() for file in save(tmp_path / "original", images)]
    rng = np.random.default_rng(0)
    for trial in range(80):
        folder = tmp_path / str(trial)
        victim = rng.choice([0, len(contents) - 1, rng.integers(len(contents))]) if trial % 8 else None
        for index, name in enumerate(rng.permutation(len(contents))):
            path = (
                folder
                / ("é 1", "a/b")[index % 2 * (len(contents) > 3)]
                / f"{name}{rng.choice(['', '.dcm', '.IMA', '.1'])}"
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            length = rng.choice([rng.integers(140), rng.integers(len(contents[index]))]) if index == victim else None
            path.write_bytes(contents[index][:length])
        if victim is None:
            assert_is(read_series(folder), array, grid)
        else:
            with pytest.raises(InputError, match="truncated"):
                read_series(folder)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["classic", "enhanced"])
def test_damaged_bytes_never_give_a_traceback(tmp_path, kind):
    file = save(tmp_path, classic(CINE[:2], GRID) if kind == "classic" else [enhanced(CINE[:2], GRID)])[0]
    whole, rng, refused = file.read_bytes(), np.random.default_rng(0), 0
    for _ in range(400):
        data = bytearray(whole)
        data[rng.integers(132, len(data) - 60)] = rng.choice([0, 255, 1, *b"9-e\\"])
        file.write_bytes(data)
        try:
            frames_of(read_series(tmp_path))
        except InputError:
            refused += 1
    assert refused > 50


def test_identity_is_decoded_from_the_files_character_set(tmp_path):
    names = {"ISO_IR 100": "Müller^Jörg", "ISO_IR 192": "王^小東", "\\ISO 2022 IR 87": "Yamada^Tarou=山田^太郎"}
    for charset, name in names.items():
        images = classic(CINE[:1], GRID, SpecificCharacterSet=charset.split("\\"), PatientName=name)
        images[0, 0].ReferencedImageSequence = [item(PatientName="Another^Person")]
        files = save(tmp_path, images)
        assert identity_of(files[0]) | {"ReferencedSOPInstanceUID": "2.25.2.3"} == read_volume(tmp_path).source.dicom
        assert identity_of(files[0])["PatientName"] == name


@pytest.mark.filterwarnings("ignore")
def test_the_parser_agrees_with_pydicom_on_its_sample_files():
    parser, compared = Parser(), 0
    for path in sorted((Path(pydicom.__file__).parent / "data" / "test_files").glob("*.dcm")) * 2:
        header = parser.parse(str(path))
        if header is None or not header.whole or header.frames or path.name == "badVR.dcm":
            continue
        dataset = pydicom.dcmread(path, force=True)
        for tag, (vr, keyword) in tags.PUBLIC.items():
            element = dataset.get(tag) or dataset.file_meta.get(tag)
            values = [] if element is None or element.is_empty else element.value if element.VM > 1 else [element.value]
            if vr in ("DS", "IS", "US", "UL", "FD", "FL"):
                assert np.ravel(header.values.get(keyword, [])).tolist() == [float(value) for value in values]
            else:
                assert text(header.values, keyword) == "\\".join(map(str, values)).strip()
            compared += bool(values)
    assert compared > 2000
