from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.file_options import dialect, print_notes
from hubcore.errors import printable


@click.command("fix")
@click.argument("file", type=click.Path(path_type=Path))
@options.hub
@click.option(
    "--out", type=click.Path(path_type=Path, file_okay=False), default="fixed", metavar="DIR",
    help="The folder for the copy (default: fixed).",
)  # fmt: skip
@dialect
@click.option("--force", is_flag=True, help="Replace an earlier copy that differs.")
def command(**arguments: Any) -> None:
    """Write a corrected copy of a submission.

    Repairs what is certain: encoding, separators, a title, row numbers, column types, and the
    spelling of dates, numbers, levels and codes. FILE and the forecast values never change. The
    exit status is 1 if problems remain.
    """
    result = hubcore.fix(**arguments)
    if result.path is not None:
        click.echo(printable(f"Wrote {result.path}:"))
        print_notes(result.changes)
    else:
        click.echo(
            "There is nothing to repair that is certain."
            if result.problems
            else "There is nothing to repair."
        )
    if result.problems:
        click.echo("Still wrong (`hubcore validate` gives the lines):")
        print_notes(result.problems)
        raise click.exceptions.Exit(1)
    click.echo("It passes the hub's checks of a submission's data.")
    if result.path is not None:
        click.echo("To submit it, put it in the model's folder in place of the original.")
