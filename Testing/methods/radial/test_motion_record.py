import numpy as np
import pytest

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.methods.radial.motion_record import MotionRecord
from TR4DMRILib.methods.radial.settings import RadialSettings

GRID = Grid.centred((8, 8, 8), 10.0)


def depth(times_s):
    return np.sin(np.pi * times_s / 4) ** 4


def moved(times_s):
    """LPS. The forward motion lags, which makes a loop."""
    return np.column_stack([depth(times_s), -4 * depth(times_s - 0.5), -12 * depth(times_s)])


def followed(trace, axes=None):
    image, times_s = Volume(np.ones(GRID.shape, np.float32), GRID), np.arange(8) / 2
    frames = [Frame({}, Field(np.full((*GRID.shape, 3), -move), GRID)) for move in moved(times_s)]
    details = {"summary": {}, "plots": []}
    reconstruction = Reconstruction("radial", Settings(), image, tuple(times_s), frames, {}, details=details)
    record = MotionRecord(GRID, trace, (0, 0, 0), RadialSettings(trace_axes=axes).trace_directions())
    list(record.follow(reconstruction, 4.0))
    return details, reconstruction.warnings


def write_trace(path, columns):
    times_s = np.arange(300) / 10
    np.savetxt(path, np.column_stack([times_s, 50 + moved(times_s) @ columns]), "%.4f", ",")
    return path


def test_a_belts_pressure_is_not_reported_as_millimetres(tmp_path):
    rows = (f"{8 * n} RESP {1000 + 2000 * depth(n / 50):.0f}" for n in range(1500))
    (path := tmp_path / "scan_RESP.log").write_text("\n".join(["ACQ_TIME_TICS CHANNEL VALUE", *rows]), encoding="ascii")
    details, _ = followed(path)
    assert details["trace"]["trace_amplitude_mm"] == pytest.approx(12, abs=0.01)
    assert details["trace"]["correlation"] > 0.95
    assert "only its shape" in details["summary"]["Unit of the trace"]
    with pytest.raises(InputError, match="no millimetres"):
        followed(path, "I")


def test_each_named_axis_is_compared_in_its_own_direction(tmp_path):
    path = write_trace(tmp_path / "trace.csv", np.transpose([(0, 0, -1), (-1, 0, 0), (0, 1, 0)]))
    details, warnings = followed(path, "irp")
    for key, amplitude in (("trace", 12), ("trace_anterior", 4), ("trace_left", 1)):
        assert details[key]["trace_amplitude_mm"] == pytest.approx(amplitude, rel=0.02)
        assert details[key]["mean_absolute_difference_mm"] < 0.02 * amplitude
    assert np.allclose(details["displacement_mm"], moved(np.arange(8) / 2), atol=1e-3)
    assert not warnings
    assert followed(path, "IRA")[0]["trace_anterior"]["correlation"] < -0.99
    assert "trace's axes" in followed(path)[1][0]


def test_a_sagittal_trace_gives_two_axes_and_the_loop(tmp_path):
    details, _ = followed(write_trace(tmp_path / "trace.csv", np.eye(3)[:, 1:]), "PS")
    ours, theirs = details["plots"][-1]["curves"]
    assert "trace_left" not in details
    assert np.allclose([ours["x"], ours["y"]], [theirs["x"], theirs["y"]], atol=0.2)


@pytest.mark.parametrize(("axes", "cause"), [("PS", "3 position columns"), ("LRS", "not name"), ("XYZ", "not name")])
def test_axes_that_do_not_fit_the_trace_are_refused(tmp_path, axes, cause):
    with pytest.raises(InputError, match=cause):
        followed(write_trace(tmp_path / "trace.csv", np.eye(3)), axes)
