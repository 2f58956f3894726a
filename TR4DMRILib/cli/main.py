"""The ``tr4dmri`` program: finds the command, runs it, and turns failures into messages and exit codes."""

from __future__ import annotations

import argparse
import contextlib
import errno
import io
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from TR4DMRILib.cli.commands import all_commands
from TR4DMRILib.cli.display import add_progress_arguments, shown_progress
from TR4DMRILib.cli.options import SingleValue, check_single_values, lift_path_limit
from TR4DMRILib.cli.stopping import interrupted_by_signals
from TR4DMRILib.core.child import tell_failure
from TR4DMRILib.core.errors import Cancelled, InputError, TR4DMRIError
from TR4DMRILib.core.product import DISCLAIMER, NAME, VERSION


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tr4dmri", description="Time-resolved 4D MRI of breathing motion.", epilog=DISCLAIMER
    )
    parser.add_argument("--version", action="version", version=f"{NAME} {VERSION}")
    choices = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in all_commands().items():
        # Abbreviated flags would stop working as soon as a later release added a similar one.
        command = choices.add_parser(
            name, help=module.__doc__, description=module.__doc__, epilog=DISCLAIMER, allow_abbrev=False
        )
        command.register("action", None, SingleValue)
        module.add_arguments(command)
        add_progress_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 on success, 2 on refused input, 1 on any other failure."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console's code page may lack a letter of some path
            stream.reconfigure(errors="backslashreplace")
    output = _Output(sys.stdout)
    try:
        with contextlib.redirect_stdout(output) if sys.stdout else contextlib.nullcontext():
            return _run(build_parser().parse_args(argv))
    except BrokenPipeError:  # nobody reads the messages, as when the program that started this one has died
        _discard(sys.stderr)
        return 1
    finally:
        with contextlib.suppress(OSError, AttributeError):
            output.flush()


class _Output:
    """Standard output that may lose its reader, as it does to ``head``. The work then goes on in silence."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unless_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextlib.contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
                raise
            _discard(self._stream)


def _discard(stream: TextIO) -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _run(arguments: argparse.Namespace) -> int:
    try:
        check_single_values(arguments)
        lift_path_limit(arguments)
        with interrupted_by_signals(), shown_progress(arguments) as progress:
            status = arguments.run(arguments, progress) or 0
        print(end="", flush=True)
        return status
    except (Cancelled, KeyboardInterrupt):
        print("tr4dmri: cancelled.", file=sys.stderr)
        return 1
    except TR4DMRIError as error:
        failure = error
    except MemoryError:
        failure = TR4DMRIError(arguments.command, "out of memory", "Close other programs, or crop the images")
    except OSError as error:
        subject = str(error.filename or arguments.command)
        failure = TR4DMRIError(subject, str(error.strerror or error), "Check the path, rights and free space")
    except Exception:
        traceback.print_exc()
        failure = TR4DMRIError(
            arguments.command, "this is a fault in the program", "Please report it with its traceback"
        )
    tell_failure(failure)
    return 2 if isinstance(failure, InputError) else 1
