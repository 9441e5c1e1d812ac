from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.outcomes import print_outcomes, run_arguments
from hubcore.cli.shared.output import show, show_leaderboard
from hubcore.errors import printable


@click.command("run")
@options.hub
@click.option(
    "--skip",
    multiple=True,
    type=click.Choice(["validate", "forecast", "ensemble", "score", "report"]),
    help="Leave out a step.",
)
@options.model_run
def command(**arguments: Any) -> None:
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
