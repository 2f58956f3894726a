import numpy as np
import pytest

import TR4DMRILib as tr
from Testing.benchmarks.trust.make_cases import sliding_window, view_shared
from TR4DMRILib.imaging.view_sharing import frames_spanned, sharing_warnings

GRID = tr.Grid.centred((36, 32, 32), 5.0)


def cine(change=lambda frames: frames, noise=6.0, interval_s=0.5):
    """A textured organ that breathes inside a still body."""
    random, points = np.random.default_rng(0), GRID.points()
    frames = []
    for frame in range(14):
        organ = points + np.array([0, 0, 12 * np.sin(frame * np.pi / 4)])
        inside = np.clip((45 - np.linalg.norm(organ, axis=-1)) / 5, 0, 1)
        frames.append(100 + inside * (60 + 30 * np.sin(organ[..., 2] / 3)) + random.normal(0, noise, GRID.shape))
    frames = change(np.transpose(frames)).T
    return tr.Series.from_arrays(frames, GRID, interval_s * np.arange(len(frames)))


@pytest.mark.parametrize(("change", "spanned"), [(view_shared, 4), (sliding_window, 3)])
def test_shared_data_shows_in_the_noise(change, spanned):
    series = cine(change)
    assert frames_spanned(series) == pytest.approx(spanned, rel=0.2)
    assert "view sharing" in sharing_warnings(series, frames_spanned(series))[0]
    assert sharing_warnings(cine(change, interval_s=0.1), spanned) == []


@pytest.mark.parametrize("noise", [0.0, 1.0, 20.0])
def test_motion_alone_does_not_pass_for_it(noise):
    assert frames_spanned(cine(noise=noise)) < 1.2


def test_a_real_cine_of_separate_frames_shares_nothing(shared_data):
    assert frames_spanned(tr.read_series(shared_data / "real-motion" / "liver-cine-2d.nii.gz")) < 1.2
