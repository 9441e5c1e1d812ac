import textwrap
from typing import Any

import click

import hubcore
from hubcore.cli.shared import options
from hubcore.errors import printable

WIDTH = 110


@click.command("adopt")
@options.hub
@click.option("--dry-run", is_flag=True, help="Print the findings, and write nothing.")
@click.option("--force", is_flag=True, help="Replace hubcore.yml. Settings that are not inferred carry over.")
@click.option("--workflow", is_flag=True, help="Also write a GitHub workflow that updates and runs the hub.")
def command(**arguments: Any) -> None:
    """Look at an existing hub and write its hubcore.yml.

    Works out where the observations are and what was known when, which model is the baseline, and
    the rule of the hub's ensemble. Each finding comes with its evidence. The status is 1 if the
    evidence leaves a question open.
    """
    from hubcore.hub.inferred import on_one_line

    adoption = hubcore.adopt(**arguments)
    for setting in adoption.habits:
        doubt = "\nThis is assumed. To confirm it, uncomment its line in hubcore.yml." * setting.assumed
        _print(f"{'.'.join(setting.key)}: {on_one_line(setting.value)}", setting.evidence + doubt)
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
