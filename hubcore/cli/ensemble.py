from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.outcomes import print_outcomes, run_arguments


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
@options.model_run
def command(**arguments: Any) -> None:
    """Combine submissions into an ensemble.

    Writes a submission of MODEL_ID (team-model) for each round that has members. Who was in, who
    was left out and why, and any weights go into .hubcore/runs.
    """
    if not print_outcomes(hubcore.ensemble(**run_arguments(arguments))):
        raise click.exceptions.Exit(1)
