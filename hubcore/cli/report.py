from pathlib import Path

import click

from hubcore.cli.shared import options


@click.command("report")
@options.hub
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Write to this folder (default: report.out of hubcore.yml, or site in the hub).",
)
def command(hub: Path, out: Path | None) -> None:
    """Write a static site with the leaderboard, forecasts and analyses.

    Prints the path of index.html, which opens from disk or any web host, with no network. An
    earlier report is replaced; a folder with other content is refused.
    """
    from hubcore.api.reporting import write_report
    from hubcore.hub.hub import Hub

    index, failed_analyses = write_report(Hub(hub), out)
    click.echo(index)
    if failed_analyses:
        raise click.exceptions.Exit(1)
