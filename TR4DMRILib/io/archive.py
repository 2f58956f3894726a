"""Unpacks a zip archive into a private temporary folder."""

from __future__ import annotations

import lzma
import re
import shutil
import tempfile
import weakref
import zipfile
import zlib
from pathlib import Path

from TR4DMRILib.core.errors import InputError
from TR4DMRILib.core.progress import SILENT, Progress
from TR4DMRILib.io.disk import WINDOWS_DEVICE, check_free_space, long_path, write_failure
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.limits import check_file_count, check_unpacked_size

_MAX_RATIO = 200  # for archives that unpack to over _ALWAYS_ALLOWED; images pack by 2 to 10
_ALWAYS_ALLOWED = 2**28
_UNPACK_IT = "Unpack it yourself and give the folder"


def is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PK\3\4" or path.suffix.lower() == ".zip"


class Unpacked:
    """The files of an archive, in ``folder`` for as long as this object lives."""

    def __init__(self, archive: Path, progress: Progress = SILENT) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="tr4dmri-"))
        remove = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        try:
            self._unpack(archive, progress)
        except BaseException:
            remove()
            raise

    def _unpack(self, archive: Path, progress: Progress) -> None:
        try:
            with zipfile.ZipFile(archive) as packed:
                members = [member for member in packed.infolist() if not member.filename.endswith(("/", "\\"))]
                self._check(archive, members)
                targets = [self._target(archive, member.filename) for member in members]
                for member, target in progress.over(zip(members, targets, strict=True), len(members), "Unpacking"):
                    target.parent.mkdir(parents=True, exist_ok=True)
                    while target.exists():  # names may repeat, or differ only in case
                        target = target.with_name(f"_{target.name}")
                    with packed.open(member) as source, target.open("xb") as file:
                        shutil.copyfileobj(source, file)
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, ValueError):
            raise InputError(archive, "the archive is truncated or damaged", COPY_AGAIN) from None
        except NotImplementedError:
            raise InputError(archive, "the archive's method of compression is not supported", _UNPACK_IT) from None
        except OSError as error:
            cause = f"it cannot be unpacked: {write_failure(self.folder, error).cause}"
            raise InputError(archive, cause, _UNPACK_IT) from None

    def _check(self, archive: Path, members: list[zipfile.ZipInfo]) -> None:
        check_file_count(archive, len(members))
        size = sum(member.file_size for member in members)
        check_unpacked_size(archive, size)
        if size > max(_ALWAYS_ALLOWED, _MAX_RATIO * archive.stat().st_size):
            cause = f"it unpacks to {size / 1e6:,.0f} MB, past the limit of {_MAX_RATIO} times its size"
            raise InputError(archive, cause, _UNPACK_IT)
        if any(member.flag_bits & 1 for member in members):
            raise InputError(archive, "the archive has a password", _UNPACK_IT)
        check_free_space(self.folder, size)

    def _target(self, archive: Path, name: str) -> Path:
        """Every member becomes a plain file under the folder, with a name that any system accepts."""
        parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
        if ".." in parts or not parts:
            raise InputError(archive, f"its entry {name!r} points outside the archive", "Pack the folder again")
        unsafe = rf'[<>:"|?*\x00-\x1f]|[. ]$|^(?={WINDOWS_DEVICE})'
        return long_path(self.folder.joinpath(*(re.sub(unsafe, "_", part, flags=re.IGNORECASE) for part in parts)))
