from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.outcomes import print_outcomes, run_arguments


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
def command(**arguments: Any) -> None:
    """Combine submissions into an ensemble.

    Writes a submission of MODEL_ID (team-model) for each round that has members. Who was in, who
    was left out and why, and any weights go into .hubcore/runs.
    """
    if not print_outcomes(hubcore.ensemble(**run_arguments(arguments))):
        raise click.exceptions.Exit(1)
