"""Steps that see all frames keep only a few numbers of each. `Testing.benchmarks.speed.scaling` measures commands."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

from Testing.analysis.moving_ball import CENTRE, GRID, ball, breathing, write_result
from Testing.methods import moving_blobs as blobs
from TR4DMRILib.analysis.motion import breathing_trace
from TR4DMRILib.analysis.motion.statistics import Track, motion_statistics
from TR4DMRILib.analysis.seeding.rays import directions
from TR4DMRILib.analysis.tumour import sweep
from TR4DMRILib.analysis.tumour.carrying import TargetShape
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import Grid
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.sliding import still
from TR4DMRILib.methods.guide.modes import principal_rows
from TR4DMRILib.methods.guide.outcome import median_radii
from TR4DMRILib.methods.slices.alignment import match_gain
from TR4DMRILib.methods.slices.copies import copy_to_mid_position
from TR4DMRILib.methods.slices.depths import measure_depths
from TR4DMRILib.methods.slices.motion_model import BreathPath
from TR4DMRILib.methods.slices.sorting import sort_stack


def bytes_per_frame(work, few, many):
    """How the peak memory of ``work(count)`` grows."""
    work(few)
    peaks = []
    for count in (few, many):
        tracemalloc.start()
        work(count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return (peaks[1] - peaks[0]) / (many - few)


def test_the_dynamics_of_a_stack_are_not_held(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    grid, coarse = blobs.stack_grid("sagittal"), Grid.centred((20, 20, 20), 6)
    series = blobs.acquire(grid, blobs.breaths(0, 12))
    exhale = Volume(blobs.body(coarse.points(), np.zeros(1)).astype(np.float32), coarse)
    model = BreathPath(exhale, Field(np.broadcast_to(blobs.PATH, (*coarse.shape, 3)), coarse), None)

    def work(count):
        stack = sort_stack(series.select(range(count)))
        stack = match_gain(stack, stack)
        copy_to_mid_position(stack, measure_depths(model, [stack], 2).of_images[0], model.path)

    assert bytes_per_frame(work, 3, 12) < 0.2 * series[0].array.nbytes


def test_a_long_drive_is_reduced_to_modes_that_give_its_one_odd_frame_too():
    random = np.random.default_rng(0)
    probes, fields = random.normal(size=(2000, 3)), random.normal(size=(4, 2000, 3)).astype(np.float32)
    rows = np.column_stack([np.ones(400), random.normal(size=(400, 3)) * (5, 0, 0.001)])
    rows[-1, 2] = 1

    def modes_of(count):
        return principal_rows(rows[:count], lambda own, *_: np.tensordot(own, fields, 1), probes, None)

    (mean, *modes), weights = modes_of(400)
    assert (len(modes), modes_of(399)[1].shape) == (2, (399, 1))
    assert mean + weights @ modes == pytest.approx(rows, abs=0.01)
    assert bytes_per_frame(modes_of, 60, 400) < 2000


def test_the_median_radii_of_a_long_drive_take_no_table_of_frames_by_points():
    grid = Grid.centred((4, 4, 4), 10)

    def radii_of(count):
        radii = SimpleNamespace(parts=np.full((2, *grid.shape), 2, "f"), grid=grid, shares=np.tile((9, 16), (count, 1)))
        return median_radii(radii, np.zeros((2000, 3)))

    assert radii_of(3) == [10] * 3
    assert bytes_per_frame(radii_of, 20, 200) < 500


def test_each_breath_is_held_against_all_frames_without_a_table_of_both():
    def work(count):
        times = np.arange(count) / 20
        path = breathing(times, [10, 20], period=1.0)
        track = Track(times, path, np.full(count, 1 / count), ["pass"] * count, path @ directions(3, 6).T)
        assert len(motion_statistics(track)["breaths"]) >= count // 20 - 2

    assert bytes_per_frame(work, 160, 1600) < 1500


def test_frames_that_did_not_choose_the_edges_are_in_the_breathing_trace(tmp_path, monkeypatch):
    path = breathing(np.arange(9) / 2, period=3.3)
    monkeypatch.setattr(breathing_trace, "_SURVEYED_FRAMES", 4)
    assert breathing_trace.breathing_trace(write_result(tmp_path, path)).path_mm == pytest.approx(path, abs=1e-4)


def test_frames_that_are_dropped_several_at_a_time_are_the_outlying_ones_and_no_more(monkeypatch):
    at_rest = TargetShape.drawn(ball(GRID), GRID, still(None)).at_rest
    shifts = np.zeros((20, 3))
    shifts[[3, 8, 15]] = (0, 4, 0), (-14, 0, 0), (0, 0, -12)
    frames = [at_rest.at(CENTRE + shift) for shift in shifts]
    monkeypatch.setattr(sweep, "_FRAMES_PER_DROP", 10)
    assert sweep.Sweep(frames, np.full(20, 0.05), GRID, False).covering(0.9)[1] == [8, 15]
