"""Stacks of stars as other programs write them."""

import numpy as np
import pytest

from Testing.kspace import blobs
from Testing.kspace.converters import add_belt, as_ge, as_philips
from Testing.kspace.star_blobs import GOLDEN_DEG, write_stars
from Testing.methods.radial.test_files import header
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.kspace.radial.calibration import calibrate
from TR4DMRILib.kspace.radial.scan import read_radial
from TR4DMRILib.methods.radial.workflow import RadialSettings, radial, reconstruct_phases, sort_spokes
from TR4DMRILib.phantom.scans.stars import StarsAcquisition, StarsProtocol
from TR4DMRILib.phantom.settings import PhantomSettings

DELAYS = (1.3, 0.5, -0.2)
SIEMENS = header(vendor="siemens", encoded_shape=(23, 24, 48), encoded_fov_mm=(240, 288, 288), recon_shape=(20, 48, 48))
CENTRIC = sorted(range(16), key=lambda partition: abs(partition - 8))


def exhale_and_inhale(path, **told):
    settings = RadialSettings(phases=4, iterations=4, regulariser="tikhonov")
    scan = read_radial(open_raw(path), coils=2, **told)
    imager = scan.imager()
    sorting = sort_spokes(scan, imager, settings)[2]
    return list(reconstruct_phases(scan, calibrate(imager, scan.raw.grid.shape), sorting, settings))[::2]


def assert_in_place(exhale, inhale, shift=0):
    still, moving = blobs.STILL + shift, blobs.MOVING + shift
    assert blobs.centre_of_blob(exhale, still) == pytest.approx(still, abs=1)
    assert blobs.centre_of_blob(exhale, moving) == pytest.approx(moving - (0, 0, 1), abs=1)
    assert blobs.centre_of_blob(inhale, moving) == pytest.approx(moving - (0, 0, 19), abs=1)


def only_the_trajectory_tells(parts):
    parts["heads"]["idx"]["kspace_encode_step_2"] = 0
    parts["trajectory"] = parts["trajectory"] * (24, 24, 16)


def with_weights(parts):
    parts["trajectory"][..., 2] = np.linalg.norm(parts["trajectory"][..., :2], axis=2)


def conjugated(parts):
    parts["data"] = parts["data"].conj()


FILES = {
    "3D": ({"delays": DELAYS, "edit": only_the_trajectory_tells}, {}),
    "2D oblique": ({"columns": 2, "axes": blobs.OBLIQUE, "order": CENTRIC}, {}),
    "2D with weights, twisted": ({"edit": with_weights, "twist": 7, "delays": DELAYS}, {}),
    "bare, from 90 degrees backwards": (
        {"columns": 0, "delays": DELAYS, "first": 90, "degrees": -GOLDEN_DEG},
        {"turn_deg": 90, "mirror": True},
    ),
    "bare, tiny angle in half a circle": ({"columns": 0, "degrees": 23.62814, "circle": 180}, {}),
    "partial Fourier": ({"order": range(3, 16)}, {}),
    "Siemens, interpolated": ({"columns": 0, "order": range(2, 16), "delays": DELAYS, "edit": SIEMENS}, {}),
    "mirrored": ({"edit": conjugated, "delays": DELAYS}, {"negate": True}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("written", "told"), FILES.values(), ids=FILES)
def test_blobs_land_in_their_place_with_exhale_first(tmp_path, written, told):
    assert_in_place(*exhale_and_inhale(write_stars(tmp_path / "raw.h5", **written), **told))


def test_the_philips_converters_file_is_reconstructed_about_the_origin(tmp_path):
    def edit(parts):
        parts["encoding"] = as_philips(parts["encoding"], parts["heads"], parts["data"])

    assert_in_place(*exhale_and_inhale(write_stars(tmp_path / "raw.h5", columns=0, edit=edit)), -blobs.POSITION)


@pytest.mark.parametrize(
    ("delays", "phase", "circle"), [((0, 0, 0), (0, 0), 360), (DELAYS, (0.3, -0.2), 360), ((-2, -2.6, 0), (0, 0), 180)]
)
def test_delays_and_eddy_phase_are_measured_while_the_body_breathes(tmp_path, delays, phase, circle):
    path = write_stars(tmp_path / "raw.h5", delays=delays, phase=phase, circle=circle)
    found = read_radial(open_raw(path), coils=2).delays
    assert found.shift[(1, 0, 0), (1, 0, 1)] == pytest.approx(delays, abs=0.03)
    assert found.phase[::-1] == pytest.approx(phase, abs=0.03)


def test_a_rounded_golden_angle_is_told_from_the_exact_one(tmp_path):
    scan = read_radial(open_raw(write_stars(tmp_path / "raw.h5", columns=0, degrees=111.2)), coils=2)
    assert "steps of 111.2 degrees" in scan.trajectory_origin


def test_partitions_in_the_outer_loop_need_a_belt(tmp_path):
    path = write_stars(tmp_path / "raw.h5", inner=False)
    with pytest.raises(InputError, match="inner loop, or record a respiratory belt"):
        exhale_and_inhale(path)
    assert_in_place(*exhale_and_inhale(add_belt(path, lambda t: 500 + 90 * blobs.descent_mm(t), 36_000, 28)))


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ({"columns": 0, "degrees": 100}, "or a golden-angle stack of stars"),
        ({"order": range(0, 16, 2)}, "lacks partitions next to the centre"),
        ({"order": range(0, 16, 2), "edit": only_the_trajectory_tells}, "8 of the header's 16 partitions"),
        ({"edit": header(encoded_shape=(64, 24, 48))}, "spans 16 partitions, but its header encodes 64"),
        ({"descent": np.zeros_like, "delays": DELAYS}, "no breathing"),
    ],
)
def test_an_unusable_stack_is_refused_with_its_cause(tmp_path, written, cause):
    with pytest.raises(InputError, match=cause):
        radial(write_stars(tmp_path / "raw.h5", **written), out=tmp_path / "result")


@pytest.mark.slow
def test_the_torso_is_gated_and_its_delays_are_reported(tmp_path):
    protocol = StarsProtocol(matrix=24, spokes=130, coils=4, repetition_ms=10)
    acquisition = StarsAcquisition(PhantomSettings(quick=True), protocol)
    acquisition.write(tmp_path / "raw.h5")
    details = radial(tmp_path / "raw.h5", out=tmp_path / "result", phases=3, iterations=2).record["details"]
    curve = details["plots"][0]["curves"][0]
    assert np.corrcoef(curve["y"], np.interp(curve["x"], acquisition.times_s, acquisition.states[:, 0]))[0, 1] > 0.97
    told = [float(word.split()[-1]) for word in details["summary"]["Gradient delays (samples)"].split(",")]
    assert told == pytest.approx(protocol.delays, abs=0.05)


@pytest.mark.parametrize("told", [{}, pytest.param({"backwards": True, "chopped": True}, marks=pytest.mark.slow)])
def test_the_ge_converters_slices_are_partitions(tmp_path, told):
    def edit(parts):
        parts["encoding"] = as_ge(parts["encoding"], parts["heads"], parts["data"], **told)

    path = write_stars(tmp_path / "raw.h5", columns=0, edit=edit)
    assert_in_place(*exhale_and_inhale(path))
    assert any("not wrapped" in note for note in open_raw(path).notes)


def test_a_slab_as_thin_as_one_slice_is_refused_from_any_other_writer(tmp_path):
    with pytest.raises(InputError, match="14 slices in 3 mm"):
        open_raw(write_stars(tmp_path / "raw.h5", spokes=2, edit=header(recon_fov_mm=(3, 288, 288))))
