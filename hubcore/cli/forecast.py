from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.outcomes import print_outcomes, run_arguments


@click.command("forecast")
@options.model
@options.correct
@options.model_run
def command(**arguments: Any) -> None:
    """Run a forecaster on the data known at each deadline.

    Writes a submission of MODEL_ID (team-model) for each round whose window has opened and that
    has fresh data. Rounds that are done with the same inputs are left as they are.
    """
    if not print_outcomes(hubcore.forecast(**run_arguments(arguments))):
        raise click.exceptions.Exit(1)
