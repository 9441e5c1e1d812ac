from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.file_options import choice_of_data, dialect
from hubcore.cli.shared.outcomes import run_arguments
from hubcore.cli.shared.output import show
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
def command(file: Path, form: str | None, **arguments: Any) -> None:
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
