"""The commands that run models: ``predict``, ``run``, ``forecast``, ``ensemble`` and ``exceedance``."""

from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli import options
from hubcore.cli.file_options import choice_of_data, dialect
from hubcore.cli.options import run_arguments
from hubcore.cli.output import print_outcomes, show, show_leaderboard
from hubcore.errors import printable


def _thresholds(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> object:
    pairs = [text.rpartition("=") for text in texts]
    if len(pairs) > 1 and not all(location for location, _equals, _number in pairs):
        raise click.BadParameter("Give one number for all locations, or LOCATION=NUMBER for each.")
    numbers = {location.strip(): click.FLOAT(number) for location, _equals, number in pairs}
    return numbers.get("", numbers or None)


@click.command("predict")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--plugin", metavar="NAME", help="The forecaster (default: pretrained for weekly data, auto for daily)."
)
@options.plugin_options
@click.option(
    "--horizon",
    type=int,
    metavar="N",
    help="Weeks to forecast, or days for daily data (default: four weeks).",
)
@click.option(
    "--threshold",
    multiple=True,
    metavar="[LOCATION=]NUMBER",
    callback=_thresholds,
    help="Also give the chance of a value above this.",
)
@click.option(
    "--nowcast",
    is_flag=True,
    help="Also print the recent dates: what is reported so far, and what is expected in the end.",
)
@click.option(
    "--drop-last",
    type=click.IntRange(min=0),
    metavar="N",
    help="Leave out the last N weeks, or days for daily data. Horizons count from the last one kept.",
)
@click.option("--seed", type=int, help="For the forecaster's random numbers (default: 0).")
@click.option(
    "--format", "form", type=click.Choice(["table", "csv", "json"]), help="How to print (default: table)."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="PAGE.html",
    help="Also write a page with charts, and the forecaster's past errors on these series.",
)
@click.option("--jobs", type=click.IntRange(min=1), help="Worker processes for --out (default: all cores).")
@choice_of_data
@dialect
@options.debug
def predict_command(file: Path, form: str | None, **arguments: Any) -> None:
    """Forecast the next four weeks of each location in FILE. No hub is needed.

    FILE holds daily or weekly observations, in any form that import reads. The status is 1 if some
    location has no forecast.
    """
    arguments = run_arguments(arguments)
    rows = hubcore.predict(file, **{name: value for name, value in arguments.items() if value is not None})
    show(rows, form)
    if arguments["out"]:
        click.echo(printable(f"Wrote {arguments['out']}"), err=True)
    if rows.attrs["failures"]:
        raise SystemExit(1)


@click.command("run")
@options.hub
@click.option(
    "--skip",
    multiple=True,
    type=click.Choice(["validate", "forecast", "ensemble", "score", "report"]),
    help="Leave out a step.",
)
@options.model_run
def run_command(**arguments: Any) -> None:
    """Validate, forecast, ensemble, score and report.

    Does everything in hub-config/hubcore.yml. A hub without that file gets hubcore-baseline,
    hubcore-ensemble (the median of its designated teams), a leaderboard and a report.
    """
    result = hubcore.run(**run_arguments(arguments))
    print_outcomes(result.rounds, err=True)
    if (scores := result.leaderboard) is not None:
        rules = printable("; ".join(scores.attrs["rules"]))
        titles = {True: "Leaderboard", False: "Not ranked, for too little participation"}
        for ranked, title in titles.items():
            if len(part := scores[scores["ranked"] == ranked]):
                click.echo(f"\n{title}: {rules}" if ranked and rules else f"\n{title}")
                show_leaderboard(part)
    if result.selection is not None and len(result.selection):
        click.echo("\nModel selection")
        show(result.selection)
    if result.report is not None:
        click.echo(f"\nReport: {result.report}")
    for note in result.notes:
        click.echo(f"Note: {printable(note)}", err=True)
    for problem in result.problems:
        click.echo(f"Problem: {printable(problem)}", err=True)
    if not result.ok:
        raise click.exceptions.Exit(1)


@click.command("forecast")
@options.model
@options.correct
@click.option(
    "--plot",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="PAGE.html",
    help="Also draw each target of the last round's file, to check before sending it.",
)
@options.model_run
def forecast_command(plot: Path | None, **arguments: Any) -> None:
    """Run a forecaster on the data known at each deadline.

    Writes a submission of MODEL_ID (team-model) for each round whose window has opened and that
    has fresh data. Rounds that are done with the same inputs are left as they are. Each file is
    validated first, and has every target that can be forecast or derived; a warning names the others.
    """
    if plot and plot.suffix.lower() not in (".html", ".htm"):
        raise click.BadParameter("Name a file that ends in .html.", param_hint="--plot")
    outcomes = hubcore.forecast(**run_arguments(arguments))
    all_well = print_outcomes(outcomes)
    if plot and len(files := outcomes[outcomes["status"] != "failed"].dropna(subset="file")):
        from hubcore.api.reporting import write_submission_page
        from hubcore.hub.hub import SubmissionFile, open_hub

        last = SubmissionFile(*files.iloc[-1][["round_id", "model_id", "file"]])
        write_submission_page(open_hub(arguments["hub"], arguments["at"]), last, plot)
        click.echo(f"Drew {last.path} in {plot}")
    if not all_well:
        raise click.exceptions.Exit(1)


def _horizons(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("give whole numbers, such as 0,1,2,3") from None


@click.command("ensemble")
@options.model
@click.option("--members", multiple=True, metavar="GLOB", help="Models to combine (default: all).")
@click.option("--exclude", multiple=True, metavar="GLOB", help="Models to leave out.")
@click.option(
    "--levels",
    type=click.Choice(["interpolate", "common", "complete"]),
    help="For members with different quantile levels: fill in the missing ones (default), keep those that "
    "all share, or keep only members that have all.",
)
@click.option(
    "--designated/--no-designated",
    default=None,
    help="Take only models whose metadata designates them (default: any).",
)
@click.option("--min-members", type=int, metavar="N", help="Leave out tasks with fewer members.")
@click.option(
    "--max-value", type=float, metavar="X", help="Drop a member at a location where any value is above X."
)
@click.option(
    "--complete-horizons",
    metavar="H,H,...",
    type=_horizons,
    help="Drop a member at a location where it lacks one of these horizons.",
)
@click.option(
    "--exclusions",
    metavar="FILE",
    help="A table of forecasts to leave out, by model_id, round_id or task ids. A blank matches anything.",
)
@click.option(
    "--derive/--no-derive",
    default=None,
    help="Make samples and derived targets from the ensemble's own quantiles (default: the members').",
)
@options.model_run
def ensemble_command(**arguments: Any) -> None:
    """Combine submissions into an ensemble.

    Writes a submission of MODEL_ID (team-model) for each round that has members. Who was in, who
    was left out and why, and any weights go into .hubcore/runs.
    """
    if not print_outcomes(hubcore.ensemble(**run_arguments(arguments))):
        raise click.exceptions.Exit(1)


@click.command("exceedance")
@options.model
@click.option(
    "--threshold",
    required=True,
    help="A number, or the name of a signal or of a column of locations.csv, such as capacity.",
)
@click.option(
    "--within", type=int, required=True, metavar="DAYS", help="Look this many days past the reference date."
)
@options.correct
@options.allow_commands
@options.table_output
def exceedance_command(form: str | None, out: Path | None, **arguments: Any) -> None:
    """Give the chance that a threshold is passed in the coming days.

    Uses the sample paths of MODEL_ID in the latest round, or in those that --where picks.
    """
    table = hubcore.exceedance(**arguments)
    show(table, form, out)
    if table["probability"].isna().any():
        raise click.exceptions.Exit(1)
