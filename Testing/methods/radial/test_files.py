"""Files as other programs write them, and files that must be refused."""

from dataclasses import replace

import numpy as np
import pytest

from Testing.kspace import blobs
from Testing.kspace.blobs import FOV_MM, MATRIX, write_blobs
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.trace import read_trace
from TR4DMRILib.kspace.ismrmrd.reader import open_raw
from TR4DMRILib.kspace.radial.calibration import CoarseImager, calibrate
from TR4DMRILib.kspace.radial.scan import read_radial
from TR4DMRILib.methods.radial.workflow import RadialSettings, radial, reconstruct_phases, sort_spokes

VOXEL_MM = FOV_MM / MATRIX


def header(**changes):
    return lambda parts: parts.update(encoding=replace(parts["encoding"], **changes))


def stamps(factor):
    def edit(parts):
        parts["heads"]["acquisition_time_stamp"] = parts["heads"]["acquisition_time_stamp"] * factor

    return edit


def short_echo(parts):
    parts.update(data=parts["data"][..., 8:], trajectory=parts["trajectory"][:, 8:])


def centre_out(parts):
    """Every other spoke gives its first half, turned round."""
    halves = np.where(np.arange(len(parts["heads"]))[:, None] % 2, 24 - np.arange(24), 24 + np.arange(24))
    halves[parts["heads"]["flags"] > 0] = 12 + np.arange(24)
    lines = np.arange(len(halves))[:, None]
    parts.update(data=parts["data"][:, lines, halves], trajectory=parts["trajectory"][lines, halves])


def gating_lines_last(parts):
    order = np.argsort(parts["heads"]["flags"], kind="stable")
    parts.update(heads=parts["heads"][order], data=parts["data"][:, order], trajectory=parts["trajectory"][order])


def exhale_and_inhale(path, negate=False, **given):
    settings = RadialSettings(phases=4, iterations=4, regulariser="tikhonov", **given)
    scan = read_radial(open_raw(path, tick_ms=settings.tick_ms), coils=2, negate=negate)
    imager = CoarseImager(scan.k, scan.data, scan.raw.grid.shape)
    sorting = sort_spokes(scan, imager, settings)[2]
    calibration = calibrate(imager, scan.raw.grid.shape)
    return list(reconstruct_phases(scan, calibration, sorting, settings))[::2]


@pytest.mark.parametrize(
    ("written", "told"),
    [
        ({"gating_sign": -1, "stored": None}, {}),
        ({"axes": blobs.OBLIQUE, "stored": MATRIX}, {}),
        ({"axes": -blobs.OBLIQUE, "gating_sign": -1, "stored": None, "first": 0}, {}),
        ({"oversampling": 1, "stored": 2 * np.pi, "edit": stamps(0)}, {}),
        ({"edit": short_echo}, {}),
        ({"edit": centre_out}, {}),
        ({"edit": gating_lines_last}, {}),
        ({"edit": header(recon_shape=(30, 30, 30))}, {}),
        ({"edit": header(recon_shape=(24, 19, 24), recon_fov_mm=(288, 228, 288)), "stored": 1000 / VOXEL_MM}, {}),
        ({"stored": -1, "edit": stamps(2.5)}, {"negate": True, "tick_ms": 1}),
    ],
    ids=[
        "bare",
        "oblique",
        "bare oblique",
        "no stamps",
        "short echo",
        "half",
        "sorted",
        "interpolated",
        "narrow",
        "mirrored",
    ],
)
def test_blobs_land_in_their_place_in_the_patient_with_exhale_first(tmp_path, written, told):
    exhale, inhale = exhale_and_inhale(write_blobs(tmp_path / "raw.h5", **written), **told)
    assert blobs.centre_of_blob(exhale, blobs.STILL) == pytest.approx(blobs.STILL, abs=1)
    assert blobs.centre_of_blob(exhale, blobs.MOVING) == pytest.approx(blobs.MOVING - (0, 0, 1), abs=1)
    assert blobs.centre_of_blob(inhale, blobs.MOVING) == pytest.approx(blobs.MOVING - (0, 0, 19), abs=1)


def test_a_real_breathing_trace_is_followed_and_sorted_from_exhale(tmp_path, shared_data):
    times, trace = read_trace(shared_data / "breathing" / "trace-2.csv")
    trace = 25 * trace / np.ptp(trace)
    path = write_blobs(tmp_path / "raw.h5", descent=lambda t: np.interp(t, times, trace), segments=300)
    scan = read_radial(open_raw(path), coils=2)
    gating, _, sorting = sort_spokes(scan, CoarseImager(scan.k, scan.data, scan.raw.grid.shape), RadialSettings())
    depths = [np.interp(scan.times_s[sorting.phase == n], times, trace).mean() for n in range(10)]
    assert np.corrcoef(gating.position, np.interp(gating.times_s, times, trace))[0, 1] > 0.97
    assert np.argmin(depths) in (9, 0, 1)


def test_exhale_can_be_swapped(tmp_path):
    first, _ = exhale_and_inhale(write_blobs(tmp_path / "raw.h5"), swap_exhale=True)
    assert blobs.centre_of_blob(first, blobs.MOVING)[2] == pytest.approx(blobs.MOVING[2] - 19, abs=1)


@pytest.mark.parametrize(
    ("units", "stored"),
    [
        ("cycles-per-voxel", 1),
        ("radians-per-voxel", 2 * np.pi),
        ("edge-is-one", 2),
        ("cycles-per-fov", MATRIX),
        ("cycles-per-encoded-fov", 2 * MATRIX),
        ("cycles-per-mm", 1 / VOXEL_MM),
        ("cycles-per-m", 1000 / VOXEL_MM),
        ("radians-per-m", 2000 * np.pi / VOXEL_MM),
    ],
)
def test_trajectory_units_are_detected_and_reported(tmp_path, units, stored):
    scan = read_radial(open_raw(write_blobs(tmp_path / "raw.h5", stored=stored, segments=20)), coils=1)
    assert scan.trajectory_origin == f"stored, in {units} (detected)"
    assert np.linalg.norm(scan.k[:, 0], axis=1) == pytest.approx(0.5, abs=1e-5)


def test_units_may_be_named_for_spokes_that_stop_short_of_the_edge(tmp_path):
    scan = read_radial(open_raw(write_blobs(tmp_path / "raw.h5", stored=0.7)), coils=1, units="cycles-per-voxel")
    assert np.abs(scan.k).max() == pytest.approx(0.35, abs=1e-3)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_a_trajectory_with_its_columns_in_another_order_is_flagged(tmp_path, order):
    def reorder(parts):
        parts["trajectory"] = parts["trajectory"][..., order]

    scan = read_radial(open_raw(write_blobs(tmp_path / "raw.h5", axes=blobs.OBLIQUE, edit=reorder)), coils=1)
    assert any("not superior-inferior" in note for note in scan.raw.notes) == (order[0] == 2)


def without_gating(parts):
    parts["heads"]["flags"] = 0


def flattened(parts):
    parts["trajectory"][..., 2] = 0


def stacked(parts):
    parts["trajectory"][..., 2] = np.linspace(-0.5, 0.5, len(parts["heads"]))[:, None]


def with_a_nan(parts):
    parts["data"][1, 1000, 5] = np.nan


@pytest.mark.parametrize(
    ("written", "told", "cause"),
    [
        ({"stored": None, "edit": header(trajectory="cartesian")}, {}, "not radial: its header says cartesian"),
        ({"edit": stacked}, {}, "not radial: its lines do not run"),
        ({"edit": flattened}, {}, "not 3D radial"),
        ({"edit": without_gating}, {}, "no gating lines"),
        ({"edit": with_a_nan}, {}, "not finite"),
        ({"descent": np.zeros_like}, {}, "no breathing"),
        ({"segments": 40}, {}, "span less than"),
        ({"edit": stamps(3)}, {}, "--tick-ms"),
        ({"stored": 5}, {}, "none of the known units"),
        ({"stored": MATRIX}, {"trajectory_units": "radians-per-voxel"}, "3.8. times the edge"),
        ({"stored": None, "first": 8}, {}, "do not follow the 2D golden means"),
        ({"stored": None, "first": 16}, {}, "do not follow the 2D golden means"),
        ({"descent": lambda t: 20.0 * (t % 4 > 2)}, {"bins": "amplitude", "phases": 40}, "nearly empty"),
        ({}, {"trace_point": (900, 0, 0)}, "not in the field of view"),
    ],
)
def test_an_unusable_file_is_refused_with_its_cause_and_leaves_nothing(tmp_path, written, told, cause):
    path = write_blobs(tmp_path / "raw.h5", **written)
    with pytest.raises(InputError, match=cause):
        radial(path, out=tmp_path / "result", **told)
    assert list(tmp_path.iterdir()) == [path]
