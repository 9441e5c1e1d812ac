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
target = click.option("--target", help="The target, by its target_id in tasks.json.")
where = click.option(
    "--where",
    multiple=True,
    metavar="EXPR",
    help='Keep only these tasks or models, as in "horizon>=0" or "location=01,02". Repeat it for more.',
)
plugin_options = click.option(
    "--set",
    "options",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_parse_settings,
    help="An option of the plugin, as in window=14. `hubcore plugins list NAME` shows them.",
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
        help="How to print (default: table, or by the extension of --out).",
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
        help="Redo finished rounds, even real-time forecasts, and replace files that hubcore did not write.",
    ),
    allow_commands,
)
model = stack(
    click.argument("model_id"),
    hub,
    click.option(
        "--plugin", help="The plugin (default: as in hubcore.yml, or the part of MODEL_ID after the hyphen)."
    ),
    plugin_options,
    target,
    where,
    click.option("--seed", type=int, help="The seed for random numbers (default: 0)."),
)
scoring = stack(
    click.option(
        "--scale",
        type=click.Choice(["natural", "log"]),
        default="natural",
        help="log scores ln(x + 1), so that small and large locations count alike.",
    ),
    click.option(
        "--levels",
        type=click.Choice(["own", "common", "interpolate"]),
        default="own",
        help="If models give different quantile levels: score each on its own (default), on those that "
        "all share, or interpolate the missing ones.",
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
