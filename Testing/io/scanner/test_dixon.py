import numpy as np
import pytest

from Testing.io.scanner_files import START_S, classic, clock, frames_of, oblique_grid, save
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.catalogue import list_series
from TR4DMRILib.io.read import read_series
from TR4DMRILib.io.scanner.dixon import of_descriptions
from TR4DMRILib.io.study import choose_inputs

GRID = oblique_grid((4, 4, 4))
LEVELS = {"in_phase": 400, "opposed_phase": 300, "fat": 200, "water": 100}
VENDORS = {
    "Siemens": [("{}_in", "IN_PHASE"), ("{}_opp", "OPP_PHASE"), ("{}_F", "FAT"), ("{}_W", "WATER")],
    "Siemens, by name": [("{}_in", "M"), ("{}_opp", "M"), ("{}_F", "M"), ("{}_W", "M")],
    "Philips": [("{}", "IP"), ("{}", "OP"), ("{}", "F"), ("{}", "W")],
    "GE, by name": [("InPhase: {}", "M"), ("OutPhase: {}", "M"), ("FAT: {}", "M"), ("WATER: {}", "M")],
}


def save_dixon(folder, vendor, first, frames, layout="for each type", name="scan", **attributes):
    for frame in range(frames):
        for index, ((pattern, word), level) in enumerate(zip(VENDORS[vendor], LEVELS.values(), strict=True)):
            step = {"for each type": index, "for each time": frame, "for each of both": 4 * frame + index}[layout]
            own = {"AcquisitionTime": clock(START_S + frame / 2), "ImageType": ["DERIVED", "PRIMARY", word]}
            own |= {"SeriesDescription": pattern.format(name), "first_serial": 100 * frame + 10 * index + 1}
            values = np.full((1, *GRID.shape), level + frame, np.uint16)
            save(folder, classic(values, GRID, number=first + step, timing=lambda f, k: {}, **own, **attributes))


def levels(series):
    return frames_of(series)[:, 0, 0, 0].tolist()


@pytest.mark.parametrize(
    ("vendor", "layout"),
    [("Philips", "for each time"), *((name, f"for each {each}") for name in VENDORS for each in ("type", "of both"))],
)
def test_each_image_of_a_dynamic_dixon_scan_is_a_cine_of_its_own(tmp_path, vendor, layout):
    save_dixon(tmp_path, vendor, 8, 4, layout)
    entries = {entry.words[1]: entry for entry in list_series(tmp_path)}
    assert {kind: levels(entry.series) for kind, entry in entries.items()} == {
        kind: list(range(level, level + 4)) for kind, level in LEVELS.items()
    }
    assert (entries["water"].role, entries["fat"].role) == ("cine", None)
    water = read_series(entries["water"].address)
    assert (levels(water), water.times_s) == ([100, 101, 102, 103], (0, 0.5, 1, 1.5))
    if layout != "for each type":
        assert levels(read_series(tmp_path, series="8-23:water")) == [100, 101, 102, 103]
        with pytest.raises(InputError, match="8-23:water"):
            read_series(tmp_path, series="8-23")


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_study_gives_its_water_images_unless_another_type_is_named(tmp_path, vendor):
    save_dixon(tmp_path / "bh", vendor, 1, 1, name="bh")
    save_dixon(tmp_path / "cine", vendor, 5, 2, name="cine")
    save_dixon(tmp_path / "t2", vendor, 20, 1, name="tse", EchoTime=90)
    inputs = choose_inputs(tmp_path)
    assert (inputs.bh.array.max(), levels(inputs.fb), [*map(levels, inputs.t2)]) == (100, [100, 101], [[100]])
    assert choose_inputs(tmp_path, fb=5).bh.array.max() == 400
    with pytest.raises(InputError, match="23:water"):
        read_series(tmp_path / "t2")


def test_words_that_only_look_like_dixon_types_are_not_taken_for_them():
    names = ["t2_in", "t2_out", "t2_ex", "T2 fat sat", "vibe_fs", "cine_W", "t1_dixon_W_ND", "Ph2/WATER: LAVA"]
    assert of_descriptions(names) == [""] * 6 + ["water"] * 2


@pytest.mark.parametrize("first", [401, 402], ids=["in one series", "beside them"])
def test_the_source_echoes_of_a_dixon_scan_are_taken_only_if_asked_for(tmp_path, first):
    save_dixon(tmp_path, "Philips", first, 1, "for each time")
    for echo in (1, 2):
        own = {"EchoNumbers": echo, "EchoTime": 1.2 * echo, "first_serial": 50 * echo}
        save(tmp_path, classic(np.full((1, *GRID.shape), echo, np.uint16), GRID, number=401, **own))
    save(tmp_path, classic(np.full((2, *GRID.shape), 7, np.uint16), GRID, number=501))
    for given, level in (({}, 100), ({"bh": first}, 100), ({"echo": 2}, 2), ({"bh": "401:echo1"}, 1)):
        assert choose_inputs(tmp_path, **given).bh.array.max() == level
