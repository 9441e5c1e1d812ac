"""Options of the commands that read a user's file: import, init, predict and fix."""

from collections.abc import Iterable

import click

from hubcore.cli.options import stack
from hubcore.errors import printable

DAY = click.DateTime(["%Y-%m-%d"])


def pairs(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    parts = [text.partition("=") for text in texts]
    for text, (key, _equals, value) in zip(texts, parts, strict=True):
        if not key.strip() or not value.strip():
            raise click.BadParameter(f"{text!r} is not {option.metavar}.")
    return {key.strip(): value.strip() for key, _equals, value in parts}


dialect = stack(
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="How to read a date such as 01/02/2021.",
    ),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if 1.234 leaves it open."
    ),
    click.option("--encoding", metavar="NAME", help="The code page of a text file, such as cp1250."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)


choice_of_data = stack(
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="PART=NAME",
        callback=pairs,
        help="Say which column is which, as in value=Admissions. PART is date, location, value, as_of (the "
        "report date) or year (beside week numbers). `import` also takes the parts that `compare` does.",
    ),
    click.option(
        "--only",
        multiple=True,
        metavar="COLUMN=VALUE",
        callback=pairs,
        help="Take only the rows of the file that have this value.",
    ),
    click.option(
        "--weekly/--no-weekly",
        default=None,
        help="Sum daily data into weeks: Sunday to Saturday, unless the hub has other weeks.",
    ),
    click.option(
        "--weeks", type=click.Choice(["mmwr", "iso"]), help="How weeks are numbered, if no heading says."
    ),
    click.option(
        "--suppressed",
        type=click.FloatRange(min=0),
        metavar="NUMBER",
        help="What a cell such as <11 or * counts as (default: half its limit, or missing).",
    ),
    click.option(
        "--layout",
        type=click.Choice(["wide", "line-list", "increments", "totals"]),
        help="wide: each column of numbers is a location. line-list: each row is one case. "
        "increments or totals: each report of a date gives its new cases, or its count so far.",
    ),
)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo("  " + printable(note).replace("\n", "\\n"))
