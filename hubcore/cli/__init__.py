"""The command line. A command's module is loaded only when it is used, and imports no numeric library."""

import atexit
import gc
import io
import logging
import os
import sys
from importlib import import_module
from typing import Any

import click

from hubcore import __version__
from hubcore.errors import HubcoreError, describe, log, printable, reworded

# Each command with its module, in the order of --help.
COMMANDS = {
    "predict": "forecasting",
    "compare": "comparing",
    "run": "forecasting",
    "update": "maintaining",
    "validate": "submitting",
    "forecast": "forecasting",
    "ensemble": "forecasting",
    "score": "scoring",
    "select": "scoring",
    "exceedance": "forecasting",
    "analyze": "scoring",
    "report": "scoring",
    "plugins": "plugins",
    "init": "maintaining",
    "adopt": "maintaining",
    "rounds": "maintaining",
    "template": "submitting",
    "import": "maintaining",
    "fix": "submitting",
}


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + printable(record.getMessage()), file=sys.stderr)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(import_module(f"hubcore.cli.{COMMANDS[cmd_name]}"), f"{cmd_name}_command")

    def invoke(self, ctx: click.Context) -> Any:
        handler, level = _ToStandardError(), log.logger.level
        log.logger.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            with reworded(str):  # the flags in messages stay flags
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            click.echo("Stopped. Finished files are kept; run the command again to go on.", err=True)
            ctx.exit(130)
        except Exception as error:
            if ctx.meta.get("debug"):
                raise
            expected = isinstance(error, HubcoreError | OSError)
            hint = "" if expected else "\nThis is a fault in hubcore or a plugin; --debug shows where."
            click.echo(f"Error: {printable(describe(error))}{hint}", err=True)
            ctx.exit(2 if expected else 1)
        finally:
            log.logger.removeHandler(handler)
            log.setLevel(level)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hubcore")
@click.option("--debug", is_flag=True, help="Show a traceback on errors.")
@click.pass_context
def cli(ctx: click.Context, debug: bool) -> None:
    """Validate, forecast, ensemble, score and report a hubverse forecast hub."""
    ctx.meta["debug"] = debug


def _print_any_character() -> None:
    """Print UTF-8 to a pipe or a file, where Windows would use a code page that has no minus sign."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=stream.encoding if is_chosen else "utf-8", errors="backslashreplace")


def main() -> None:
    _print_any_character()
    # Work is spread over processes; idle BLAS threads would only burn CPU.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # so that NumPy can reuse what Arrow frees
    # Collecting the libraries' objects as they load, and again at exit, costs a tenth of a short command.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    cli(prog_name="hubcore")
