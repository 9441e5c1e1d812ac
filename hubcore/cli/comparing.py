"""The command that scores forecasts without a hub."""

from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli import options
from hubcore.cli.file_options import dialect, pairs
from hubcore.cli.output import show_leaderboard

_FOLDER = click.Path(path_type=Path, file_okay=False)


@click.command("compare")
@click.argument("forecasts", nargs=-1, required=True, type=click.Path(path_type=Path, exists=True))
@click.option(
    "--truth",
    type=click.Path(path_type=Path, exists=True, dir_okay=False),
    help="The observations. Not needed if a column of the forecasts has the outcome.",
)
@click.option("--target", help="The target to score, if the files name several, as in 'inc death'.")
@click.option(
    "--weekly/--no-weekly",
    default=None,
    help="For daily truth and weekly forecasts: sum each week's days, or take its last day.",
)
@click.option("--baseline", metavar="MODEL", help="Add relative skill, with this model as 1.")
@click.option("--out", type=_FOLDER, metavar="DIR", help="Write the report to this folder.")
@click.option(
    "--keep-hub", type=_FOLDER, metavar="DIR", help="Keep it all as a hubverse hub in this new folder."
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="PART=NAME",
    callback=pairs,
    help="The heading of the model, forecast_date, target, horizon, date, location, type, quantile, sample, "
    "value or observed; or of the truth_date, truth_location or truth_value.",
)
@click.option(
    "--only",
    multiple=True,
    metavar="COLUMN=VALUE",
    callback=pairs,
    help="Take only the rows with this value, in each table that has the column.",
)
@click.option(
    "--output-type", metavar="TYPE", help="quantile, sample, mean or median (default: the first found)."
)
@click.option("--metric", "metrics", multiple=True, metavar="NAME", help="A scorer; repeat for more.")
@click.option("--relative", multiple=True, metavar="NAME", help="A metric that gets relative skill.")
@click.option("--by", multiple=True, metavar="COLUMN", help="Group by a task id, such as horizon.")
@options.where
@options.scoring
@click.option(
    "--from-samples", is_flag=True, help="Also rank models that have only samples, by their quantiles."
)
@dialect
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), help="Default: table.")
@options.debug
def compare_command(form: str | None, **arguments: Any) -> None:
    """Rank the models in any files of forecasts, with no hub.

    FORECASTS are files or folders: hubverse, COVID-19 Forecast Hub or scoringutils tables, or tables with a
    column for each quantile or bound. Says how it read them, and prints what `score` prints. A file that
    cannot be used is named and skipped, and makes the exit status 1.
    """
    table = hubcore.compare(**arguments)
    show_leaderboard(table, form)
    if any(table.attrs[name] for name in ("skipped", "failed_metrics", "failed_analyses")):
        raise click.exceptions.Exit(1)
