import numpy as np
import pytest
from scipy import ndimage

from TR4DMRILib.analysis.motion.mid_position import mid_position
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.reconstruction import Frame, FrameRecord, Reconstruction
from TR4DMRILib.core.settings import Settings
from TR4DMRILib.core.volume import Source, Volume
from TR4DMRILib.io.result.writer import ResultWriter

GRID = Grid.centred((61, 13, 13), 2.0)
STRETCHES = (1.0, 1.1, 2.0)


def ball(stretch, brightness=1.0):
    """A ball at 20 mm superior, in a body that is stretched about the origin."""
    offsets = GRID.points() / (1, 1, stretch) - (0, 0, 20)
    return Volume((brightness * np.exp(-np.square(offsets).sum(axis=-1) / 18)).astype(np.float32), GRID)


def stretching(folder, verdict="pass", details=None):
    frames = [
        Frame({"t1": ball(s), "t2": ball(s, 3)}, Field(GRID.points() * (0, 0, 1 / s - 1), GRID)) for s in STRETCHES
    ]
    made = Reconstruction("A", Settings(), ball(1), (0.0, 1.0, 2.0), frames, {"bh": Source()}, details=details or {})
    with ResultWriter(folder / "result", overwrite=False) as writer:
        writer.begin(made)
        for time, frame in zip(made.times_s, frames, strict=True):
            writer.add(frame, FrameRecord(time, verdict))
        return writer.commit({})


def height(volume):
    return GRID.to_world(ndimage.center_of_mass(volume.array))[2]


@pytest.mark.parametrize(("series", "brightness"), [(None, 1), ("t2", 3)])
def test_tissue_lies_at_the_mean_of_its_own_path_and_stays_sharp(tmp_path, series, brightness):
    image = mid_position(stretching(tmp_path), series=series)
    assert height(image) == pytest.approx(20 * np.mean(STRETCHES), abs=0.05)  # the mean field would give 24.9
    np.testing.assert_allclose(image.array, ball(np.mean(STRETCHES), brightness).array, atol=0.02 * brightness)
    assert not image.source.notes


def test_bins_count_for_the_time_they_hold(tmp_path):
    image = mid_position(stretching(tmp_path, details={"time_shares": [6, 3, 1]}))
    assert height(image) == pytest.approx(20 * np.average(STRETCHES, weights=[6, 3, 1]), abs=0.05)


def test_failed_frames_are_flagged_and_a_missing_series_is_refused(tmp_path):
    result = stretching(tmp_path, verdict="fail")
    assert "3 frame(s) that failed" in mid_position(result).source.notes[0]
    with pytest.raises(InputError, match="phases"):
        mid_position(result, series="phases")
