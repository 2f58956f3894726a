import numpy as np
import pytest
import slicer
import vtk
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from Testing.io import scanner_files as scanner
from Testing.scene.samples import BALL_LPS, CINE_GRID, GRID, SHIFTS_LPS, TIMES_S, TO_RAS, ball, node_ids, ras_centre
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.orientation import Reordering
from TR4DMRILib.core.volume import Series, Volume
from TR4DMRILib.io.write import write_series, write_volume
from TR4DMRILib.methods.input_checks import timed
from TR4DMRILib.methods.table import METHODS
from TR4DMRILib.scene.images import fill_image, set_volume
from TR4DMRILib.scene.inputs.loading import suggested_inputs
from TR4DMRILib.scene.inputs.volumes import series_of, volume_of
from TR4DMRILib.scene.sequences import proxies

FRAMES = np.array([ball(CINE_GRID, shift).array for shift in SHIFTS_LPS])


def centre_of(volume):
    return volume.grid.to_world(np.argwhere(volume.array > 200).mean(axis=0))


def add_transform(scene, node, change):
    transform = vtk.vtkTransform()
    change(transform)
    parent = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    parent.SetMatrixTransformToParent(transform.GetMatrix())
    node.SetAndObserveTransformNodeID(parent.GetID())
    return parent


@pytest.fixture
def bh(logic, tmp_path):
    write_volume(tmp_path / "bh é.nii.gz", ball(GRID))
    return logic.load(tmp_path / "bh é.nii.gz")


@pytest.fixture
def cine(logic, tmp_path):
    write_series(tmp_path / "cine.nii.gz", Series.from_arrays(FRAMES, CINE_GRID, TIMES_S))
    return logic.load(tmp_path / "cine.nii.gz")


def test_a_loaded_volume_is_what_slicers_own_reader_gives(scene, bh, tmp_path):
    theirs = scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode")
    storage = scene.AddNewNodeByClass("vtkMRMLVolumeArchetypeStorageNode")
    storage.SetFileName(str(tmp_path / "bh é.nii.gz"))
    assert storage.ReadData(theirs)
    assert bh.GetName() == "bh é"
    np.testing.assert_array_equal(slicer.util.arrayFromVolume(bh), slicer.util.arrayFromVolume(theirs))
    np.testing.assert_allclose(ras_centre(bh), ras_centre(theirs), atol=1e-3)
    np.testing.assert_allclose(ras_centre(bh), BALL_LPS * TO_RAS, atol=0.5)


@given(st.sampled_from(Reordering.all()), st.tuples(*[st.floats(-3, 3)] * 3))
def test_any_orientation_survives_the_scene(reordering, rotation):
    grid = Grid.centred((3, 4, 5), (1, 2, 3), (7, -8, 9), Rotation.from_rotvec(rotation).as_matrix())
    volume = reordering.volume(Volume(np.arange(60, dtype=np.float32).reshape(3, 4, 5), grid))
    node = slicer.vtkMRMLScalarVolumeNode()
    set_volume(node, volume)
    np.testing.assert_allclose(ras_centre(node) * TO_RAS, volume.grid.points()[volume.array > 29.5].mean(0), atol=1e-4)
    assert volume_of(node).grid.matches(volume.grid, 1e-6)
    np.testing.assert_array_equal(volume_of(node).array, volume.array)


def test_a_cine_loads_as_a_sequence_that_plays_at_its_rate(scene, cine):
    assert cine.IsA("vtkMRMLSequenceNode")
    assert scene.GetFirstNodeByClass("vtkMRMLSequenceBrowserNode").GetPlaybackRateFps() == pytest.approx(4)
    for node in (cine, *proxies(cine)):
        series = series_of(node)
        assert series.times_s == TIMES_S
        np.testing.assert_array_equal([frame.array for frame in series], FRAMES)


def test_a_cine_without_times_is_not_given_any(logic, tmp_path):
    write_series(tmp_path / "cine.seq.nrrd", Series.from_arrays(FRAMES, CINE_GRID))
    assert series_of(logic.load(tmp_path / "cine.seq.nrrd")).times_s is None


def test_an_index_in_milliseconds_is_converted(cine):
    cine.SetIndexUnit("ms")
    assert series_of(cine).times_s == pytest.approx(np.array(TIMES_S) / 1000)


def test_a_sequence_that_counts_its_frames_in_seconds_is_doubted_until_an_interval_is_given(scene, bh, cine):
    counted = scene.AddNewNodeByClass("vtkMRMLSequenceNode")
    for number in range(3):
        counted.SetDataNodeAtValue(bh, str(number))
    assert "exactly 1 s" in series_of(counted).source.notes[0]
    assert timed(series_of(counted), 0.5).source.notes == series_of(cine).source.notes == ()


@pytest.fixture
def multi_volume(scene):
    """Laid out and labelled as Slicer's importer does. slicer-core has only the parent of its node class."""
    node = scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "multi")
    set_volume(node, ball(CINE_GRID))
    node.SetAndObserveImageData(fill_image(vtk.vtkImageData(), np.moveaxis(FRAMES, 0, 3)))
    node.SetAttribute("MultiVolume.NumberOfFrames", "4")
    node.SetAttribute("MultiVolume.FrameLabels", "36000000.0,36000250.0,36000500.0,36000750.0")
    node.SetAttribute("MultiVolume.FrameIdentifyingDICOMTagName", "AcquisitionTime")
    node.SetAttribute("MultiVolume.FrameIdentifyingDICOMTagUnits", "ms")
    return node


def test_a_multi_volume_is_a_cine(multi_volume):
    series = series_of(multi_volume)
    assert series.times_s == pytest.approx(TIMES_S)
    np.testing.assert_array_equal([frame.array for frame in series], FRAMES)


def test_the_importers_multiples_of_the_repetition_time_are_not_taken_for_times(multi_volume):
    multi_volume.SetAttribute("MultiVolume.FrameIdentifyingDICOMTagName", "Time")
    multi_volume.SetAttribute("MultiVolume.FrameLabels", "0,3.2,6.4,9.6")
    series = series_of(multi_volume)
    assert series.times_s is None
    assert "repetition time" in series.source.notes[0]


def test_echoes_and_colours_are_not_taken_for_time(multi_volume):
    multi_volume.SetAttribute("MultiVolume.FrameIdentifyingDICOMTagName", "EchoTime")
    with pytest.raises(InputError, match="not in time"):
        series_of(multi_volume)
    multi_volume.RemoveAttribute("MultiVolume.NumberOfFrames")
    with pytest.raises(InputError, match="colours or vectors"):
        series_of(multi_volume)


def test_nested_linear_transforms_are_applied_to_volumes_and_sequences(scene, bh, cine):
    for node, shown in ((bh, bh), (cine, proxies(cine)[0])):
        inner = add_transform(scene, shown, lambda transform: transform.RotateWXYZ(25, 1, 2, 3))
        add_transform(scene, inner, lambda transform: transform.Translate(5, -7, 11))
        world = [0.0] * 3
        shown.TransformPointToWorld(ras_centre(shown), world)
        np.testing.assert_allclose(centre_of(series_of(node)[0]) * TO_RAS, world, atol=0.3)


def test_transforms_that_cannot_be_applied_are_refused(scene, bh, nodes):
    add_transform(scene, bh, lambda transform: transform.Scale(1, 1.5, 1))  # shears the oblique grid
    with pytest.raises(InputError, match="shearing"):
        volume_of(bh)
    bh.SetAndObserveTransformNodeID(nodes.proxy("motion").GetID())
    with pytest.raises(InputError, match="changes from frame to frame"):
        volume_of(bh)
    bending = scene.AddNewNodeByClass("vtkMRMLGridTransformNode")
    bending.CopyContent(nodes.motion.GetNthDataNode(1))
    bh.SetAndObserveTransformNodeID(bending.GetID())
    with pytest.raises(InputError, match="not linear"):
        volume_of(bh)


def test_an_extent_that_does_not_begin_at_zero_keeps_its_place(bh):
    bh.GetImageData().SetExtent(2, 25, 0, 21, -1, 24)
    np.testing.assert_allclose(volume_of(bh).grid.origin, GRID.to_world((-1, 0, 2)), atol=1e-3)


def test_nodes_that_are_not_one_image_or_one_grid_are_refused(scene, cine):
    with pytest.raises(InputError, match="4 frames"):
        volume_of(cine)
    for kind in ("vtkMRMLScalarVolumeNode", "vtkMRMLSequenceNode", "vtkMRMLModelNode"):
        with pytest.raises(InputError, match="no image"):
            series_of(scene.AddNewNodeByClass(kind))
    cine.GetNthDataNode(2).SetOrigin(0, 0, 0)
    with pytest.raises(InputError, match="frame 2 differs"):
        series_of(cine)


@pytest.mark.parametrize(("echo_times", "uses"), [((90, 90), ["t2", "t2"]), ((90, 140), [])])
def test_t2_series_are_suggested_as_bins_only_if_their_echo_times_agree(logic, tmp_path, echo_times, uses):
    grid = scanner.oblique_grid()
    for number, echo_time in enumerate(echo_times, start=1):
        scanner.save(tmp_path, scanner.classic(scanner.voxels(1, grid), grid, number=number, EchoTime=echo_time))
    assert list(suggested_inputs(METHODS["reconstruct"], logic.inspect(tmp_path)).values()) == uses


def test_a_study_folder_fills_the_inputs_or_loads_nothing(logic, tmp_path):
    study = tmp_path / "study"
    write_volume(study / "bh.nii.gz", ball(GRID))
    write_volume(study / "t2.nii.gz", ball(GRID, gain=3))
    write_series(study / "cine.nii.gz", Series.from_arrays(FRAMES, CINE_GRID, TIMES_S))
    assert {entry.name: entry.role for entry in logic.inspect(study)}["cine.nii.gz"] == "cine"
    chosen = logic.load_study(study)
    assert logic.parameters.inputs("reconstruct") == chosen
    assert [chosen["fb"].GetNumberOfDataNodes(), len(chosen["t2"]), chosen["bh2"]] == [4, 1, None]

    before = node_ids(logic.scene)
    with pytest.raises(InputError, match="does not fit the cine"):
        logic.load_inputs(bh=study / "bh.nii.gz", fb=study / "t2.nii.gz")
    write_volume(study / "inhale.nii.gz", ball(GRID))
    with pytest.raises(InputError, match="2 series could be the BH"):
        logic.load_study(study)
    assert node_ids(logic.scene) == before
