"""Runs the commands of the tutorial. As a program, it also renews the page's figures and its pictures of the report."""

import argparse
import base64
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from Testing.report.browser import browser

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "tutorial.md"
_STEP = re.compile(r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.S | re.M)
_NUMBER = re.compile(r"(?<![\w.-])-?\d+(?:\.\d+)?")
_PRINTED = "printed.json"
_PICTURES = {
    "report.png": "h1, #panes, section:has(#panes)",
    "tutorial-frames.png": "#panes",
    "tutorial-uncertainty.png": "#uncertainty .pictures, #uncertainty > .legend",
    "tutorial-path.png": "#target-1 > figure",
    "tutorial-dose.png": "#dose-1 .pictures, #dose-1 .pictures + .legend",
}
_BOX = """const boxes = [...document.querySelectorAll(arguments[0])].map(each => each.getBoundingClientRect());
    const x = Math.min(...boxes.map(box => box.left)), y = Math.min(...boxes.map(box => box.top));
    return {x: x + scrollX, y: y + scrollY, scale: 1, width: Math.max(...boxes.map(box => box.right)) - x,
            height: Math.max(...boxes.map(box => box.bottom)) - y}"""


def steps():
    """For each block of commands, those and the lines that the page shows of what they print."""
    return [(commands.splitlines(), shown.splitlines()) for commands, shown in _STEP.findall(PAGE.read_text("utf-8"))]


def run(folder):
    """The lines that each step prints. ``TUTORIAL_PROGRAM`` may name an installed ``tr4dmri`` to run."""
    installed = os.environ.get("TUTORIAL_PROGRAM")
    program = [installed] if installed else [sys.executable, "-m", "TR4DMRILib"]
    environment = os.environ | {"PYTHONPATH": "" if installed else str(ROOT), "PYTHONUTF8": "1"}

    def lines(command):
        name, *arguments = shlex.split(command)
        assert name == "tr4dmri", command
        done = subprocess.run(
            [*program, *arguments], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        return done.stdout.splitlines()

    printed = [[line for command in commands for line in lines(command)] for commands, _ in steps()]
    (folder / _PRINTED).write_text(json.dumps(printed), encoding="utf-8")
    return printed


def counterparts(shown, printed):
    """For each line that is shown, the next printed one with the same words."""
    remaining = iter(printed)
    for line in shown:
        found = next((each for each in remaining if _words(each) == _words(line)), None)
        assert found is not None, "\n".join([f"Nothing like this is printed: {line}", *printed])
        yield found


def figures(line):
    """Each number, with the value of its last digit."""
    return [(float(text), 10.0 ** -len(text.partition(".")[2])) for text in _NUMBER.findall(line)]


def _words(line):
    return _NUMBER.sub("0", line).split()


def _renew_figures(printed):
    outputs = iter(printed)

    def renewed(step):
        lines = counterparts((step[2] or "").splitlines(), next(outputs))
        return step[0].replace(step[2], "".join(f"{line}\n" for line in lines)) if step[2] else step[0]

    PAGE.write_text(_STEP.sub(renewed, PAGE.read_text("utf-8")), encoding="utf-8")


def _renew_pictures(report):
    with (
        tempfile.TemporaryDirectory() as profile,
        browser(*map(shutil.which, ("chromium", "chromedriver")), profile) as page,
    ):
        page.open(report)
        page.run("document.documentElement.style.overflow = 'hidden'")  # a scroll bar would shift the boxes
        for name, selector in _PICTURES.items():
            wanted = {"clip": page.run(_BOX, selector), "captureBeyondViewport": True}
            shot = page.call("/goog/cdp/execute", {"cmd": "Page.captureScreenshot", "params": wanted})
            picture = Image.open(io.BytesIO(base64.b64decode(shot["data"]))).convert("RGB")
            picture.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=3).save(
                PAGE.parent / "images" / name, optimize=True
            )


def main():
    parser = argparse.ArgumentParser(prog="python -m Testing.tutorial", description=__doc__)
    parser.add_argument("folder", type=Path, help="to run in; one that holds a finished run is only read")
    folder = parser.parse_args().folder.resolve()
    folder.mkdir(exist_ok=True)
    kept = folder / _PRINTED
    _renew_figures(json.loads(kept.read_text("utf-8")) if kept.exists() else run(folder))
    _renew_pictures(folder / "result" / "report.html")


if __name__ == "__main__":
    main()
