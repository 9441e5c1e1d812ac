from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.output import as_text
from hubcore.errors import printable

REVISIONS_SHOWN = 20


@click.command("update")
@options.hub
@options.at
@click.option("--dry-run", is_flag=True, help="Fetch and check, and write nothing.")
@click.option(
    "--force", is_flag=True, help="Accept a release that ends earlier, loses rows or has other columns."
)
def command(**arguments: Any) -> None:
    """Fetch new observations, and open the next round.

    Checks the release of each source in hub-config/hubcore.yml, stores it as a snapshot and refreshes
    the oracle output. All of that is written, or none of it. Then `hubcore run` does the rest of the week.
    """
    result = hubcore.update(**arguments)
    for note in result.notes:
        click.echo(printable(note))
    if count := len(result.revisions):
        most = f", of which the first {REVISIONS_SHOWN}" * (count > REVISIONS_SHOWN)
        click.echo(f"\n{count:,} large revision(s){most}:\n{as_text(result.revisions.head(REVISIONS_SHOWN))}")
    for path in result.files:
        click.echo(printable(f"{'Would write' if arguments['dry_run'] else 'Wrote'} {path}"))
    if not result.files:
        click.echo("The hub is up to date.")
