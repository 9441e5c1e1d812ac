"""``hubcore validate``."""

import os
from pathlib import Path

import click

from hubcore.cli.shared import options


@click.command("validate")
@click.argument("paths", nargs=-1, metavar="[PATH]...")
@options.hub
@click.option("--skip", multiple=True, metavar="CHECK", help="Leave out this check, by its name.")
@click.option(
    "--since", metavar="GIT_REF", help="Check what has changed since this ref, by that ref's config."
)
@click.option(
    "--at",
    metavar="TIME",
    help="Judge deadlines at this time, as in 2025-01-08T17:00:00Z (default with --since: now).",
)
@click.option(
    "--format", "form", type=click.Choice(["text", "json", "github", "markdown"]), default="text",
    help="Default: text. In a GitHub Actions job, github also writes the job's summary.",
)  # fmt: skip
@options.workers
def command(
    paths: tuple[str, ...],
    hub: Path,
    skip: tuple[str, ...],
    since: str | None,
    at: str | None,
    form: str,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Check submissions, metadata, config and target data.

    A PATH is a file or folder, relative to the hub or to the current folder. With none, the whole hub is
    checked. Deadlines are checked only with --since or --at. The exit status is 1 if a check fails.
    """
    from hubcore.validation.api import validate
    from hubcore.validation.findings import render

    report = validate(hub, paths, skip=skip, since=since, at=at, jobs=jobs, scheduler=scheduler)
    if form == "github":
        click.echo(render.as_github(report, _folder_in_repository(hub)), nl=False)
        if summary := os.environ.get("GITHUB_STEP_SUMMARY"):
            with Path(summary).open("a", encoding="utf-8") as file:
                file.write(render.as_markdown(report))
    else:
        forms = {"text": render.as_text, "json": render.as_json, "markdown": render.as_markdown}
        click.echo(forms[form](report), nl=False)
    if not report.ok:
        raise click.exceptions.Exit(1)


def _folder_in_repository(hub: Path) -> str:
    root = hub.resolve()
    top = next((folder for folder in (root, *root.parents) if (folder / ".git").exists()), root)
    return "/".join(root.relative_to(top).parts)
