"""NIfTI, NRRD and MetaImage, against files that nibabel and SimpleITK write and read."""

import bz2
import gzip
import hashlib
import itertools
import subprocess
import sys
import tracemalloc

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

from Testing.io.scanner_files import frames_of, oblique_grid, voxels
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Series, Source, Volume
from TR4DMRILib.io.images import stores
from TR4DMRILib.io.read import read_fields, read_series, read_volume
from TR4DMRILib.io.write import write_series, write_volume

GRID = oblique_grid()
CINE = voxels(3, GRID)
RAS = np.diag([-1.0, -1, 1, 1]) @ GRID.affine
WRITTEN = ["nrrd", "nii", "nii.gz"]


def itk_image(array, grid=GRID, vectors=False):
    image = sitk.GetImageFromArray(array, isVector=vectors)
    image.SetOrigin(grid.origin)
    image.SetSpacing(grid.spacing[::-1])
    image.SetDirection(grid.axes[::-1].T.ravel())
    return image


def itk_grid(image):
    affine = np.eye(4)
    affine[:3] = np.column_stack([np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing(), image.GetOrigin()])
    return Grid(image.GetSize()[::-1], affine)


def nrrd(path, data, *lines, newline="\n"):
    path.write_bytes(newline.join(["NRRD0004", "# a comment: here", *lines, "", ""]).encode() + data)
    return path


def vectors(rows):
    return " ".join(f"({', '.join(map(str, row))})" for row in rows)


def nrrd_geometry(space="left-posterior-superior", signs=(1, 1, 1), before="", after=""):
    directions = f"space directions: {before}{vectors(GRID.steps[::-1] * signs)}{after}"
    return ["type: ushort", f"space: {space}", directions, f"space origin: {vectors([GRID.origin * signs])}"]


def assert_is(series, array, grid=GRID):
    assert series.grid.matches(grid)
    assert series[0].array.dtype == np.float32
    np.testing.assert_allclose(frames_of(series), array, rtol=1e-6)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("ending", ["nii", "nii.gz", "hdr", "nrrd", "nhdr", "mha", "mhd"])
def test_reads_volumes_and_series_that_itk_wrote(tmp_path, ending, compress):
    sitk.WriteImage(itk_image(CINE[0]), tmp_path / f"bh.{ending}", compress)
    sitk.WriteImage(sitk.JoinSeries([itk_image(frame) for frame in CINE]), tmp_path / f"fb.{ending}", compress)
    assert_is(read_series(tmp_path / f"bh.{ending}"), CINE[:1])
    assert_is(read_series(tmp_path / f"fb.{ending}"), CINE)
    assert read_volume(tmp_path / f"bh.{ending}").source.notes == ()


@pytest.mark.parametrize("ending", ["nii", "nrrd", "mha"])
def test_reads_a_2d_file_as_one_slice(tmp_path, ending):
    image = sitk.GetImageFromArray(CINE[0, 0])
    image.SetSpacing((1.5, 2))
    image.SetOrigin((7, 8))
    image.SetDirection((0, -1, 1, 0))
    sitk.WriteImage(image, tmp_path / f"slice.{ending}")
    volume = read_volume(tmp_path / f"slice.{ending}")
    np.testing.assert_array_equal(volume.array, CINE[0, :1])
    np.testing.assert_allclose(volume.grid.to_world((0, 3, 2))[:2], image.TransformIndexToPhysicalPoint((2, 3)), 1e-5)


@pytest.mark.parametrize("ending", WRITTEN)
@given(turn=st.tuples(*[st.floats(-3, 3)] * 3), order=st.sampled_from(Reordering.all()))
def test_itk_finds_what_we_write_in_the_same_place(tmp_path_factory, ending, turn, order):
    volume = order.volume(Volume(CINE[0], oblique_grid(turn=turn)))
    path = tmp_path_factory.getbasetemp() / f"{len(ending)}.{ending}"
    write_volume(path, volume)
    image = sitk.ReadImage(path)
    assert itk_grid(image).matches(volume.grid)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(image), volume.array, strict=True)
    assert read_volume(path).source.notes == ()
    if ending != "nrrd":
        header = nibabel.load(path).header
        np.testing.assert_allclose(header.get_qform(), header.get_sform(), atol=5e-3)


@pytest.mark.parametrize("ending", WRITTEN)
def test_fields_keep_their_direction_to_and_from_itk(tmp_path, ending):
    field = Field(np.moveaxis(CINE, 0, -1) - 2000.0, GRID)
    write_volume(tmp_path / f"ours.{ending}", field)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / f"ours.{ending}")), field.vectors)
    sitk.WriteImage(itk_image(field.vectors, vectors=True), tmp_path / f"theirs.{ending}")
    for name in ("ours", "theirs"):
        np.testing.assert_array_equal(read_fields(tmp_path / f"{name}.{ending}")[0].vectors, field.vectors)
    with pytest.raises(InputError, match="vectors"):
        read_series(tmp_path / f"ours.{ending}")


@pytest.mark.parametrize("ending", WRITTEN)
@pytest.mark.parametrize("times", [None, (0, 1, 2), (0.25, 0.75, 1.25), (0, 0.4, 1.7)])
def test_frame_times_survive_writing(tmp_path, ending, times):
    path = tmp_path / "é b #1" / f"fb.{ending}"
    write_series(path, Series.from_arrays(CINE, GRID, times))
    series = read_series(path)
    assert_is(series, CINE)
    assert (series.times_s, series.source.notes) == (times, ())
    assert series.source.checksum() == hashlib.sha256(path.read_bytes()).hexdigest()


def test_identity_is_written_only_on_request(tmp_path):
    source = Source("x", dicom={"PatientName": "Müller^A\\B\n"}, notes=("A note.",))
    for identity in (False, True):
        write_volume(tmp_path / "bh.nrrd", Volume(CINE[0], GRID, source), identity=identity)
        found = read_volume(tmp_path / "bh.nrrd").source
        assert (found.dicom, found.notes) == ((source.dicom, source.notes) if identity else ({}, ()))


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image, nibabel.Nifti1Pair])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("form", ["qform", "sform"])
def test_reads_each_kind_of_nifti_with_its_scaling_and_units(tmp_path, kind, order, form):
    image = kind(CINE.T, None, kind.header_class(endianness=order), dtype="u2")
    in_metres = np.diag([1e-3, 1e-3, 1e-3, 1]) @ RAS
    getattr(image, f"set_{form}")(in_metres, code=1)
    image.header.set_xyzt_units("meter", "msec")
    image.header["pixdim"][4] = 400
    image.header.set_slope_inter(2, -5)
    path = tmp_path / ("FB.IMG" if kind is nibabel.Nifti1Pair else "FB.NII")
    nibabel.save(image, path)
    assert_is(read_series(path), CINE * 2.0 - 5)
    assert read_series(path).times_s == (0, 0.4, 0.8)


@pytest.mark.parametrize(
    ("unit", "step", "times", "notes"),
    [
        ("unknown", 0.5, None, 0),
        ("hz", 2, None, 0),
        ("sec", 0, None, 0),
        ("sec", 0.003, None, 1),
        ("sec", 1, (0, 1, 2), 1),
    ],
)
def test_nifti_timing_is_not_invented(tmp_path, unit, step, times, notes):
    image = nibabel.Nifti1Image(CINE.T, RAS)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = step
    nibabel.save(image, tmp_path / "fb.nii")
    series = read_series(tmp_path / "fb.nii")
    assert (series.times_s, len(series.source.notes)) == (times, notes)


@pytest.mark.parametrize("times", [(0, 0.5, 1), (0, 0.51, 1), (0, 0.1, 1)])
def test_timing_that_another_program_changed_overrides_ours(tmp_path, times):
    write_series(tmp_path / "ours.nii", Series.from_arrays(CINE, GRID, times))
    image = nibabel.load(tmp_path / "ours.nii", mmap=False)
    image.header.set_xyzt_units("mm", "sec")
    for step, expected in ((2, (0, 2, 4)), (0, None if times[1] > 0.1 else times)):
        image.header["pixdim"][4] = step
        nibabel.save(image, tmp_path / "edited.nii")
        assert read_series(tmp_path / "edited.nii").times_s == expected


def test_nifti_frames_may_lie_along_the_fifth_axis(tmp_path):
    nibabel.save(nibabel.Nifti1Image(CINE.T[:, :, :, None], RAS), tmp_path / "fb.nii")
    assert_is(read_series(tmp_path / "fb.nii"), CINE)
    nibabel.save(nibabel.Nifti1Image(np.stack([CINE.T] * 2, axis=-1), RAS), tmp_path / "echoes.nii")
    with pytest.raises(InputError, match="more than one axis"):
        read_series(tmp_path / "echoes.nii")


@pytest.mark.parametrize("sform_code", [1, 2])
def test_of_two_nifti_placements_itks_is_taken_with_a_warning(tmp_path, sform_code):
    image = nibabel.Nifti1Image(CINE[0].T, None)
    image.set_qform(RAS, 1)
    image.set_sform(np.diag([1.5, 2, 3, 1]), sform_code)
    nibabel.save(image, tmp_path / "bh.nii")
    volume = read_volume(tmp_path / "bh.nii")
    assert volume.grid.matches(itk_grid(sitk.ReadImage(tmp_path / "bh.nii")))
    assert "qform and sform" in volume.source.notes[0]


def test_a_sheared_grid_is_refused_and_a_missing_orientation_flagged(tmp_path):
    sheared = np.eye(4)
    sheared[0, 2] = 0.3
    nibabel.save(nibabel.Nifti1Image(CINE[0].T, sheared), tmp_path / "sheared.nii")
    with pytest.raises(InputError, match="not perpendicular"):
        read_volume(tmp_path / "sheared.nii")
    nibabel.save(nibabel.Nifti1Image(CINE[0].T, None), tmp_path / "bare.nii")
    assert "no orientation" in read_volume(tmp_path / "bare.nii").source.notes[0]


ENCODED = {
    "raw": lambda values: values.tobytes(),
    "gz": lambda values: gzip.compress(values.tobytes()),
    "bzip2": lambda values: bz2.compress(values.tobytes()),
    "hex": lambda values: values.tobytes().hex("\n", 7).encode(),
    "ASCII": lambda values: " \n".join(map(str, values.ravel())).encode(),
}


@pytest.mark.parametrize("encoding", ENCODED)
@pytest.mark.parametrize(
    ("space", "signs"), [("LPS", (1, 1, 1)), ("right-anterior-superior", (-1, -1, 1)), ("LAS", (1, -1, 1))]
)
def test_reads_nrrd_in_each_space_and_encoding(tmp_path, encoding, space, signs):
    lines = ["dimension: 3", "sizes: 6 5 4", "endian: big", f"encoding: {encoding}", *nrrd_geometry(space, signs)]
    data = ENCODED[encoding](CINE[0].astype(">u2"))
    assert_is(read_series(nrrd(tmp_path / "bh.nrrd", data, *lines, newline="\r\n")), CINE[:1])
    with pytest.raises(InputError, match=r"truncated|damaged"):
        read_series(nrrd(tmp_path / "cut.nrrd", data[: len(data) // 2], *lines))


@pytest.mark.parametrize("encoding", ["raw", "gz"])
def test_a_byte_skip_of_minus_one_takes_the_last_bytes(tmp_path, encoding):
    data = ENCODED[encoding](np.append(np.uint16([7] * 99), CINE[0]))
    lines = ["dimension: 3", "sizes: 6 5 4", f"encoding: {encoding}", "byte skip: -1", *nrrd_geometry()]
    assert_is(read_series(nrrd(tmp_path / "bh.nrrd", data, *lines)), CINE[:1])


@pytest.mark.parametrize("entry", ["s%02d.raw 0 3 1", "LIST\ns00.raw\ns01.raw\ns02.raw\ns03.raw"])
def test_reads_a_nrrd_header_with_one_data_file_for_each_slice(tmp_path, entry):
    for level, values in enumerate(CINE[0]):
        (tmp_path / f"s{level:02}.raw").write_bytes(b"a line\nXY" + values.tobytes())
    lines = ["dimension: 3", "sizes: 6 5 4", "encoding: raw", "line skip: 1", "byte skip: 2", *nrrd_geometry()]
    header = nrrd(tmp_path / "bh.nhdr", b"", *lines, f"data file: {entry}")
    assert_is(read_series(header), CINE[:1])
    (tmp_path / "s02.raw").unlink()
    with pytest.raises(InputError, match=r"s02\.raw is missing"):
        read_series(header)


@pytest.mark.parametrize("encoding", ["raw", "gz"])
@pytest.mark.parametrize(
    ("label", "unit", "times"), [("time", "ms", (0, 0.25, 0.6)), ("frame", "", None), ("time", "", None)]
)
def test_reads_the_older_sequence_with_its_list_first(tmp_path, encoding, label, unit, times):
    lines = ["dimension: 4", "sizes: 3 6 5 4", "kinds: list domain domain domain", f"encoding: {encoding}"]
    lines += [f'labels: "{label}" "" "" ""', f'units: "{unit}" "" "" ""', "axis 0 index values:=0 250 600"]
    data = ENCODED[encoding](np.moveaxis(CINE, 0, -1))
    series = read_series(nrrd(tmp_path / "fb.seq.nrrd", data, *lines, *nrrd_geometry(before="none ")))
    assert_is(series, CINE)
    assert series.times_s == times


@pytest.mark.parametrize(("tag", "times"), [("TriggerTime", (0, 0.25, 0.6)), ("EchoTime", None)])
def test_a_multivolume_has_times_only_if_its_frames_differ_in_time(tmp_path, tag, times):
    lines = ["dimension: 4", "sizes: 3 6 5 4", "kinds: list domain domain domain", "encoding: raw"]
    lines += ["MultiVolume.FrameLabels:=0.0,250.0,600.0", "MultiVolume.FrameIdentifyingDICOMTagUnits:=ms"]
    lines += [f"MultiVolume.FrameIdentifyingDICOMTagName:={tag}", *nrrd_geometry(before="none ")]
    assert read_series(nrrd(tmp_path / "fb.nrrd", np.moveaxis(CINE, 0, -1).tobytes(), *lines)).times_s == times


def test_reads_a_2d_nrrd_cine_in_3d_space(tmp_path):
    lines = ["type: ushort", "dimension: 3", "sizes: 6 5 3", "kinds: space space time", "encoding: raw", "space: LPS"]
    lines += ["space directions: (0,2,0) (0,0,-2) none", "spacings: nan nan 0.2", 'units: "" "" "s"']
    series = read_series(nrrd(tmp_path / "fb.nrrd", CINE[:, 0].tobytes(), *lines))
    np.testing.assert_array_equal(frames_of(series), CINE[:, :1])
    np.testing.assert_allclose(series.grid.steps, [(-1, 0, 0), (0, 0, -2), (0, 2, 0)])
    assert series.times_s == (0, 0.2, 0.4)


def test_nrrd_vectors_are_turned_by_their_measurement_frame_and_space(tmp_path):
    lines = ["dimension: 4", "sizes: 3 6 5 4", "kinds: vector domain domain domain", "encoding: raw"]
    lines += ["measurement frame: (0,1,0) (0,0,1) (1,0,0)", *nrrd_geometry("RAS", (-1, -1, 1), before="none ")]
    path = nrrd(tmp_path / "u.nrrd", np.tile(np.uint16([1, 2, 3]), 120).tobytes(), *lines)
    np.testing.assert_array_equal(read_fields(path)[0].vectors[1, 2, 3], (-3, -1, 2))


def test_gzip_frames_cost_the_same_in_any_order_and_memory_stays_flat(tmp_path, monkeypatch):
    grid = oblique_grid((16, 64, 64))
    cine = voxels(120, grid)
    write_series(tmp_path / "fb.nii", Series.from_arrays(cine, grid))
    plain = (tmp_path / "fb.nii").read_bytes()
    members = [gzip.compress(plain[start : start + 999_999], 0) for start in range(0, len(plain), 999_999)]
    (tmp_path / "fb.nii.gz").write_bytes(b"".join(members))
    assert np.array_equal([frame.array for frame in read_series(tmp_path / "fb.nii.gz")], cine)
    monkeypatch.setattr(stores, "_MOST_KEPT", cine.nbytes // 2)
    series = read_series(tmp_path / "fb.nii.gz")
    unpacked, pieces = [], stores.Deflated._pieces

    def counted(*arguments, **options):
        for piece, mark in pieces(*arguments, **options):
            unpacked.append(len(piece))
            yield piece, mark

    monkeypatch.setattr(stores.Deflated, "_pieces", counted)
    tracemalloc.start()
    for frame in itertools.chain(np.random.default_rng(0).permutation(120), range(120)):
        assert np.array_equal(series[frame].array, cine[frame])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cine.nbytes < sum(unpacked) < 4 * cine.nbytes
    assert peak < cine.nbytes / 5


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    image = sitk.JoinSeries([itk_image(frame) for frame in CINE])
    for name in ("a.nii", "b.nii.gz", "c.nrrd", "d.mha", "packed.nrrd", "packed.mha"):
        sitk.WriteImage(image, folder / name, name.startswith("packed"))
    return sorted(folder.iterdir())


def test_a_file_cut_anywhere_is_refused_when_it_is_opened(samples, tmp_path):
    for sample in samples:
        data = sample.read_bytes()
        for length in (*range(0, len(data), 13), len(data) - 1):
            (tmp_path / sample.name).write_bytes(data[:length])
            with pytest.raises(InputError, match=sample.name):
                read_series(tmp_path / sample.name)


@pytest.mark.slow
def test_a_damaged_header_never_gives_a_traceback(samples, tmp_path):
    rng = np.random.default_rng(0)
    refused = 0
    for sample in samples * 150:
        data = bytearray(sample.read_bytes())
        for place in rng.integers(0, 400, 2):
            data[place] = rng.choice([0, 255, 127, *b"-9e \n"])
        (tmp_path / sample.name).write_bytes(data)
        try:
            frames_of(read_series(tmp_path / sample.name))
        except InputError:
            refused += 1
    assert refused > 300


@pytest.mark.parametrize(
    ("sizes", "encoding", "cause"),
    [
        ("900 900 600 9000", "raw", "truncated"),
        ("900 900 600 9000", "gz", "more than the file can hold"),
        ("9000 9000 9000 1", "raw", "limit"),
        ("6 5 4 9999999", "raw", "limit"),
        ("900 900 600 9000", "bzip2", "limit"),
    ],
)
def test_a_header_that_claims_too_much_is_refused_before_memory_is_taken(tmp_path, sizes, encoding, cause):
    lines = ["dimension: 4", f"sizes: {sizes}", f"encoding: {encoding}", *nrrd_geometry(after=" none")]
    path = nrrd(tmp_path / "huge.nrrd", ENCODED[encoding](CINE), *lines)
    tracemalloc.start()
    with pytest.raises(InputError, match=cause):
        read_series(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22


def test_missing_foreign_and_changed_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_series(tmp_path / "absent.nii")
    with pytest.raises(InputError, match="no images"):
        read_series(tmp_path)
    (tmp_path / "notes.txt").write_text("hello", encoding="utf-8")
    with pytest.raises(InputError, match="no images"):
        read_series(tmp_path / "notes.txt")
    write_series(tmp_path / "fb.nii", Series.from_arrays(CINE, GRID))
    with pytest.raises(InputError, match="3 frames where one"):
        read_volume(tmp_path / "fb.nii")
    series = read_series(tmp_path / "fb.nii")
    write_series(tmp_path / "fb.nii", Series.from_arrays(CINE[:2], GRID))
    with pytest.raises(InputError, match="changed while in use"):
        series[0]


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    write_volume(tmp_path / "a.nii", Volume(CINE[0], GRID))
    with pytest.raises(IndexError):
        write_series(tmp_path / "a.nii", Series(CINE.__getitem__, 4, GRID))
    assert [path.name for path in tmp_path.iterdir()] == ["a.nii"]
    assert_is(read_series(tmp_path / "a.nii"), CINE[:1])


def test_reading_needs_no_optional_package(samples):
    code = "import sys; sys.modules.update(nibabel=None, highdicom=None, numba=None)\n"
    code += "from TR4DMRILib.io.read import read_series\nprint([len(read_series(path)) for path in sys.argv[1:]])"
    done = subprocess.run([sys.executable, "-c", code, *samples], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == str([3] * len(samples))
