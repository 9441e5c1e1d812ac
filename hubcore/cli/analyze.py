from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.output import show
from hubcore.errors import log, unknown


@click.command("analyze")
@click.argument("name")
@options.hub
@options.plugin_options
@options.target
@options.where
@click.option("--seed", type=int, default=0, help="Seed of the random stream (default: 0).")
@click.option("--table", metavar="NAME", help="The table to print (default: the main one).")
@options.table_output
def command(table: str | None, form: str | None, out: Path | None, **arguments: Any) -> None:
    """Run an analysis, such as ranks, tournament or peaks.

    NAME is an analysis plugin or an entry of `analyses` in hubcore.yml. Its notes and the names of
    its other tables go to standard error. `hubcore report` draws the figures of the entries.
    """
    result = hubcore.analyze(**arguments)
    name = table or next(iter(result.tables))
    if name not in result.tables:
        raise unknown("table", name, result.tables)
    for note in result.notes:
        log.info(note)
    if table is None and len(result.tables) > 1:
        log.info(f"This is the table {name}. --table gives the others: {', '.join(list(result.tables)[1:])}.")
    show(result.tables[name], form, out)
