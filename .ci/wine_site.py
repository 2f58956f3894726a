"""Makes wine's Python more like that of Windows. `.ci/windows` installs it as ``sitecustomize``."""

import _winapi
import errno
import genericpath
import os
import sys

del _winapi.CopyFile2  # wine lacks it, and Python then copies in another way

# By default Windows refuses a path of over 259 characters, and a new folder's of over 247. Wine takes any.
_PATHS_OF_EVENT = {"os.rename": 2} | dict.fromkeys(
    ("open", "os.mkdir", "os.rmdir", "os.remove", "os.listdir", "os.scandir", "os.chmod", "os.utime"), 1
)


def _check(path: object, longest: int = 259) -> None:
    if isinstance(path, str | os.PathLike):
        whole = os.path.abspath(path)
        if len(whole) > longest and not os.fsdecode(whole).startswith("\\\\?\\"):
            raise FileNotFoundError(errno.ENOENT, "The system cannot find the path specified", path, 3)


def _audit(event: str, arguments: tuple) -> None:
    for path in arguments[: _PATHS_OF_EVENT.get(event, 0)]:
        _check(path, 247 if event == "os.mkdir" else 259)


def _stat(path: object, *, follow_symlinks: bool = True, dir_fd: None = None, real: object = os.stat) -> os.stat_result:
    _check(path)
    return real(path, follow_symlinks=follow_symlinks)


sys.addaudithook(_audit)
os.stat, os.lstat = _stat, lambda path, dir_fd=None: _stat(path, follow_symlinks=False)
os.path.exists, os.path.isdir, os.path.isfile = genericpath.exists, genericpath.isdir, genericpath.isfile


def _final_name(path: str, real: object = os.path._getfinalpathname) -> str:
    """Wine, unlike Windows, cannot give the final name of a long path. Its tests have no links, so that is its own."""
    try:
        return real(path)
    except OSError as error:
        if error.winerror != _winapi.ERROR_MORE_DATA:
            raise
        return path


os.path._getfinalpathname = _final_name
