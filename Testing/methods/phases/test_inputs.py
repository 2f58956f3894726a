"""Every voxel of phase n is about 100 n, so the order that was read is plain to see."""

import json
import shutil

import numpy as np
import pytest
from pydicom.uid import CTImageStorage

import TR4DMRILib as tr
from Testing.io.scanner_files import START_S, classic, clock, save
from TR4DMRILib.methods.phases.inputs import open_sorted_scan
from TR4DMRILib.methods.phases.settings import PhasesSettings

GRID = tr.Grid.centred((6, 6, 6), 2.0)
TEN = list(range(10))
DEPTHS = [f"{depth}% In" for depth in range(0, 101, 20)] + [f"{depth}% Ex" for depth in (80, 60, 40, 20)]
SHUFFLED = [3, 7, 0, 9, 5, 1, 8, 2, 6, 4]


def voxels(phase, grid=GRID):
    return (100 * phase + np.arange(np.prod(grid.shape)).reshape(1, *grid.shape) % 7).astype(np.int16)


def write(folder, phase, number, description, grid=GRID, **attributes):
    """A CT series whose clock is as good as random."""
    attributes |= {"Modality": "CT", "SOPClassUID": CTImageStorage, "SeriesDescription": description}
    timing = {"AcquisitionTime": clock(START_S + 7 * phase % 10)}
    save(folder, classic(voxels(phase, grid), grid, number=number, timing=lambda *_: timing, **attributes))


def write_scan(folder, first=501, phases=TEN, name="Gated, {}.0%"):
    for number, phase in enumerate(phases, start=first):
        write(folder, phase, number, name.format(10 * phase))


def found(path, **settings):
    return open_sorted_scan(path, PhasesSettings(**settings))


def order(scan):
    return [round(phase.array.min() / 100) for phase in scan.series]


@pytest.mark.parametrize(
    "names",
    [
        [f"P4^P1^S3^I{97 * n % 10}, Gated, {10 * n}.0%A" for n in TEN],
        [f"T={10 * n}%,PR={(10 * n - 4) % 100}% -> {10 * n + 4}%,AR(cm)=1.{n} -> 2" for n in TEN],
        [f"RespLow 3.0 B30f {depth}" for depth in DEPTHS],
    ],
    ids=["Philips", "GE", "Siemens"],
)
def test_ten_series_come_in_their_stated_order_without_what_lies_beside_them(tmp_path, names):
    for number, phase in enumerate(SHUFFLED, start=501):
        write(tmp_path / str(number), phase, number, names[phase])
    beside = {1: "Topogram 0.6", 2: "Thorax 3.0", 511: "Ave-IP(10) 0%_10%", 512: "MIP T=0%-90%", 513: "t-MinIP"}
    for number, name in beside.items():
        write(tmp_path / str(number), 20, number, name)
    scan = found(tmp_path)
    assert (order(scan), scan.series.times_s, scan.series.source.modality) == (TEN, None, "CT")
    kinds = ["scout", "not a phase of this scan", "average", "MIP", "MinIP"]
    assert list(scan.left_out) == [f"series {number} ({kind})" for number, kind in zip(beside, kinds, strict=True)]
    assert scan.series.source.notes == ()
    listed = {entry.name: entry for entry in tr.list_series(tmp_path)}
    assert order(listed["501-510"].open()) == order(found(f"{tmp_path}#501-510")) == TEN


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        ("NominalPercentageOfRespiratoryPhase", lambda n: 10.0 * n),
        ("ImageComments", lambda n: f"14 bpm, {DEPTHS[n]}"),
        ("SeriesDescription", lambda n: f"T={10 * n}%"),
    ],
)
@pytest.mark.parametrize("one_series", [True, False])
def test_a_phase_that_each_image_states_wins_over_counters_and_clocks(tmp_path, keyword, value, one_series):
    for place, phase in enumerate(SHUFFLED):
        own = {
            "TemporalPositionIdentifier": place + 1,
            "AcquisitionTime": clock(START_S + place),
            keyword: value(phase),
        }
        number = 5 if one_series else 5 + place
        save(
            tmp_path,
            classic(voxels(phase), GRID, number=number, first_serial=1 + 6 * place, **own, timing=lambda *_: {}),
        )
    assert order(found(tmp_path)) == TEN


def test_series_that_state_no_phase_follow_their_count_or_number_and_never_the_clock(tmp_path):
    for place, phase in enumerate(SHUFFLED):
        write(tmp_path / "counted", phase, 20 + place, f"4D GRASP Bin {phase + 1}")
        write(tmp_path / "bare", phase, 20 + phase, "4D GRASP")
    write(tmp_path / "bare", 20, 30, "4D GRASP", ImageType=["DERIVED", "SECONDARY", "AXIAL", "MEAN"])
    counted, bare = found(tmp_path / "counted"), found(tmp_path / "bare")
    assert (order(counted), counted.series.source.notes) == (TEN, ())
    assert (order(bare), bare.left_out) == (TEN, ("series 30 (average)",))
    assert ["follow the series numbers" in note for note in bare.series.source.notes] == [True]
    write(tmp_path / "counted", 20, 3, "T2 HASTE")
    assert "only scan of several volumes was taken: series 20-29" in found(tmp_path / "counted").series.source.notes[0]


@pytest.mark.parametrize(
    "names",
    [
        [f"phase_{n + 1}.nii.gz" for n in TEN],
        [f"case1_T{n}0.nrrd" for n in TEN],
        [f"ct {depth}.nii" for depth in DEPTHS],
        [f"T={10 * n}%,PR={(10 * n - 4) % 100}%.nii" for n in TEN],
    ],
)
def test_a_folder_of_files_is_ordered_by_their_names(tmp_path, names):
    for phase, name in [*enumerate(names), (20, "Doe average.nii"), (21, "mip.nii")]:
        tr.write_volume(tmp_path / name, tr.Volume(voxels(phase)[0], GRID))
    scan = found(tmp_path)
    assert (order(scan), scan.left_out) == (TEN, ("a NIfTI file (average)", "a NIfTI file (MIP)"))


def test_the_sidecars_of_converted_files_give_order_and_modality(tmp_path):
    for place, phase in enumerate(SHUFFLED):
        tr.write_volume(tmp_path / f"scan_{place}.nii", tr.Volume(voxels(phase)[0], GRID))
        sidecar = {"Modality": "CT", "SeriesDescription": DEPTHS[phase], "AcquisitionTime": f"10:00:0{place}"}
        (tmp_path / f"scan_{place}.json").write_text(json.dumps(sidecar))
    scan = found(tmp_path)
    assert (order(scan), scan.series.source.modality) == (TEN, "CT")


def test_two_scans_are_refused_and_either_can_be_named(tmp_path):
    write_scan(tmp_path, name="B30f {}%")
    write_scan(tmp_path, 601, name="B70f {}%")
    with pytest.raises(tr.InputError, match=r"(?s)2 scans.*501-510 B30f.*601-610 B70f"):
        found(tmp_path)
    assert order(found(f"{tmp_path}#601-610")) == TEN


@pytest.mark.parametrize(("lost", "between"), [(4, "30% and 50%"), (0, "90% and 10%")])
def test_a_missing_phase_is_refused_unless_it_is_allowed(tmp_path, lost, between):
    kept = [phase for phase in TEN if phase != lost]
    write_scan(tmp_path, phases=kept)
    with pytest.raises(tr.InputError, match=f"missing between {between}.*--allow-missing-phases"):
        found(tmp_path)
    scan = found(tmp_path, allow_missing_phases=True)
    assert (order(scan), between in scan.series.source.notes[0]) == (kept, True)


def test_depths_may_be_uneven_but_not_lack_one_of_an_even_set(tmp_path):
    uneven = ["0% In", "40% In", "60% In", "90% In", "100% In", "90% Ex", "60% Ex", "30% Ex", "5% Ex"]
    for folder, names in (("uneven", uneven), ("lacking", DEPTHS[:5] + DEPTHS[6:])):
        for phase, name in enumerate(names):
            write(tmp_path / folder, phase, 1 + phase, name)
    assert order(found(tmp_path / "uneven")) == TEN[:9]
    with pytest.raises(tr.InputError, match="missing between 80% In and 80% Ex"):
        found(tmp_path / "lacking")


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ({"description": "Gated, 30.0%"}, "phase 30% is there twice, as series 504 and 510"),
        ({"grid": tr.Grid.centred((5, 6, 6), 2.0)}, r"series 510 .*\(6 x 6 x 5\) differs in size or position"),
        ({"grid": tr.Grid.centred((6, 6, 6), 2.0, (0, 0, 4))}, "series 510 .* differs in size or position"),
        ({"PatientID": "P2"}, "series 501 and series 510 are of different patients"),
        ({"PatientName": "Other^Person"}, "different patients"),
        ({"FrameOfReferenceUID": "2.25.7"}, "series 510 has another frame of reference"),
    ],
)
@pytest.mark.parametrize("choice", ["", "#501-510"])
def test_a_series_that_does_not_belong_is_refused(tmp_path, odd, message, choice):
    write_scan(tmp_path, phases=TEN[:9])
    write(tmp_path, 9, 510, **{"description": "Gated, 90.0%"} | odd)
    with pytest.raises(tr.InputError, match=message) as refusal:
        found(f"{tmp_path}{choice}")
    assert not {"P2", "Other"} & set(str(refusal.value).replace("^", " ").split())


def test_a_damaged_phase_is_refused_by_its_file(tmp_path):
    write_scan(tmp_path)
    damaged = tmp_path / "IM_2_25_505_3"
    damaged.write_bytes(damaged.read_bytes()[:-20])
    with pytest.raises(tr.InputError, match=r"IM_2_25_505_3.*truncated"):
        found(tmp_path)


def test_an_archive_is_read_like_its_folder(tmp_path):
    write_scan(tmp_path / "scan", phases=SHUFFLED)
    assert order(found(shutil.make_archive(tmp_path / "scan", "zip", tmp_path / "scan"))) == TEN


@pytest.mark.parametrize(
    ("count", "settings", "message"),
    [(1, {}, "one volume"), (41, {}, "use reconstruct"), (10, {"reference": 30}, "not in percent")],
)
def test_what_is_no_sorted_scan_or_no_phase_of_it_is_refused(tmp_path, count, settings, message):
    tr.write_series(tmp_path / "scan.nii", tr.Series.from_arrays([voxels(n)[0] for n in range(count)], GRID))
    with pytest.raises(tr.InputError, match=message):
        found(tmp_path / "scan.nii", **settings)


def test_a_file_is_a_ct_if_it_has_air_and_signed_mr_is_not(tmp_path, shared_data):
    random = np.random.default_rng(0)
    grid = tr.Grid.centred((20, 20, 20), 2.0)
    for name, array in (
        ("phase", random.uniform(-4096, 4095, grid.shape)),
        ("real", random.normal(0, 600, grid.shape)),
    ):
        tr.write_volume(tmp_path / f"{name}.nii", tr.Volume(array, grid))
        assert tr.read_volume(tmp_path / f"{name}.nii").source.modality == "MR"
    assert tr.read_volume(shared_data / "chest-anatomy" / "ct.nii.gz").source.modality == "CT"
    assert tr.read_volume(shared_data / "mr-torsos" / "torso-0004.nii.gz").source.modality == "MR"


def by_amplitude(n):
    start, limb = (20 * n, "INSPIRATION") if n < 5 else (200 - 20 * n, "EXPIRATION")
    end = start + (20 if n < 5 else -20)
    return {"StartingRespiratoryAmplitude": start, "EndingRespiratoryAmplitude": end, "StartingRespiratoryPhase": limb}


@pytest.mark.parametrize("is_one_series", [False, True])
@pytest.mark.parametrize(
    ("folder", "attributes"),
    [
        (lambda n: f"my%20scan/{10 * n}%/DICOM", lambda n: {}),
        (lambda n: f"T{10 * n:02}", lambda n: {}),
        (lambda n: f"bin_{n + 1}", lambda n: {}),
        (lambda n: "", lambda n: {"ImageComments": f"RespPhase {n + 1} of 10"}),
        (lambda n: "", lambda n: {"ProtocolName": f"4D Phase_{10 * n}"}),
        (lambda n: "", lambda n: {"NominalRespiratoryTriggerDelayTime": 400.0 * n}),
        (lambda n: "", by_amplitude),
    ],
)
def test_a_stated_phase_comes_before_clock_and_number_for_every_reader(tmp_path, folder, attributes, is_one_series):
    for at, phase in enumerate(SHUFFLED):
        number = 501 if is_one_series else 501 + at
        write(tmp_path / folder(phase), phase, number, "4D", first_serial=10 * at + 1, **attributes(phase))
    assert order(found(tmp_path)) == TEN
    series = tr.read_series(tmp_path, series=501 if is_one_series else "501-510")
    assert [round(phase.array.min() / 100) for phase in series] == TEN


@pytest.mark.parametrize(
    ("name", "sidecar"),
    [
        (lambda n, at: f"{10 * n}%/ct", lambda n: {}),
        (lambda n, at: f"phase{n}/series{at}", lambda n: {}),
        (lambda n, at: f"s{at}_bin{n}", lambda n: {}),
        (lambda n, at: f"s{at}", lambda n: {"ImageComments": DEPTHS[n]}),
        (lambda n, at: f"s{at}", lambda n: {"SeriesDescription": f"Bin {n}"}),
        (lambda n, at: f"s{at}", lambda n: {"NominalPercentageOfRespiratoryPhase": 10 * n}),
    ],
)
def test_image_files_follow_what_their_folders_names_or_sidecars_state(tmp_path, name, sidecar):
    for at, phase in enumerate(SHUFFLED):
        (stem := tmp_path / name(phase, at)).parent.mkdir(exist_ok=True)
        tr.write_volume(f"{stem}.nii", tr.Volume(voxels(phase)[0], GRID))
        stem.with_suffix(".json").write_text(json.dumps({"AcquisitionTime": f"10:00:0{at}", **sidecar(phase)}), "utf-8")
    assert order(found(tmp_path)) == TEN
    assert [round(phase.array.min() / 100) for phase in tr.read_series(tmp_path)] == TEN


def test_a_file_whose_sidecar_names_another_patient_is_no_phase(tmp_path):
    for phase in range(4):
        tr.write_volume(tmp_path / f"ct{phase}.nii", tr.Volume(voxels(phase)[0], GRID))
        (tmp_path / f"ct{phase}.json").write_text(json.dumps({"PatientID": "AB"[phase == 2]}), "utf-8")
    with pytest.raises(tr.InputError, match=r"ct2\.nii.*different patients"):
        found(tmp_path)


def test_stated_phases_last_through_a_series_and_the_file_that_slicer_hands_to_its_worker(tmp_path):
    write_scan(tmp_path / "scan", phases=[0, 1, 2, 3, 4, 6, 7, 8, 9])
    series = tr.read_series(tmp_path / "scan")
    tr.write_series(tmp_path / "staged.seq.nrrd", series, identity=True)
    for given in (series, tmp_path / "staged.seq.nrrd"):
        with pytest.raises(tr.InputError, match="missing between 40% and 60%"):
            found(given)
    assert found(series.select(range(5))).stated is None
