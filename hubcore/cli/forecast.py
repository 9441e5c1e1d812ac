from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.outcomes import print_outcomes, run_arguments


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
def command(plot: Path | None, **arguments: Any) -> None:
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
