import numpy as np

from TR4DMRILib.phantom.scans.slices import DYNAMIC_S, SliceStudy
from TR4DMRILib.phantom.settings import PhantomSettings


def test_slices_are_interleaved_and_each_shows_the_breath_at_its_own_time():
    study = SliceStudy(PhantomSettings(size="small", noise=0), 2)
    times = study.slice_times("axial")
    assert times.min() == 2 * DYNAMIC_S
    assert times[:, ::2].max(axis=1).tolist() < times[:, 1::2].min(axis=1).tolist()
    assert len(np.unique(times)) == times.size

    stack, times = study.stack("sagittal")[1], study.slice_times("sagittal")[1]
    states = [study.breathing.state(time) for time in times[4:9]]
    looks = np.array([study.torso.image(stack.grid, state, "t2").array[4:9] for state in states])
    best = np.abs(looks - stack.array[4:9]).mean(axis=(2, 3)).argmin(axis=0)
    depths = np.array([state.diaphragm_mm for state in states])
    assert np.ptp(depths) > 10
    np.testing.assert_allclose(depths[best], depths, atol=2)
