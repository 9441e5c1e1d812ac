"""The commands that list, start and check plugins."""

import shlex
from pathlib import Path
from typing import Any

import click

from hubcore.cli import options as shared
from hubcore.cli.output import show
from hubcore.errors import log
from hubcore.plugin.registry import HOOKS, list_plugins

_KINDS = click.Choice(list(HOOKS))


@click.group("plugins")
def plugins_command() -> None:
    """List the installed plugins, start a new one, or check one."""


@plugins_command.command("list")
@click.argument("name", required=False)
@click.option("--kind", type=_KINDS, help="Only plugins of this kind.")
@shared.table_output
@shared.hub
def list_(name: str | None, kind: str | None, form: str | None, out: Path | None, hub: Path) -> None:
    """List the installed plugins, or the options of the plugin NAME.

    A plugin that does not load is listed with the kind "broken", and the cause.
    """
    from hubcore.plugin.declaration import option_table
    from hubcore.plugin.registry import named

    if name is None:
        table = list_plugins()
        if len(broken := table.loc[table["kind"] == "broken", "name"]):
            log.warning(f"These plugins do not load: {', '.join(broken)}. Repair or uninstall them.")
        show(table[table["kind"].isin([kind, "broken"])] if kind else table, form, out)
        return
    plugins = named(name, kind)
    for line in dict.fromkeys(f"{name} ({plugin.kind}): {plugin.summary}" for plugin in plugins):
        log.info(line)
    show(option_table(plugins), form, out)


@plugins_command.command()
@click.argument("name")
@click.option("--kind", type=_KINDS, default="forecaster", help="The kind of plugin (default: forecaster).")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="The folder to make (default: ./NAME)."
)
@shared.hub
def new(name: str, kind: str, out: Path | None, hub: Path) -> None:
    """Write an installable package with a working plugin NAME, its entry point and a test."""
    from hubcore.new_hub.plugin_package import write_plugin

    source = write_plugin(name, kind, out or Path(name))
    click.echo(source)
    folder = str(source.parent) if source.is_absolute() else f"./{source.parent}"
    log.info(f"Edit that file. Install and check it with:\n  pip install -e {shlex.quote(folder)}")
    log.info(f"  hubcore plugins check {name}")


@plugins_command.command()
@click.argument("name")
@click.option("--kind", type=_KINDS, help="Its kind, if plugins of several kinds have this name.")
@shared.plugin_options
@shared.table_output
@shared.hub
def check(
    name: str, kind: str | None, options: dict[str, Any], form: str | None, out: Path | None, hub: Path
) -> None:
    """Test the plugin NAME on made-up data, both clean and faulty.

    It must give valid, sensible output or a refusal for dirty data, give the same result for the
    same seed, and leave its inputs untouched. The exit status is 1 if a case fails. A forecaster
    that misreads one of the harder series, such as a holiday dip, only gets a warning.
    """
    from hubcore.plugin.contract import contract_results

    results = contract_results(name, kind, options)
    show(results, form, out)
    counts = results["status"].value_counts()
    shown = ["passed", "refused", *(["warned"] if "warned" in counts else []), "failed"]
    log.info(f"{name}: " + ", ".join(f"{counts.get(status, 0)} {status}" for status in shown) + ".")
    if "failed" in counts:
        raise click.exceptions.Exit(1)
