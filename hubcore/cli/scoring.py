"""The commands that judge forecasts: scores, model selection, analyses and the report."""

from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli import options
from hubcore.cli.output import show, show_leaderboard
from hubcore.errors import log, unknown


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
@click.option("--baseline", metavar="MODEL_ID", help="Add relative skill, with this model as 1.")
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
    help="Leave out models that forecast less than this share of the tasks.",
)
@click.option(
    "--backtests/--no-backtests",
    default=True,
    help="Keep (default) or leave out forecasts that were made after their round had closed.",
)
@click.option(
    "--participation", is_flag=True, help="Add the share of the hub's tasks that each model forecast."
)
@click.option("--per-forecast", is_flag=True, help="Print a row for each forecast.")
@click.option(
    "--pairwise", is_flag=True, help="Print the ratio of mean scores for each pair of models, with a p-value."
)
@options.workers
@options.table_output
def score_command(form: str | None, out: Path | None, **arguments: Any) -> None:
    """Score forecasts against what happened.

    The section `score` of hubcore.yml gives the defaults for --target, --baseline and --metric. Its
    other settings, such as the scale, apply only to `run` and the report.
    """
    table = hubcore.score(**arguments)
    show_leaderboard(table, form, out)
    if table.attrs["failed_metrics"]:
        raise click.exceptions.Exit(1)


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
def select_command(form: str | None, out: Path | None, **arguments: Any) -> None:
    """Choose the best model in one period, and test it in another."""
    table = hubcore.select(**arguments)
    show(table, form, out)
    if table.attrs["failed_metrics"]:
        raise click.exceptions.Exit(1)


@click.command("analyze")
@click.argument("name")
@options.hub
@options.plugin_options
@options.target
@options.where
@click.option("--seed", type=int, default=0, help="The seed for random numbers (default: 0).")
@click.option("--table", metavar="NAME", help="The table to print (default: the main one).")
@options.table_output
def analyze_command(table: str | None, form: str | None, out: Path | None, **arguments: Any) -> None:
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


@click.command("report")
@options.hub
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Write to this folder (default: report.out of hubcore.yml, or site in the hub).",
)
def report_command(hub: Path, out: Path | None) -> None:
    """Write a static site with the leaderboard, forecasts and analyses.

    Prints the path of index.html, which opens from disk or any web host, with no network. An
    earlier report is replaced; a folder with other content is refused.
    """
    from hubcore.api.reporting import write_report
    from hubcore.hub.hub import open_hub

    index, failed_analyses = write_report(open_hub(hub), out)
    click.echo(index)
    if failed_analyses:
        raise click.exceptions.Exit(1)
