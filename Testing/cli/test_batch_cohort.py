import pytest

from TR4DMRILib.cli.batch.cohort import read_cohort
from TR4DMRILib.cli.batch.stamp import fingerprint
from TR4DMRILib.cli.main import build_parser
from TR4DMRILib.core.errors import InputError


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "cohort.csv"
    path.write_bytes(text.encode(encoding))
    return read_cohort(path)[0]


def parsed(case, tmp_path):
    assert not case.fault
    return [build_parser().parse_args(step.command_line(tmp_path)) for step in case.steps]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_from_a_german_excel_means_the_same_as_a_plain_one(tmp_path, encoding):
    plain = 'case,bh,fb,t2,frame_interval,sliding,engine,seed\nMüller 1,a/bh,a/fb,x|y,0.5,no,demons,"-1.5,2,30"\n'
    saved = (
        "Lung study;;;;\r\n;;;;\r\n"
        " Case ;BH;FB;T2 1;T2 2;Frame Interval;--Sliding;ENGINE;Seed;Notes;\r\n"
        ';;;;\r\n Müller 1 ;a\\bh;"""a\\fb""";x;y;0,5;FALSCH;Demons;"-1,5; 2; 30";coughed;\r\n'
    )
    (case,) = read(tmp_path, saved, encoding)
    assert [case] == read(tmp_path, plain)
    method, track = parsed(case, tmp_path)
    assert (case.name, method.frame_interval, method.sliding, method.engine) == ("Müller 1", 0.5, False, "demons")
    assert [str(path) for path in method.t2] == ["x", "y"]
    assert track.seed == ["-1.5,2.0,30.0"]


def test_carried_images_are_read_as_typed_and_count_among_a_cases_inputs(tmp_path):
    (case,) = read(
        tmp_path,
        "case,bh,fb,Carry 1,Carry 2,carry-registration,carry with\n"
        "x,a,b,ct = p\\ct | dwi=p/mr#5,adc=a=b,ct=reg.tfm,adc = dwi\n",
    )
    (method,) = parsed(case, tmp_path)
    assert (method.carry, method.carry_with) == (["ct=p/ct", "dwi=p/mr#5", "adc=a=b"], ["adc=dwi"])
    (tmp_path / "p" / "mr").mkdir(parents=True)
    stamps = {fingerprint(case, tmp_path, tmp_path / "out")}
    for name in ("p/ct", "p/mr/slice", "a=b", "reg.tfm"):
        (tmp_path / name).write_text(name)
        stamps.add(fingerprint(case, tmp_path, tmp_path / "out"))
    assert len(stamps) == 5
    assert "form NAME=PATH" in read(tmp_path, "case,bh,fb,carry\nx,a,b,p/ct\n")[0].fault


def test_each_method_takes_its_own_columns(tmp_path):
    text = "case,command,stack,stack,raw,bh,fb\na,Slices,s1,s2\nb,radial,,,-r.h5\nc,rcaspr,,,c.h5\nd,,,,,bh,fb\n"
    slices, radial, rcaspr, main = (parsed(case, tmp_path)[0] for case in read(tmp_path, text))
    assert [one.command for one in (slices, radial, rcaspr, main)] == ["slices", "radial", "rcaspr", "reconstruct"]
    assert (slices.stacks, radial.raw.name, rcaspr.raw.name) == (["s1", "s2"], "-r.h5", "c.h5")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x,export,a,b", "not a method"),
        ("x,radial,a,b", "radial has no option bh"),
        ("x,,a,b,soon", "in place of a number"),
        ("x,,a,b,,maybe", "yes or no"),
        ("x,,a,b,,,1,2,3", "no heading"),
        ("x,slices", "required"),
    ],
)
def test_a_fault_in_a_row_fails_that_case_alone(tmp_path, row, cause):
    bad, good = read(tmp_path, f"case,command,bh,fb,frame_interval,sliding,seed\n{row}\ny,,a,b\n")
    assert cause in bad.fault
    assert bad.fault.startswith("Line 2")
    assert (bad.steps, good.fault) == ((), "")


@pytest.mark.parametrize(
    "name", ["", "..", "../up", "..\\up", "/root", "C:x", "<b>x</b>", "NUL", "com1.x", "x.", "Summary.csv", "n" * 101]
)
def test_a_name_that_is_no_plain_folder_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="on line 3"):
        read(tmp_path, f"case,bh,fb\ngood,a,b\n{name},a,b\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("case,bh,fb\nZoë,a,b\nZOE\u0308,a,b\n", "repeated, on lines 2 and 3"),
        ("case,bh,fb,frame_intervall\na,b,c,1\n", "'frame_intervall' is not an option"),
        ("case,bh,fb,out\na,b,c,elsewhere\n", "'out' is not an option"),
        ("patient,bh,fb\na,b,c\n", "no row has the heading"),
        ("case,bh,fb\n", "no cases"),
    ],
)
def test_a_fault_in_the_table_as_a_whole_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_an_option_with_three_numbers_takes_them_from_one_cell(tmp_path):
    (case,) = read(tmp_path, "case;command;raw;trace;trace point\na;radial;r.h5;t.csv;-1,5 2 30\n")
    assert parsed(case, tmp_path)[0].trace_point == [-1.5, 2, 30]


def test_a_column_may_be_spelt_as_either_of_its_flags(tmp_path):
    cases = read(tmp_path, "case,--bh,--fb,--no-sliding,sliding\na,b,c,yes,\nb,b,c,no,\nc,b,c,,no\nd,b,c,yes,yes\n")
    assert [parsed(case, tmp_path)[0].sliding for case in cases[:3]] == [False, True, False]
    assert "given twice" in cases[3].fault


def test_a_cell_may_state_its_unit_and_a_row_of_totals_is_no_case(tmp_path):
    rows = ["case,bh,fb,frame_interval,seed,gate_mm,share", "Total,b,c,500 ms,1 2 3,0.4 cm,90%", "b,b,c,2 mm"]
    good, bad = read(tmp_path, "\n".join([*rows, "Total:,2,,2.5", "Grand Total", "Mean (n=2),,,1.25 s"]))
    method, track = parsed(good, tmp_path)
    assert (good.name, method.frame_interval, track.gate_mm, track.share) == ("Total", 0.5, 4, 0.9)
    assert "'2 mm', in a unit that it does not take" in bad.fault


def test_organs_margins_dose_and_a_label_follow_the_method_and_share_their_columns(tmp_path):
    full, seeded, stray, off = read(
        tmp_path,
        "case,bh,fb,mask,seed,structure,name,organ,registration,systematic,dose,dose name,latency_s,label,compare,"
        "compare ptv_mm,margins\n"
        "a,b,f,RS.dcm,,GTVp,T,Liver|Kidney R,REG.dcm,0.3 cm,RD.dcm,plan,250 ms,Day 1,P1,4,\n"
        "b,b,f,,1 2 3,,,,REG.dcm,,RD.dcm,,,,P1,,yes\n"
        "c,b,f,,1 2 3,,,,,,,,0.2,,P1,,\n"
        "d,b,f,,1 2 3,,,,,3,,,,,,,no\n",
    )
    _, track, margins, dose, report = parsed(full, tmp_path)
    assert (track.organ, track.name, track.registration) == (["Liver", "Kidney R"], ["T"], "REG.dcm")
    assert (margins.systematic, margins.latency_s, dose.latency_s) == (3, 0.25, 0.25)
    assert (dose.name, dose.registration, report.label) == ("plan", "REG.dcm", "Day 1")
    assert (full.group, full.compare_flags) == ("P1", ("--ptv-mm=4",))
    assert tmp_path / "RD.dcm" in full.input_paths(tmp_path)
    _, track, margins, dose = parsed(seeded, tmp_path)
    assert (track.registration, dose.registration, margins.command) == (None, "REG.dcm", "margins")
    assert "latency_s is for margins or dose" in stray.fault
    assert [step.command for step in off.steps] == ["reconstruct", "track"]
