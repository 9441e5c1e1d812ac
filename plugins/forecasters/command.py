"""Run a model written in any language: the history goes in as CSV, and the forecast comes out as CSV."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated
from urllib.parse import quote

import numpy as np

import hubcore

if TYPE_CHECKING:
    import pandas as pd


def command(
    request: hubcore.ForecastRequest,
    *,
    command: Annotated[
        str | list[str],
        hubcore.Option(
            "The program and its arguments, as in 'Rscript model.R'. No shell reads them.", runs_code=True
        ),
    ],
    signals: Annotated[
        list[str] | None, hubcore.Option("Signals to hand to the program.", signal=True)
    ] = None,
    time_limit: Annotated[
        float, hubcore.Option("Seconds that the program may take for one round.", minimum=0.1, maximum=1e6)
    ] = 600.0,
) -> hubcore.Quantiles | hubcore.Paths:
    """A program of your own, such as an R script, that reads the history and prints a forecast as CSV."""
    arguments = _arguments(command)
    with tempfile.TemporaryDirectory(prefix="hubcore-") as folder:
        history, variables = write_request(request, signals or [], Path(folder))
        output = Path(folder, "forecast.csv")
        run_program(arguments, variables, history, output, time_limit)
        return read_answer(output, request)


def _arguments(command: str | list[str]) -> list[str]:
    try:
        arguments = _words(command) if isinstance(command, str) else command
    except ValueError as error:
        raise hubcore.HubcoreError(f"the command {command!r} cannot be split into words: {error}") from error
    if not arguments:
        raise hubcore.HubcoreError("the command is empty. Give one, as in --set command='Rscript model.R'")
    return arguments


def _words(command: str) -> list[str]:
    """Split a command into words. Quotes group words, and on Windows a backslash escapes nothing."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if os.name == "nt":
        lexer.escape = ""
    return list(lexer)


# What the program is given and what it prints (docs/methods/forecasters/command.md)


PROTOCOL_VERSION = 1
_LARGEST_OUTPUT_BYTES = 2**30
_LARGEST_SEED = 2**31 - 1  # R's set.seed takes a 32-bit integer
_LEVEL_DIGITS = 8
_HEADERS = "location,step,level,value for quantiles, or location,step,draw,value for sample paths"


def write_request(
    request: hubcore.ForecastRequest, signals: list[str], folder: Path
) -> tuple[Path, dict[str, str]]:
    """Write the history and signals. Return the history's file and the program's environment variables."""
    (folder / "signals").mkdir()
    for name in signals:
        _write_series(request.signals[name], folder / "signals" / f"{quote(name, safe=' ')}.csv")
    _write_series(request.history, folder / "history.csv")
    return folder / "history.csv", {
        "HUBCORE_PROTOCOL": str(PROTOCOL_VERSION),
        "HUBCORE_STEPS": str(request.steps),
        "HUBCORE_STEP_DAYS": str(request.step_days),
        "HUBCORE_LEVELS": ",".join(map(str, request.levels.tolist())),
        "HUBCORE_SEED": str(request.rng.integers(_LARGEST_SEED)),
        "HUBCORE_SIGNALS": str(folder / "signals"),
    }


def _write_series(wide: pd.DataFrame, path: Path) -> None:
    rows = wide.rename_axis(index="date", columns="location").melt(ignore_index=False).reset_index()
    rows[["location", "date", "value"]].to_csv(path, index=False, na_rep="NA", lineterminator="\n")


def read_answer(path: Path, request: hubcore.ForecastRequest) -> hubcore.Quantiles | hubcore.Paths:
    """Read the printed forecast, and refuse each location that is absent or incomplete."""
    import pandas as pd

    rows = _read_rows(path)
    locations, steps = request.history.columns, pd.RangeIndex(1, request.steps + 1)
    if len(strangers := rows.loc[~rows["location"].isin(locations), "location"]):
        raise hubcore.HubcoreError(
            f"the program printed the location {strangers.iloc[0]!r}, which is not in the history. "
            "Read locations as text, so that leading zeros stay"
        )
    key = "level" if "level" in rows else "draw"
    printed = rows[key].round(_LEVEL_DIGITS)
    ids = pd.Index(request.levels.round(_LEVEL_DIGITS) if key == "level" else np.unique(printed))
    cells = np.array(
        [locations.get_indexer(rows["location"]), steps.get_indexer(rows["step"]), ids.get_indexer(printed)]
    )
    wanted = (cells >= 0).all(axis=0)
    if rows.assign(**{key: printed})[wanted].duplicated(["location", "step", key]).any():
        raise hubcore.HubcoreError(f"the program printed two rows for one location, step and {key}")
    values = np.full((len(locations), len(steps), max(len(ids), 1)), np.nan)
    values[tuple(cells[:, wanted])] = rows["value"].to_numpy()[wanted]

    refused = {}
    for location, missing in zip(locations, np.isnan(values), strict=True):
        if missing.all():
            refused[location] = "the program printed no forecast for it"
        elif missing.any():
            step, position = np.argwhere(missing)[0]
            refused[location] = f"the program printed no value for step {step + 1}, {key} {ids[position]:g}"
    if key == "level":
        return hubcore.Quantiles(values, refused)
    shuffled = request.rng.permutation(values.shape[2])  # the core takes the first draws as its samples
    return hubcore.Paths(values.transpose(0, 2, 1)[:, shuffled], refused)


def _read_rows(path: Path) -> pd.DataFrame:
    import pandas as pd

    if path.stat().st_size > _LARGEST_OUTPUT_BYTES:
        raise hubcore.HubcoreError("the program printed over 1 GiB. Print fewer draws")
    with path.open(errors="replace", encoding="utf-8-sig") as file:
        first_line = file.readline(200).strip()
    names = {name.strip('"') for name in first_line.split(",")}
    if not {"location", "step", "value"} <= names or len(names & {"level", "draw"}) != 1:
        raise hubcore.HubcoreError(
            f"the program's output begins with {first_line!r}. Begin it with {_HEADERS}, "
            "and send messages to standard error"
        )
    numbers = sorted(names & {"step", "level", "draw", "value"})
    try:
        return pd.read_csv(
            path,
            usecols=["location", *numbers],
            dtype={"location": str, **dict.fromkeys(numbers, float)},
            keep_default_na=False,
            na_values={"value": ["NA", "NaN", "nan", ""]},
        )
    except ValueError as error:
        raise hubcore.HubcoreError(
            f"the program's output is not CSV with numbers in {', '.join(numbers)}: {error}"
        ) from error


# Running the program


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


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("command", command, per_location=False))
