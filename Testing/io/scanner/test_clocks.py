"""Clocks that are in other units, partly missing or implausible, and scans stored as one series for each frame."""

import json

import numpy as np
import pytest

from Testing.io.scanner_files import START_S, classic, clock, enhanced, frames_of, item, oblique_grid, save, voxels
from TR4DMRILib.cli.main import main
from TR4DMRILib.core.volume import Series
from TR4DMRILib.io.catalogue import list_series
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.write import write_series

GRID = oblique_grid((4, 2, 2))
CINE = voxels(4, GRID)
TIMER = 2.0 * np.arange(4)[:, None] + (0, 1, 0.5, 1.5)


def with_zeros(timer, *places):
    timer = timer.copy()
    for place in places:
        timer[place] = 0
    return timer


@pytest.mark.parametrize("tick_s", [1, 1e-4])
@pytest.mark.parametrize(
    "timer",
    [
        TIMER,
        with_zeros(TIMER + 12, 0),
        with_zeros(TIMER, (0, 1), (2, 1), (3, 0)),
        with_zeros(TIMER + 12, 2),
        with_zeros(TIMER, (slice(None), 3)),
        np.vstack([(0, 0.1, 1.9, 0.2), TIMER[1:]]),
        np.tile(TIMER[:, :1], 4),
    ],
    ids=["whole", "first frame", "scattered", "third frame", "one level", "first frame wrong", "shared"],
)
def test_ges_timer_gives_seconds_in_either_unit_and_its_zeros_are_bridged(tmp_path, timer, tick_s):
    images = classic(CINE, GRID, timing=lambda f, k: {"AcquisitionTime": "100000"})
    for place, image in images.items():
        image.private_block(0x21, "GEMS_RELA_01", create=True).add_new(0x5E, "DS", f"{timer[place] / tick_s:.4f}")
    save(tmp_path, images)
    series = read_series(tmp_path)
    np.testing.assert_array_equal(frames_of(series), CINE)
    assert (series.times_s, series.source.notes) == ((0, 2, 4, 6), ())


def save_frames(folder, numbers, starts_s, description="twist"):
    for number, start_s in zip(numbers, starts_s, strict=True):
        own = {"SeriesDescription": description, "AcquisitionTime": clock(START_S + start_s)}
        values = np.full((1, *GRID.shape), number, np.uint16)
        save(folder, classic(values, GRID, number=number, timing=lambda f, k: {}, **own))


@pytest.mark.parametrize("step_s", [0.004, 500])
def test_no_source_of_times_gives_an_impossible_interval(tmp_path, step_s):
    for name in ("fb.nii", "fb.seq.nrrd"):
        write_series(tmp_path / name, Series.from_arrays(CINE, GRID, np.arange(4) * step_s))
    timings = {
        "acquisition": lambda f, k: {"AcquisitionTime": clock(START_S + f * step_s)},
        "trigger": lambda f, k: {"TriggerTime": f * step_s * 1e3},
        "resolution": lambda f, k: {"TemporalPositionIdentifier": f + 1, "TemporalResolution": step_s * 1e3},
    }
    for name, timing in timings.items():
        save(tmp_path / name, classic(CINE, GRID, timing=timing))
    save_frames(tmp_path / "range", range(1, 5), np.arange(4) * step_s)
    for name in ("fb.nii", "fb.seq.nrrd", *timings, "range#1-4"):
        series = read_series(tmp_path / name)
        assert (series.times_s, [f"{step_s:g} s cannot be" in note for note in series.source.notes]) == (None, [True])


def test_an_impossible_clock_yields_to_the_next(tmp_path):
    def timing(frame, level):
        return {"AcquisitionTime": clock(START_S + frame / 500), "TriggerTime": 500 * frame}

    save(tmp_path, classic(CINE, GRID, timing=timing))
    assert read_series(tmp_path).times_s == (0, 0.5, 1, 1.5)


@pytest.mark.parametrize("second_s", [12, 300, 14 * 3600 - 1])
def test_a_protocol_run_twice_is_two_cines(tmp_path, second_s):
    save_frames(tmp_path, range(8, 16), np.r_[np.arange(4), 2 * second_s + np.arange(4)] / 2)
    found = {entry.name: entry.series.times_s for entry in list_series(tmp_path)}
    assert found == dict.fromkeys(["8-11", "12-15"], (0, 0.5, 1, 1.5))


def test_a_run_that_follows_at_once_is_told_by_its_count_starting_again(tmp_path):
    for index in range(8):
        save_frames(tmp_path, [index + 1], [6 * index], f"twist_TT={index % 4 * 6}.0s")
    assert [entry.name for entry in list_series(tmp_path)] == ["1-4", "5-8"]


def test_series_that_take_turns_are_kept_apart_and_part_of_a_range_can_be_inspected(tmp_path, capsys):
    save_frames(tmp_path, range(8, 18, 2), np.arange(5) / 2)
    save_frames(tmp_path, range(9, 19, 2), np.arange(5) / 2, "twist_SUB")
    assert [entry.name for entry in list_series(tmp_path)] == ["8-16", "9-17"]
    assert frames_of(read_series(tmp_path, series="8-16"))[:, 0, 0, 0].tolist() == [8, 10, 12, 14, 16]
    assert main(["inspect", f"{tmp_path}#10-14", "--json"]) == 0
    assert [facts["times_s"] for facts in json.loads(capsys.readouterr().out)] == [[0, 0.5, 1]]


@pytest.mark.parametrize("implicit", [False, True])
def test_the_image_type_that_siemens_xa_keeps_privately_is_read(tmp_path, implicit):
    image = enhanced(CINE[:1], GRID)
    for frame in image.PerFrameFunctionalGroupsSequence:
        own = item()
        for dataset in (frame, own):
            dataset.add_new(0x00210011, "LO", "SIEMENS MR SDI 02")
        own.add_new(0x00211175, "CS", ["ORIGINAL", "PRIMARY", "DIXON", "WATER", "DIS2D"])
        frame.add_new(0x002111FE, "SQ", [own])
    if implicit:
        image.file_meta.TransferSyntaxUID = "1.2.840.10008.1.2"
    save(tmp_path, [image])
    (entry,) = list_series(tmp_path)
    assert (entry.name, entry.series.source.dicom["ImageType"].split("\\")[-1]) == ("1:water", "DIS2D")
