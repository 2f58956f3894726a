import numpy as np
import pytest

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.methods.radial.record import MotionRecord

GRID = Grid.centred((8, 8, 8), 10.0)


def test_a_belts_pressure_is_not_reported_as_millimetres(tmp_path):
    def depth(times_s):
        return np.sin(np.pi * times_s / 4) ** 4

    rows = (f"{8 * n} RESP {1000 + 2000 * depth(n / 50):.0f}" for n in range(1500))
    (path := tmp_path / "scan_RESP.log").write_text("\n".join(["ACQ_TIME_TICS CHANNEL VALUE", *rows]), encoding="ascii")
    image, times_s = Volume(np.ones(GRID.shape, np.float32), GRID), np.arange(8) / 2
    frames = [Frame({}, Field(np.full((*GRID.shape, 3), (0, 0, 12 * depth(time))), GRID)) for time in times_s]
    details = {"summary": {}, "plots": []}
    reconstruction = Reconstruction("radial", Settings(), image, tuple(times_s), frames, {}, details=details)
    list(MotionRecord(GRID, path, (0, 0, 0)).follow(reconstruction, 4.0))
    assert details["trace"]["trace_amplitude_mm"] == pytest.approx(12, abs=0.01)
    assert details["trace"]["correlation"] > 0.95
    assert "only its shape" in details["summary"]["Unit of the trace"]
