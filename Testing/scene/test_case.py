import pytest

from Testing.scene.samples import GRID, ball, write_result
from TR4DMRILib.core.volume import Series, Source, Volume
from TR4DMRILib.io.write import write_series, write_volume
from TR4DMRILib.scene.case import case_of_inputs, choose_inputs, current_case


@pytest.fixture
def study(tmp_path):
    def files(folder, **dicom):
        image, paths = ball(GRID).array, {name: tmp_path / folder / f"{name}.nrrd" for name in ("bh", "fb", "t2")}
        for name in ("bh", "t2"):
            write_volume(paths[name], Volume(image, GRID, Source(dicom=dicom)), identity=True)
        write_series(paths["fb"], Series.from_arrays([image, image], GRID, (0, 1)))
        return paths

    return files


def chosen(logic):
    return {name for name, value in logic.parameters.inputs("reconstruct").items() if value}


@pytest.mark.parametrize("is_emptied_first", [False, True])
def test_another_folders_breath_hold_drops_the_last_cases_inputs_and_plan(logic, study, is_emptied_first):
    first = logic.load_inputs(**study("one"))
    logic.parameters.set("plan.dose", "one.dcm")
    if is_emptied_first:
        logic.scene.RemoveNode(first["bh"])
    logic.load_inputs(bh=study("two")["bh"])
    assert (chosen(logic), logic.parameters.get("plan.dose")) == ({"bh"}, None)
    assert current_case(logic.parameters).caption.startswith("two")


def test_one_case_may_be_gathered_from_several_folders_and_have_an_input_exchanged(logic, study):
    for name, folder in (("fb", "cine"), ("t2", "bins"), ("bh", "holds"), ("bh", "holds")):
        logic.load_inputs(**{name: study(folder)[name]})
    assert chosen(logic) == {"bh", "fb", "t2"}


def test_any_input_that_names_another_patient_begins_a_case(logic, study):
    logic.load_inputs(**study("one", PatientID="1", StudyInstanceUID="1.1"))
    logic.load_inputs(t2=study("later", PatientID="1", StudyInstanceUID="1.2")["t2"])
    assert chosen(logic) == {"bh", "fb", "t2"}
    logic.load_inputs(
        t2=study("two", PatientID="2", PatientName="Roe^Jo", StudyInstanceUID="2.1", StudyDate="20260102")["t2"]
    )
    assert chosen(logic) == {"t2"}
    assert current_case(logic.parameters).caption.split(" \N{MIDDLE DOT} ") == ["Roe Jo", "ID 2", "2026-01-02"]


def test_each_method_knows_whose_inputs_it_has(logic, study):
    logic.load_inputs(**study("one"))
    logic.load_inputs("phases", path=study("two")["fb"])
    captions = [case_of_inputs(logic.parameters, method).caption[:3] for method in ("reconstruct", "phases")]
    assert (captions, current_case(logic.parameters).caption[:3]) == (["one", "two"], "two")


def test_typing_another_raw_files_path_drops_the_last_ones_trace(logic, study):
    one, two = study("one"), str(study("two")["bh"])
    choose_inputs(logic.parameters, "radial", {"raw": str(one["bh"]), "trace": str(one["t2"])})
    for typed in (two[:-3], two):
        choose_inputs(logic.parameters, "radial", {"raw": typed})
    assert logic.parameters.inputs("radial") == {"raw": two, "trace": None}


def test_another_result_drops_the_registration_and_the_patient_data_of_an_export(logic, nodes, tmp_path):
    for key in ("registration.file", "export.patient_id", "export_folder"):
        logic.parameters.set(key, "set")
    logic.show(nodes)
    assert logic.parameters.get("registration.file") == "set"
    logic.open_result(write_result(tmp_path / "other", cyclic=True).folder)
    assert [logic.parameters.get(key) for key in ("registration.file", "export.patient_id", "export_folder")] == [
        None,
        None,
        "set",
    ]
