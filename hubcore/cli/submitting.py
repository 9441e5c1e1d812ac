"""The commands for a team's submission: ``validate``, ``template`` and ``fix``."""

from functools import partial
from pathlib import Path
from typing import Any

import click

import hubcore
from hubcore.cli import options, output
from hubcore.cli.file_options import dialect, print_notes
from hubcore.errors import log, printable


@click.command("validate")
@click.argument("paths", nargs=-1, metavar="[PATH]...")
@options.hub
@click.option("--skip", multiple=True, metavar="CHECK", help="Leave out this check, by its name.")
@click.option(
    "--since",
    metavar="GIT_REF",
    help="Check only the changes since this branch or commit, as a pull request.",
)
@click.option(
    "--at",
    metavar="TIME",
    help="Judge deadlines at this time, as in 2025-01-08T17:00:00Z (default with --since: now).",
)
@click.option(
    "--author", metavar="NAME",
    help="With --since: this GitHub account must be among each changed model's designated_github_users.",
)  # fmt: skip
@click.option(
    "--find-hubs", is_flag=True,
    help="For a repository with hubs in subfolders: check each PATH against the hub that it lies in, "
    "and skip a PATH that is in no hub.",
)  # fmt: skip
@click.option(
    "--format", "form", type=click.Choice(["text", "json", "github", "markdown"]), default="text",
    help="Default: text. In a GitHub Actions job, github judges the pull request that started the job, "
    "and writes the job's summary and outputs.",
)  # fmt: skip
@options.workers
def validate_command(
    paths: tuple[str, ...],
    hub: Path,
    skip: tuple[str, ...],
    since: str | None,
    at: str | None,
    author: str | None,
    find_hubs: bool,
    form: str,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Check submissions, metadata, config and target data.

    A PATH is a file or folder, relative to the hub or to the current folder. With none, the whole hub is
    checked. Deadlines are checked only with --since or --at. The exit status is 1 if a check fails.
    """
    from hubcore.validation import render
    from hubcore.validation.api import validate, validate_by_hub
    from hubcore.workers import Workers

    check = partial(validate, skip=skip, since=since, at=at, author=author, jobs=jobs, scheduler=scheduler)
    if form == "github":
        from hubcore.validation.github import current_event, judge_event, write_results
    mergeable = False
    if find_hubs:
        if not paths:
            raise click.UsageError("--find-hubs needs the paths to check.")
        if not hub.is_dir():
            raise click.UsageError("--find-hubs looks below a folder. Give one as --hub.")
        report = validate_by_hub(paths, hub, check)
    elif form == "github" and (event := current_event()):
        report, objection = judge_event(
            event, hub, paths, skip=skip, since=since, at=at, author=author, workers=Workers(jobs, scheduler)
        )
        mergeable = objection is None
        verdict = "May be merged unattended." if mergeable else f"Not to be merged unattended: {objection}"
        log.info(render.inert(verdict))
    else:
        report = check(hub, paths)
    if form == "github":
        click.echo(render.as_github(report, _folder_in_repository(hub)), nl=False)
        write_results(report, mergeable=mergeable)
    else:
        forms = {"text": render.as_text, "json": render.as_json, "markdown": render.as_markdown}
        click.echo(forms[form](report), nl=False)
    if not report.ok:
        raise click.exceptions.Exit(1)


def _folder_in_repository(hub: Path) -> str:
    from hubcore.hub.git import repository_of

    root = hub.resolve()
    return "/".join(root.relative_to(repository_of(root) or root).parts) if root.is_dir() else ""


@click.command("template")
@click.argument("round_id", required=False)
@options.hub
@options.target
@click.option("--output-type", multiple=True, metavar="TYPE", help="Only this output type.")
@click.option("--where", multiple=True, metavar="EXPR", help='Filter on a task id, as in "horizon>=0".')
@click.option(
    "--required",
    is_flag=True,
    help="Leave out optional output types, and the optional values of a task id that has required ones.",
)
@click.option("--out", type=click.Path(path_type=Path, dir_okay=False), help="Write to this new CSV file.")
def template_command(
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


@click.command("fix")
@click.argument("file", type=click.Path(path_type=Path))
@options.hub
@click.option(
    "--out", type=click.Path(path_type=Path, file_okay=False), default="fixed", metavar="DIR",
    help="The folder for the copy (default: fixed).",
)  # fmt: skip
@dialect
@click.option("--force", is_flag=True, help="Replace an earlier copy that differs.")
def fix_command(**arguments: Any) -> None:
    """Write a corrected copy of a submission.

    Repairs what is certain: encoding, separators, a title, row numbers, column types, and the
    spelling of dates, numbers, levels and codes. FILE and the forecast values never change. The
    exit status is 1 if problems remain.
    """
    result = hubcore.fix(**arguments)
    if result.path is not None:
        click.echo(printable(f"Wrote {result.path}:"))
        print_notes(result.changes)
    else:
        click.echo(
            "There is nothing to repair that is certain."
            if result.problems
            else "There is nothing to repair."
        )
    if result.problems:
        click.echo("Still wrong (`hubcore validate` gives the lines):")
        print_notes(result.problems)
        raise click.exceptions.Exit(1)
    click.echo("It passes the hub's checks of a submission's data.")
    if result.path is not None:
        click.echo("To submit it, put it in the model's folder in place of the original.")
