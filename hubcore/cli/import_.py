from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.file_options import DAY, choice_of_data, dialect, print_notes
from hubcore.cli.shared.output import as_text
from hubcore.errors import printable

if TYPE_CHECKING:
    from hubcore.importing.import_data import Imported

ROWS_SHOWN = 5


@click.command("import")
@click.argument("files", nargs=-1, type=click.Path(path_type=Path))
@options.hub
@click.option("--signal", metavar="NAME", help="Import as this signal, not into the time series.")
@click.option("--model", "model_id", metavar="MODEL_ID", help="Import a forecast of this model.")
@click.option(
    "--round", "round_id", metavar="ROUND_ID", help="The forecast's round (default: from its date)."
)
@options.target
@click.option("--location", help="The location of a file that names none.")
@click.option(
    "--as-of", type=DAY, metavar="DATE", help="When the data were known. Earlier versions are kept."
)
@click.option("--oracle", is_flag=True, help="Derive the oracle output from the time series.")
@choice_of_data
@click.option("--skip-unknown", is_flag=True, help="Leave out locations that the hub does not have.")
@dialect
@click.option("--force", is_flag=True, help="Replace observations or a submission that the hub already has.")
@click.option("--dry-run", is_flag=True, help="Show what was understood, and write nothing.")
def command(files: tuple[Path, ...], **arguments: Any) -> None:
    """Bring observations, signals or forecasts into the hub.

    FILES are CSV, TSV, xlsx, parquet or Arrow. Observations may be long or wide. Forecasts may be
    hubverse rows of many rounds and models, be in the COVID-19 Forecast Hub's format, or have a column
    for each quantile.
    """
    for file in files or (None,):
        if file is not None:
            click.echo(printable(f"{file}:"))
        result = hubcore.import_data(file=file, preview=_show, **arguments)
        for path in result.files:
            click.echo(printable(f"{'Would write' if arguments['dry_run'] else 'Wrote'} {path}"))
        if not result.files:
            click.echo("The hub has all of this already.")


def _show(result: Imported) -> None:
    print_notes(result.notes)
    click.echo("\n" + as_text(result.rows.head(ROWS_SHOWN)))
