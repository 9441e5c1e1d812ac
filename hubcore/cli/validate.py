"""``hubcore validate``."""

from functools import partial
from pathlib import Path

import click

from hubcore.cli.shared import options
from hubcore.errors import log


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
    "--author", metavar="NAME",
    help="With --since: this GitHub account must be among each changed model's designated_github_users.",
)  # fmt: skip
@click.option(
    "--find-hubs", is_flag=True,
    help="Check each PATH by the hub that it lies in, at or below --hub, and pass over the others.",
)  # fmt: skip
@click.option(
    "--format", "form", type=click.Choice(["text", "json", "github", "markdown"]), default="text",
    help="Default: text. In a GitHub Actions job, github judges the pull request that started the job, "
    "and writes the job's summary and outputs.",
)  # fmt: skip
@options.workers
def command(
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
    from hubcore.validation.github import current_event, judge_event, write_results
    from hubcore.workers import Workers

    check = partial(validate, skip=skip, since=since, at=at, author=author, jobs=jobs, scheduler=scheduler)
    mergeable = False
    if find_hubs:
        if not paths:
            raise click.UsageError("--find-hubs needs the paths to check.")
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
    root = hub.resolve()
    top = next((folder for folder in (root, *root.parents) if (folder / ".git").exists()), root)
    return "/".join(root.relative_to(top).parts)
