from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.output import show


@click.command("exceedance")
@options.model
@click.option(
    "--threshold", required=True, help="A number, or a column of locations.csv or a signal, such as capacity."
)
@click.option("--within", type=int, required=True, metavar="DAYS", help="Days after the reference date.")
@options.correct
@options.allow_commands
@options.table_output
def command(form: str | None, out: Path | None, **arguments: Any) -> None:
    """Give the chance of passing a threshold within some days.

    Uses the sample paths of MODEL_ID in the latest round, or in those that --where picks.
    """
    table = hubcore.exceedance(**arguments)
    show(table, form, out)
    if table["probability"].isna().any():
        raise click.exceptions.Exit(1)
