"""The flags that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


def stack(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _note_debug(ctx: click.Context, _: click.Parameter, value: bool) -> None:
    ctx.meta["debug"] = value or ctx.meta.get("debug", False)


def _parse_settings(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    from hubcore.tables.documents import parse_yaml

    options = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            raise click.BadParameter(f"{pair!r} is not KEY=VALUE, as in --set window=14.")
        options[key.strip()] = parse_yaml(value, f"--set {key}")
    return options


debug = click.option(
    "--debug",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_note_debug,
    help="Show a traceback on errors.",
)
hub = stack(
    click.option(
        "--hub",
        type=click.Path(path_type=Path),
        default=".",
        metavar="DIR",
        help="The hub's folder (default: the current one), or s3://BUCKET for a command that only reads.",
    ),
    debug,
)
target = click.option("--target", help="The target, by its id.")
where = click.option(
    "--where", multiple=True, metavar="EXPR", help='Filter on a task id or model_id, as in "horizon>=0".'
)
plugin_options = click.option(
    "--set",
    "options",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_parse_settings,
    help="An option of the plugin; the value is YAML.",
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
workers = stack(
    click.option("--jobs", type=click.IntRange(min=1), default=1, help="Worker processes (default: 1)."),
    scheduler,
)
table_output = stack(
    click.option(
        "--format",
        "form",
        type=click.Choice(["table", "csv", "json"]),
        help="Default: table, or what --out ends in.",
    ),
    click.option("--out", type=click.Path(path_type=Path, dir_okay=False), help="Write to this file."),
)
allow_commands = click.option(
    "--allow-commands",
    is_flag=True,
    help="Run the commands that hubcore.yml names. Only for a hub you trust.",
)
at = click.option(
    "--at",
    metavar="TIME",
    help="Act as if it were this time, as in 2025-01-08T17:00:00Z or 2025-01-08 (default: now).",
)
model_run = stack(
    at,
    click.option("--jobs", type=click.IntRange(min=1), help="Worker processes (default: one for each core)."),
    scheduler,
    click.option(
        "--time-limit",
        type=click.FloatRange(min=0, min_open=True),
        default=3600,
        metavar="SECONDS",
        help="The longest that one round may take (default: 3600).",
    ),
    click.option(
        "--force",
        is_flag=True,
        help="Redo finished rounds, even frozen ones, and replace files that hubcore did not write.",
    ),
    allow_commands,
)
model = stack(
    click.argument("model_id"),
    hub,
    click.option("--plugin", help="The plugin (default: as in hubcore.yml, or the model's own name)."),
    plugin_options,
    target,
    where,
    click.option("--seed", type=int, help="Seed of the random streams (default: 0)."),
)
scoring = stack(
    click.option(
        "--scale", type=click.Choice(["natural", "log"]), default="natural", help="log is ln(x + 1)."
    ),
    click.option(
        "--levels",
        type=click.Choice(["own", "common", "interpolate"]),
        default="own",
        help="Score each forecast's own quantile levels (default), those that all share, or "
        "one interpolated set.",
    ),
)
correct = click.option(
    "--correct",
    metavar="PLUGIN",
    help="First correct the provisional reports with this plugin, such as nowcast.",
)


def run_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """Turn the flags of a model run into API arguments: every core by default, and ``--debug`` passed on."""
    from hubcore.workers import available_cores

    debug = bool(click.get_current_context().meta.get("debug"))
    return arguments | {"jobs": arguments["jobs"] or available_cores(), "debug": debug}
