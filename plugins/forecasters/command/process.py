"""Run a program within a time limit, and leave nothing of it behind."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import hubcore

_SHOWN_ERROR_BYTES = 400
_WATCHDOG = "import os, signal, sys; sys.stdin.read(); os.killpg(os.getpid(), signal.SIGKILL)"


def run_program(
    arguments: list[str], variables: Mapping[str, str], source: Path, output: Path, seconds: float
) -> None:
    """Run without a shell, with ``source`` as standard input and ``output`` as standard output."""
    program = arguments[0]
    with (
        source.open("rb") as stdin,
        output.open("wb") as stdout,
        tempfile.TemporaryFile() as stderr,
        _disposable_group() as group,
    ):
        try:
            status = subprocess.run(
                arguments,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                env={**os.environ, **variables},
                timeout=seconds,
                process_group=group,
            ).returncode
        except subprocess.TimeoutExpired as error:
            raise hubcore.HubcoreError(
                f"{program} was stopped after {seconds:g} seconds. Allow more with --set time_limit=SECONDS"
            ) from error
        except OSError as error:
            raise hubcore.HubcoreError(
                f"{program} cannot be started ({error.strerror}). Install it, or give its full path"
            ) from error
        if status:
            raise hubcore.HubcoreError(f"{program} ended with status {status}: {_last_words(stderr)}")


@contextmanager
def _disposable_group() -> Iterator[int | None]:
    """A process group that is killed when the block ends, and also if this process is killed first.

    Its leader waits for a pipe to close, which happens in both cases. Windows has no such groups.
    """
    if os.name != "posix":
        yield None
        return
    watchdog = [sys.executable, "-I", "-S", "-c", _WATCHDOG]
    with subprocess.Popen(watchdog, stdin=subprocess.PIPE, process_group=0) as leader:
        yield leader.pid


def _last_words(stderr: IO[bytes]) -> str:
    stderr.seek(max(0, stderr.seek(0, os.SEEK_END) - _SHOWN_ERROR_BYTES))
    return " ".join(stderr.read().decode(errors="replace").split()) or "it gave no message"
