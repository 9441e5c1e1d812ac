import datetime as dt
from pathlib import Path

import click

from hubcore.cli.shared import options
from hubcore.cli.shared.file_options import DAY
from hubcore.errors import printable


@click.group("rounds")
def command() -> None:
    """List the hub's rounds, or add more."""


@command.command("list")
@options.hub
@options.table_output
def list_rounds(hub: Path, form: str | None, out: Path | None) -> None:
    """Show when each round opens and when it is due, in the hub's time zone.

    The deadlines include validation.deadline_time and validation.extensions of hubcore.yml.
    """
    import pandas as pd

    from hubcore.cli.shared.output import show
    from hubcore.hub.hub import Hub

    opened, rows = Hub(hub), []
    for round_id in opened.config.round_by_id:
        opens, deadline = opened.rounds.window(round_id)
        style = "%Y-%m-%d" if deadline.time() == dt.time.max else "%Y-%m-%d %H:%M"
        rows.append((round_id, str(opens.date()), deadline.strftime(style)))
    show(pd.DataFrame(rows, columns=["round_id", "opens", "deadline"]), form, out)


@command.command("add")
@options.hub
@click.option(
    "--from", "start", type=DAY, metavar="DATE", help="The first new round (default: the next one)."
)
@click.option("--until", type=DAY, metavar="DATE", help="Add rounds up to this day.")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Add this many rounds.")
@click.option(
    "--every", type=click.IntRange(1, 366), metavar="DAYS", help="Days between rounds (default: as so far)."
)
@click.option("--dry-run", is_flag=True, help="Show what would be added, and write nothing.")
def add(
    hub: Path,
    start: dt.datetime | None,
    until: dt.datetime | None,
    count: int | None,
    every: int | None,
    dry_run: bool,
) -> None:
    """Add rounds like the latest one to tasks.json.

    The target dates that they need are added too. The rest of the file stays as it is written.
    """
    from hubcore.api.importing import add_rounds
    from hubcore.hub.hub import Hub

    first, last = (moment.date() if moment else None for moment in (start, until))
    for line in add_rounds(Hub(hub), start=first, until=last, count=count, every=every, dry_run=dry_run):
        click.echo(printable(line))
