"""The commands that start a hub and keep its data and rounds up to date."""

from __future__ import annotations

import datetime as dt
import shlex
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hubcore
from hubcore.cli import options
from hubcore.cli.file_options import DAY, choice_of_data, dialect, print_notes
from hubcore.cli.output import as_text
from hubcore.errors import counted, listing, log, printable

if TYPE_CHECKING:
    from hubcore.importing.import_data import Imported


WIDTH = 110
ROWS_SHOWN = 5
REVISIONS_SHOWN = 20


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
def init_command(folder: Path, **arguments: Any) -> None:
    """Start a hub in DIR.

    With --from, the target, locations and first rounds come from your observations, and the hub
    gets its config, target data, hubcore.yml and a CI workflow. No existing file is replaced.
    """
    hub = hubcore.init(folder, **arguments)
    click.echo(printable(f"Wrote {len(hub.files)} files to {folder}:"))
    print_notes(hub.notes)
    click.echo(printable(f"Next: hubcore run --hub {shlex.quote(str(folder))}"))


@click.command("adopt")
@options.hub
@click.option("--dry-run", is_flag=True, help="Print the findings, and write nothing.")
@click.option(
    "--force", is_flag=True, help="Replace hubcore.yml. Your settings that adopt does not infer are kept."
)
@click.option("--workflow", is_flag=True, help="Also write a GitHub workflow that updates and runs the hub.")
def adopt_command(**arguments: Any) -> None:
    """Work out how an existing hub is run, and write its hubcore.yml.

    Works out where the observations are and what was known when, which model is the baseline, and
    the rule of the hub's ensemble. Each finding comes with its evidence. The status is 1 if the
    evidence leaves a question open.
    """
    from hubcore.hub.inferred import on_one_line

    adoption = hubcore.adopt(**arguments)
    for setting in adoption.habits:
        evidence = f"{setting.evidence}\n{setting.how_to_accept}"
        _print(f"{'.'.join(setting.key)}: {on_one_line(setting.value)}", evidence)
    for question in adoption.questions:
        _print(f"{'.'.join(question.key)}: open; answer it in hubcore.yml", question.text)
    for note in adoption.notes:
        click.echo(printable(f"Note: {note}"), err=True)
    if adoption.files:
        click.echo(f"\nWrote {', '.join(adoption.files)}. Commit them. Next: hubcore run")
        if not arguments["workflow"]:
            click.echo("To run it on a schedule on GitHub: hubcore adopt --force --workflow")
    else:
        click.echo("\nNothing was written.")
    if adoption.questions:
        raise click.exceptions.Exit(1)


def _print(setting: str, evidence: str) -> None:
    click.echo(printable(setting))
    for paragraph in printable(evidence).splitlines():
        lines = textwrap.wrap(paragraph, WIDTH - 4, break_long_words=False, break_on_hyphens=False)
        click.echo(textwrap.indent("\n".join(lines), "    "))


@click.command("import")
@click.argument("files", nargs=-1, type=click.Path(path_type=Path))
@options.hub
@click.option("--signal", metavar="NAME", help="Import as this signal, not into the time series.")
@click.option("--model", "model_id", metavar="MODEL_ID", help="Import a forecast of this model.")
@click.option(
    "--round", "round_id", metavar="ROUND_ID", help="The forecast's round (default: from its date)."
)
@options.target
@click.option("--location", help="The location of a file that names none.")
@click.option(
    "--as-of",
    type=DAY,
    metavar="DATE",
    help="The day on which the data were published. Earlier versions are kept.",
)
@click.option(
    "--oracle", is_flag=True, help="Also update the oracle output, which forecasts are scored against."
)
@choice_of_data
@click.option("--skip-unknown", is_flag=True, help="Leave out locations that the hub does not have.")
@dialect
@click.option("--force", is_flag=True, help="Replace observations or a submission that the hub already has.")
@click.option("--dry-run", is_flag=True, help="Show what was understood, and write nothing.")
def import_command(files: tuple[Path, ...], **arguments: Any) -> None:
    """Bring observations, signals or forecasts into the hub.

    FILES are CSV, TSV, xlsx, parquet or Arrow files, or folders of them. Observations may be long or wide.
    Forecasts may have any layout that `compare` reads. Of several files, one that cannot be imported is
    named and skipped, and makes the exit status 1.
    """
    from hubcore.hub.hub import open_hub
    from hubcore.importing.import_data import import_each
    from hubcore.submissions.forecast_files import table_paths

    def import_file(file: Path | None) -> Imported:
        if file is not None:
            click.echo(printable(f"{file}:"))
        result = hubcore.import_data(file=file, preview=_show, **arguments)
        _print_files(result.files, arguments["dry_run"], "The hub has all of this already.")
        return result

    # If it is no hub, or cannot be written, that is no fault of each file.
    open_hub(arguments["hub"]).require_clone("import")
    paths = [path for file in files for path in table_paths(file)]
    if len(paths) < 2:
        import_file(paths[0] if paths else None)
    elif skipped := import_each(paths, import_file)[1]:
        log.warning(f"{len(skipped):,} of {len(paths):,} files were skipped: {listing(skipped, 20)}.")
        raise click.exceptions.Exit(1)


def _print_files(files: Sequence[str], dry_run: bool, if_none: str) -> None:
    lines = [f"{'Would write' if dry_run else 'Wrote'} {path}" for path in files]
    click.echo(printable("\n".join(lines) or if_none))


def _show(result: Imported) -> None:
    print_notes(result.notes)
    click.echo("\n" + as_text(result.rows.head(ROWS_SHOWN)))


@click.command("update")
@options.hub
@options.at
@click.option("--dry-run", is_flag=True, help="Fetch and check, and write nothing.")
@click.option(
    "--force",
    is_flag=True,
    help="Accept a release that ends earlier than the last, loses many rows, or has other columns.",
)
def update_command(**arguments: Any) -> None:
    """Fetch new observations, and open the next round.

    Checks the release of each source in hub-config/hubcore.yml, stores it as a snapshot and refreshes
    the oracle output. All of that is written, or none of it. Then `hubcore run` does the rest of the week.
    """
    result = hubcore.update(**arguments)
    for note in result.notes:
        click.echo(printable(note))
    if count := len(result.revisions):
        most = f", of which the first {REVISIONS_SHOWN}" * (count > REVISIONS_SHOWN)
        click.echo(
            f"\n{counted(count, 'large revision')}{most}:\n{as_text(result.revisions.head(REVISIONS_SHOWN))}"
        )
    _print_files(result.files, arguments["dry_run"], "The hub is up to date.")


@click.group("rounds")
def rounds_command() -> None:
    """List the hub's rounds, or add more."""


@rounds_command.command("list")
@options.hub
@options.table_output
def list_rounds(hub: Path, form: str | None, out: Path | None) -> None:
    """Show when each round opens and when it is due, in the hub's time zone.

    The deadlines include validation.deadline_time and validation.extensions of hubcore.yml.
    """
    import pandas as pd

    from hubcore.cli.output import show
    from hubcore.hub.hub import open_hub

    opened, rows = open_hub(hub), []
    for round_id in opened.config.round_by_id:
        opens, deadline = opened.rounds.window(round_id)
        style = "%Y-%m-%d" if deadline.time() == dt.time.max else "%Y-%m-%d %H:%M"
        rows.append((round_id, str(opens.date()), deadline.strftime(style)))
    show(pd.DataFrame(rows, columns=["round_id", "opens", "deadline"]), form, out)


@rounds_command.command("add")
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
def add(hub: Path, start: dt.datetime | None, until: dt.datetime | None, **arguments: Any) -> None:
    """Add rounds like the latest one to tasks.json.

    The target dates that they need are added too. The rest of the file stays as it is written.
    """
    from hubcore.api.importing import add_rounds
    from hubcore.hub.hub import open_hub

    first, last = (moment.date() if moment else None for moment in (start, until))
    for line in add_rounds(open_hub(hub), start=first, until=last, **arguments):
        click.echo(printable(line))
