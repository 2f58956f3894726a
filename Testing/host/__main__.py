"""Runs scenarios in the host. An exception in any callback, or any message from VTK, fails them."""

import argparse
import os
import sys
import tempfile
import traceback
from pathlib import Path

import vtk

from Testing.host.binding import NAME, qt
from Testing.host.scenarios import SCENARIOS
from Testing.host.window import Host


def main():
    parser = argparse.ArgumentParser(prog="python -m Testing.host")
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=f"any of {', '.join(SCENARIOS)}")
    parser.add_argument("--screenshots", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    faults = []
    sys.excepthook = lambda *error: faults.append("".join(traceback.format_exception(*error)))
    messages = vtk.vtkStringOutputWindow()
    vtk.vtkOutputWindow.SetInstance(messages)
    with tempfile.TemporaryDirectory() as documents:
        host = Host(Path(documents), arguments.screenshots)
        try:
            for name in arguments.scenarios or SCENARIOS:
                host.scene.Clear()
                host.idle()
                SCENARIOS[name](host)
                assert not faults
                assert not messages.GetOutput()
                print(f"{name} passed on {NAME}, Qt {qt.qVersion()}", flush=True)
        finally:
            host.widget.cleanup()
            print(*faults, messages.GetOutput(), sep="\n", file=sys.stderr)


if __name__ == "__main__":
    try:
        main()
    except Exception:
        traceback.print_exc()
        status = 1
    else:
        status = 0
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # nothing here takes Qt, VTK and their wrappers down in the order that Slicer does
