import shlex
from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.cli.shared.file_options import choice_of_data, dialect, print_notes
from hubcore.errors import printable


@click.command("init")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path, file_okay=False))
@click.option(
    "--from", "observations", type=click.Path(path_type=Path), metavar="FILE",
    help="Daily or weekly observations, long or wide.",
)  # fmt: skip
@click.option("--example", is_flag=True, help="Write the example hub, with simulated data.")
@click.option("--target", metavar="NAME", help="The target's name (default: from the column of values).")
@choice_of_data
@dialect
@options.debug
def command(folder: Path, **arguments: Any) -> None:
    """Start a hub in DIR.

    With --from, the target, locations and first rounds come from your observations, and the hub
    gets its config, target data, hubcore.yml and a CI workflow. No existing file is replaced.
    """
    hub = hubcore.init(folder, **arguments)
    click.echo(printable(f"Wrote {len(hub.files)} files to {folder}:"))
    print_notes(hub.notes)
    click.echo(printable(f"Next: hubcore run --hub {shlex.quote(str(folder))}"))
