from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.output import show


@click.command("select")
@options.hub
@click.option("--models", multiple=True, metavar="GLOB", help="The candidates (default: all).")
@click.option("--validation", metavar="PERIOD", help="The period that ranks them (default: validation).")
@click.option("--test", metavar="PERIOD", help="The period that reports them (default: test).")
@click.option("--metric", metavar="NAME", help="A quantile scorer (default: wis).")
@click.option(
    "--by", multiple=True, metavar="COLUMN", help="Select within each group, such as each location."
)
@options.target
@options.scoring
@options.where
@options.workers
@options.table_output
def command(form: str | None, out: Path | None, **arguments: Any) -> None:
    """Rank models on one period and report them on another."""
    table = hubcore.select(**arguments)
    show(table, form, out)
    if table.attrs["failed_metrics"]:
        raise click.exceptions.Exit(1)
