"""Where results go, and copies of them."""

from __future__ import annotations

import contextlib
import glob
import itertools
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import slicer

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.io.destination import check_destination
from TR4DMRILib.io.disk import check_free_space, is_within, partial_name
from TR4DMRILib.io.publish import publish, staged
from TR4DMRILib.scene.desktop import remembered
from TR4DMRILib.scene.job import Steps
from TR4DMRILib.scene.translation import _

_CHUNK = 2**23


def default_results_folder() -> Path:
    """The user's last choice; or where Slicer saves scenes; or, without the application, among the temporary files."""
    if chosen := remembered("results_folder"):
        return Path(chosen)
    parent = slicer.app.defaultScenePath if hasattr(slicer, "app") else tempfile.gettempdir()
    return Path(parent, "TR4DMRI results")


def fresh_folder(parent: Path, name: str) -> Path:
    """A path in ``parent`` that is not taken, with the date and time in its name."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(parent / each for each in names if not (parent / each).exists())


@contextlib.contextmanager
def without_leftovers(out: Path) -> Iterator[None]:
    """Remove the unfinished form of ``out`` that a worker leaves beside it if it is killed."""
    pattern = glob.escape(partial_name(out).rpartition("-")[0]) + "-*"
    earlier = set(out.parent.glob(pattern))
    try:
        yield
    except BaseException:
        for leftover in set(out.parent.glob(pattern)) - earlier:
            shutil.rmtree(leftover, ignore_errors=True)
        raise


def copy_result(folder: Path, out: Path, overwrite: bool, progress: Progress) -> Steps[None]:
    """Copy a result folder, so that the copy appears only when whole."""
    if is_within(out, folder):
        raise InputError(out, "it is within the result's own folder", "Choose a folder outside it")
    check_destination(out, overwrite, [folder])
    files = [path for path in folder.rglob("*") if path.is_file()]
    size, done = sum(path.stat().st_size for path in files), 0
    check_free_space(out, size)
    with staged(out) as staging:
        for path in files:
            copy = staging / path.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            with path.open("rb") as source, copy.open("wb") as target:
                while chunk := source.read(_CHUNK):
                    done += target.write(chunk)
                    progress.update(done / size, _("Copying"))
                    yield None
        publish(staging, out, check_destination(out, overwrite, [folder]))
