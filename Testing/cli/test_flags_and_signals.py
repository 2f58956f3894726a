import argparse
import os
import signal
import subprocess
import sys

import pytest

from Testing.io.compact_results import write_compact
from TR4DMRILib.cli.batch.cohort import read_cohort
from TR4DMRILib.cli.main import build_parser, main
from TR4DMRILib.cli.options import check_single_values, lift_path_limit
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.disk import long_path

PARSER = build_parser()
COMMANDS = PARSER._subparsers._group_actions[0].choices
STOPPED_TWICE = """
import shutil, signal, sys
from TR4DMRILib.cli.main import main
from TR4DMRILib.io.result import expansion

def stopping(function):
    def call(*arguments, **options):
        signal.raise_signal(getattr(signal, sys.argv[1]))
        return function(*arguments, **options)
    return call

expansion.write_voxels, shutil.rmtree = stopping(expansion.write_voxels), stopping(shutil.rmtree)
sys.exit(main(sys.argv[2:]))
"""


def needed(command, but=None):
    """The least that a command's parser takes."""
    actions = [action for action in COMMANDS[command]._actions if action.required and action is not but]
    return [word for action in actions for word in (*action.option_strings[:1], (action.choices or ["x"])[0])]


@pytest.mark.parametrize("command", COMMANDS)
def test_no_second_file_or_name_drops_the_first(command):
    for action in COMMANDS[command]._actions:
        is_text = action.option_strings and action.nargs != 0 and action.type not in (int, float) and not action.choices
        if is_text and action.dest not in ("out", "figure", "cancel_file"):
            first, last = action.option_strings[0], action.option_strings[-1]
            arguments = PARSER.parse_args([command, *needed(command, action), first, "1,2,3", f"{last}=4,5,6"])
            if isinstance(action, argparse._AppendAction):
                assert len(getattr(arguments, action.dest)) == 2
            else:
                with pytest.raises(InputError, match=f"{first}: it is given 2 times"):
                    check_single_values(arguments)


def test_a_second_cine_is_refused_in_one_line_but_a_later_setting_overrides(tmp_path, capsys):
    words = ["reconstruct", "--bh=a", "--fb=b", f"--out={tmp_path}", "--last-frame=1", "--last-frame=2"]
    assert main([*words, "--fb", "c"]) == 2
    assert capsys.readouterr().err.startswith("tr4dmri: --fb: it is given 2 times")
    check_single_values(arguments := PARSER.parse_args(words))
    assert arguments.last_frame == 2


def test_a_second_mask_for_one_frame_is_refused(tmp_path, capsys):
    folder = write_compact(tmp_path / "result").folder
    assert main(["track", str(folder), "--correct=1=a.nrrd", "--correct=01=b.nrrd", "--progress=none"]) == 2
    assert "--correct: 1 is given 2 masks" in capsys.readouterr().err


@pytest.mark.windows
def test_long_paths_are_lifted_and_other_text_is_left(tmp_path):
    long_path(path := tmp_path.joinpath(*["x" * 100] * 3, "a.nrrd")).mkdir(parents=True)
    label = "1.5 T " * 50
    lift_path_limit(given := argparse.Namespace(out=path, t2=[str(path)], carry=[f"ct={path}"], label=label))
    lifted = long_path(path)
    assert vars(given) == {"out": lifted, "t2": [str(lifted)], "carry": [f"ct={lifted}"], "label": label}


@pytest.mark.parametrize("columns", ["fb,fb", "FB 1,FB 2", "mask,Mask", "dose,dose"])
def test_a_second_column_for_one_file_fails_its_case(tmp_path, columns):
    (table := tmp_path / "cohort.csv").write_text(f"case,bh,{columns}\nA,a,b,c\n", encoding="utf-8")
    assert "is given twice" in read_cohort(table)[0][0].fault


@pytest.mark.parametrize(
    "name",
    [
        "SIGTERM",
        pytest.param("SIGHUP", marks=[pytest.mark.posix, pytest.mark.slow]),
        pytest.param("SIGBREAK", marks=pytest.mark.windows),
    ],
)
def test_a_request_to_end_clears_up_even_if_it_comes_twice(tmp_path, name):
    folder = write_compact(tmp_path / "result").folder
    code = f"import signal; signal.signal(signal.{name}, signal.SIG_DFL)\n{STOPPED_TWICE}"  # also under nohup
    command = [sys.executable, "-c", code, name, "expand", folder, "--out", tmp_path / "copy", "--progress=none"]
    done = subprocess.run(command, input="", capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr, os.listdir(tmp_path)) == (1, "tr4dmri: cancelled.\n", ["result"])


def test_a_program_that_calls_a_command_gets_its_signals_back(tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    assert main(["verify", str(tmp_path)]) == 2
    assert signal.getsignal(signal.SIGTERM) == before
