"""``hubcore template``."""

from pathlib import Path

import click

from hubcore.cli.shared import options, output


@click.command("template")
@click.argument("round_id", required=False)
@options.hub
@options.target
@click.option("--output-type", multiple=True, metavar="TYPE", help="Only this output type.")
@click.option("--where", multiple=True, metavar="EXPR", help='Filter on a task id, as in "horizon>=0".')
@click.option(
    "--required", is_flag=True, help="Only required output types, and required values where there are any."
)
@click.option("--out", type=click.Path(path_type=Path, dir_okay=False), help="Write to this new CSV file.")
def command(
    round_id: str | None,
    hub: Path,
    target: str | None,
    output_type: tuple[str, ...],
    where: tuple[str, ...],
    required: bool,
    out: Path | None,
) -> None:
    """Print the rows that a round asks for, as CSV with an empty value column.

    ROUND_ID defaults to the next round whose deadline has not passed, or else the last.
    """
    from hubcore.api.reading import template
    from hubcore.errors import HubcoreError
    from hubcore.tables.types import cell_text

    if out and out.suffix.lower() in (".parquet", ".arrow", ".xlsx"):
        raise HubcoreError(f"{out}: a template is written as CSV. Give --out a name that ends in .csv.")
    if out and out.exists():
        raise HubcoreError(f"{out} exists, and may hold a forecast. Remove it, or choose another --out.")
    rows = template(hub, round_id, target=target, output_type=output_type, where=where, required=required)
    # Cells are compared with the config as text, so they are written just as it has them.
    for name in rows.select_dtypes("boolean"):
        rows[name] = rows[name].map({True: "TRUE", False: "FALSE"})
    output.emit(
        rows.assign(value="").to_csv(index=False, na_rep="NA", lineterminator="\n", float_format=cell_text),
        out,
    )
