"""What is kept by name in a folder of a result: organs, tables of margins and accumulated doses."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from TR4DMRILib.analysis.tumour.target_names import checked_name, name_of, stem_of
from TR4DMRILib.analysis.tumour.targets import as_result, target_names, target_paths
from TR4DMRILib.core.errors import InputError
from TR4DMRILib.io.arguments import checked
from TR4DMRILib.io.publish import changing, publish, recover
from TR4DMRILib.io.result.reader import Result, read_record
from TR4DMRILib.io.result.records import read_stored_record, write_stored_record

_FORMAT = 1


class Stored:
    """``record`` is the content of its JSON file, which arrives last and so marks its other files as whole."""

    _FOLDER: ClassVar[str]
    _NOUN: ClassVar[str]
    _FILES: ClassVar[Mapping[str, str]]
    _KEYS: ClassVar[tuple[str, ...]]

    @checked
    def __init__(self, result: Result | str | os.PathLike[str], name: str) -> None:
        self.result, self.name = as_result(result), name
        self._paths = {kind: self.result.folder / file for kind, file in _file_names(type(self), name).items()}
        try:
            self.record: dict[str, Any] = read_stored_record(self._paths["record"])
            is_newer, is_whole = self.record["format"] > _FORMAT, all(key in self.record for key in self._KEYS)
            self.warnings: tuple[str, ...] = tuple(self.record["warnings"])
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            is_newer = is_whole = False
        if is_newer:
            raise InputError(self._paths["record"], "it is from a newer TR4DMRI", "Update TR4DMRI")
        if not is_whole:
            raise InputError(self._paths["record"], "it is damaged", f"Make the {self._NOUN} again, or delete the file")
        if self.is_out_of_date:
            changed = f"Targets or organs have been tracked or removed since this {self._NOUN} was made. Make it again."
            self.warnings = (changed, *self.warnings)

    def __repr__(self) -> str:
        facts = [*self._facts(), *["out of date"] * self.is_out_of_date]
        return f"<{type(self).__name__} {self.name!r}{': ' * bool(facts)}{', '.join(facts)}>"

    def _facts(self) -> list[str]:
        """For its repr."""
        return []

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(path for path in self._paths.values() if path.exists())

    @property
    def is_out_of_date(self) -> bool:
        """Whether a structure that it was made from has changed."""
        then = self.record.get("made_from", {})
        return then != fingerprints(self.result, then)

    def _fingerprint(self, file: str) -> str | None:
        return fingerprints(self.result, [file]).get(file)


def record_file(stored: Stored) -> str:
    """As a path within the result. Its fingerprint tells this one from any that replaces it."""
    return _file_names(type(stored), stored.name)["record"]


def stored_names(kind: type[Stored], result: Result) -> list[str]:
    """Other files that users keep in the folder are passed over."""
    recover(result.folder)
    names = {name_of(path.stem) for path in (result.folder / kind._FOLDER).glob("*.json")}
    return sorted(name for name in names if (result.folder / _file_names(kind, name)["table"]).is_file())


def unclaimed_name(kind: type[Stored], result: Result, name: str) -> str:
    """The checked name. It may be a stored one, which is then replaced, but not differ from one only in case."""
    name = checked_name(name)
    for stored in stored_names(kind, result):
        if stored != name and stored.casefold() == name.casefold():
            cause = f"{name!r} differs from the stored {stored!r} only in case, which Windows and macOS ignore"
            raise InputError("name", cause, f"Use {stored!r} to replace that {kind._NOUN}, or choose another name")
    return name


@contextlib.contextmanager
def storing(kind: type[Stored], result: Result, name: str, record: Mapping[str, Any]) -> Iterator[dict[str, Path]]:
    """The paths to write, by kind of file. They replace the earlier ones together, and only if the block ends well."""
    names = _file_names(kind, name)
    with changing(result.folder) as staging:
        now = read_record(result.folder)
        if any(now.get(key) != result.record.get(key) for key in ("inputs", "settings", "timings")):
            raise InputError(result.folder, "another run has replaced the result meanwhile", "Repeat this command")
        paths = {key: staging / file for key, file in names.items()}
        for path in paths.values():
            path.parent.mkdir(parents=True, exist_ok=True)
        yield paths
        write_stored_record(paths["record"], {"format": _FORMAT, "name": name, **record}, indent=None)
        publish(staging, result.folder, names.values(), [file for key, file in names.items() if paths[key].exists()])


def remove_stored(kind: type[Stored], result: Result, name: str) -> None:
    with changing(result.folder) as staging:
        publish(staging, result.folder, _file_names(kind, name).values())


def structure_files(result: Result, target: str | None = None) -> list[str]:
    """The records of one target or all, and then of the organs, as paths within the result."""
    targets = [target_paths(result, name)["record"] for name in ([target] if target else target_names(result))]
    organs = sorted((result.folder / "organs").glob("*.json"))
    return [path.relative_to(result.folder).as_posix() for path in (*targets, *organs)]


def fingerprints(result: Result, files: Iterable[str]) -> dict[str, str]:
    return fingerprints_in(result.folder, files)


def fingerprints_in(folder: Path, files: Iterable[str]) -> dict[str, str]:
    """A checksum of each file that is still there."""
    paths = {file: folder / file for file in files}
    return {file: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for file, path in paths.items() if path.is_file()}


def _file_names(kind: type[Stored], name: str) -> dict[str, str]:
    patterns = {"table": "{}.csv", **kind._FILES, "record": "{}.json"}
    return {key: f"{kind._FOLDER}/{pattern.format(stem_of(name))}" for key, pattern in patterns.items()}
