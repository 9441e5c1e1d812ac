from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.output import show_leaderboard


@click.command("score")
@options.hub
@options.target
@click.option(
    "--output-type",
    metavar="TYPE",
    help="quantile, sample, pmf, cdf, mean or median (default: the first of these that was submitted).",
)
@click.option("--metric", "metrics", multiple=True, metavar="NAME", help="A scorer; repeat for more.")
@click.option(
    "--by",
    multiple=True,
    metavar="COLUMN",
    help="Group by a task id, horizon_week, period or a column of locations.csv.",
)
@click.option("--baseline", metavar="MODEL_ID", help="Add relative skill, scaled by this model's.")
@click.option(
    "--relative",
    multiple=True,
    metavar="NAME",
    help="A metric that gets relative skill (default: the main one).",
)
@click.option(
    "--interval",
    type=float,
    metavar="SHARE",
    help="Add a bootstrap interval, such as 0.9, to relative skill or to the ratios of --pairwise.",
)
@options.scoring
@click.option(
    "--from-samples",
    is_flag=True,
    help="Also rank the models that sent samples but no quantiles, by the quantiles of their samples.",
)
@options.where
@click.option("--period", metavar="NAME", help="Keep one period of hubcore.yml.")
@click.option(
    "--per", metavar="NAME", help="Divide errors by a column of locations.csv, or by a signal's median."
)
@click.option(
    "--min-participation",
    type=float,
    default=0,
    metavar="SHARE",
    help="Leave out models with a smaller share of the tasks.",
)
@click.option(
    "--backtests/--no-backtests",
    default=True,
    help="Keep (default) or leave out forecasts that were made after their round had closed.",
)
@click.option(
    "--participation", is_flag=True, help="Add each model's share of the tasks that the hub evaluates."
)
@click.option("--per-forecast", is_flag=True, help="Print a row for each forecast.")
@click.option(
    "--pairwise", is_flag=True, help="Print the ratio of mean scores for each pair of models, with a p-value."
)
@options.workers
@options.table_output
def command(form: str | None, out: Path | None, **arguments: Any) -> None:
    """Score forecasts against what happened.

    `score` in hubcore.yml gives the target, the baseline and further metrics unless flags do. Its other
    settings, which would change the numbers, apply only to `run` and the report.
    """
    table = hubcore.score(**arguments)
    show_leaderboard(table, form, out)
    if table.attrs["failed_metrics"]:
        raise click.exceptions.Exit(1)
