"""All that a program or a plugin can rely on, by name."""

import dataclasses
import inspect

import click
import yaml

import hubcore
from hubcore.cli import cli
from hubcore.plugin import hooks


def arguments(function):
    """Positional arguments in order, then keywords; ``!`` marks one that must be given."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "!" * (p.default is p.empty and "VAR" not in p.kind.name)
        for p in inspect.signature(function).parameters.values()
    ]


def flags(command, name):
    yield (
        name,
        sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts) if flag[0] == "-"),
    )
    if isinstance(command, click.Group):
        for child in command.list_commands(None):
            yield from flags(command.get_command(None, child), f"{name} {child}")


def surface(root):
    public = {name: getattr(hubcore, name) for name in hubcore.__all__}
    classes = {name: member for name, member in public.items() if inspect.isclass(member)}
    calls = {name: f for name, f in public.items() if inspect.isfunction(f) or dataclasses.is_dataclass(f)}
    calls |= {name: hook for name, hook in vars(hooks).items() if name.startswith("register_")}
    plugins = hubcore.list_plugins()
    action = yaml.safe_load((root / "action.yml").read_text(encoding="utf-8"))
    return {
        "calls": {name: arguments(call) for name, call in calls.items()},
        "names": {
            "hubcore": sorted(public),
            "numerics": sorted(hubcore.numerics.__all__),
            **{name: sorted(n for n in vars(member) if n[0] != "_") for name, member in classes.items()},
            **dict(flags(cli, "$ hubcore")),
            **{f"{p.kind} {p.name}": p.options.replace(",", "").split() for p in plugins.itertuples()},
            "action.yml": sorted(action["inputs"]),
        },
    }
