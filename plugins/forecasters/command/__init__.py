"""Run a model written in any language: the history goes in as CSV, and the forecast comes out as CSV."""

import os
import shlex
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import hubcore

from .exchange import read_answer, write_request
from .process import run_program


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
    """Quotes group words and are dropped. On Windows a backslash is part of a path, and escapes nothing."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if os.name == "nt":
        lexer.escape = ""
    return list(lexer)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("command", command, per_location=False))
