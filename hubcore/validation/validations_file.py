"""Read ``validations.yml``, and make each entry ready to run. Its R expressions are parsed, never run."""

import datetime as dt
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hubcore.cache import Read
from hubcore.errors import HubcoreError, unknown
from hubcore.plugin.evaluation_kinds import Check, Finding
from hubcore.submissions.table import as_float
from hubcore.tables.documents import Yaml11Loader, parse_yaml
from hubcore.tables.files import MAX_NESTING
from hubcore.validation.configured import (
    Configured,
    NeedsR,
    Populations,
    Subject,
    below_population,
    call_plugin,
    on_submission,
    team_size,
    time_difference,
)
from hubcore.validation.strict import read_strictly
from hubcore.validation.wording import quoted

VALIDATIONS_FILE = "hub-config/validations.yml"
_SUBJECTS = ("model_file", "model_data", "model_metadata", "target_file", "target_data", "target_dataset")
STAGES = tuple(f"validate_{subject}" for subject in _SUBJECTS)
CheckFunction = Callable[[Subject], Iterable[Finding]]

# The arguments of hubValidations' own checks; ``...`` marks one that has no default.
_DATES = {"t0_colname": ..., "t1_colname": ...}
_ARGUMENTS: dict[str, dict[str, Any]] = {
    "opt_check_tbl_col_timediff": _DATES | {"timediff": dt.timedelta(weeks=2)},
    "opt_check_tbl_horizon_timediff": _DATES
    | {"horizon_colname": "horizon", "timediff": dt.timedelta(weeks=1)},
    "opt_check_tbl_counts_lt_popn": {
        "targets": None,
        "popn_file_path": "auxiliary-data/locations.csv",
        "popn_col": "population",
        "location_col": "location",
    },
    "opt_check_metadata_team_max_model_n": {"n_max": 2},
}
_TYPE_HINTS = {
    dt.timedelta: "a period, as in !expr lubridate::weeks(1)",
    int: "a whole number",
    str: "a text",
}


@dataclass(frozen=True)
class _Expr:
    code: str


class _Loader(Yaml11Loader):
    pass


_Loader.add_constructor("!expr", lambda loader, node: _Expr(str(loader.construct_scalar(node))))  # type: ignore[arg-type]


def parse_validations(data: bytes) -> dict[str, dict[str, dict[str, Any]]]:
    """Return the entries by block (``default`` or a round id), stage, and the hub's name for the check."""
    blocks: dict[str, dict[str, dict[str, Any]]] = {}
    for block, stages in _mapping(parse_yaml(data, VALIDATIONS_FILE, _Loader), "the file").items():
        for stage, entries in _mapping(stages, block).items():
            if stage not in STAGES:
                raise HubcoreError(f"{VALIDATIONS_FILE}: {block}: {unknown('stage', stage, STAGES)}")
            blocks.setdefault(block, {})[stage] = {
                name: _mapping(entry, name) for name, entry in _mapping(entries, stage).items()
            }
    return blocks


def _mapping(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise HubcoreError(f"{VALIDATIONS_FILE}: {name} must hold keys with values. Check the indentation.")
    return {str(key): item for key, item in (value or {}).items()}


def merged(default: Any, override: Any) -> Any:
    if not (isinstance(default, dict) and isinstance(override, dict)):
        return override
    return default | {key: merged(default.get(key), value) for key, value in override.items()}


def prepare(name: str, entry: Mapping[str, Any], read: Read) -> Configured:
    """Make an entry ready to run. Its files are read now, since a worker may not see the hub."""
    function, package = str(entry.get("fn")), entry.get("pkg")
    try:
        if entry.get("source"):
            raise NeedsR(f"the R script {entry['source']} needs R. Write the check as a hubcore plugin.")
        if not entry.get("fn"):
            raise HubcoreError(f"{VALIDATIONS_FILE}: {name} has no fn. Name the function to call.")
        arguments = _evaluated(_mapping(entry.get("args"), f"the args of {name}"))
        if package == "hubValidations" and function in _ARGUMENTS:
            return Configured(name, _built_in(function, arguments, read))
        return Configured(name, _plugin(function, package, arguments, read))
    except NeedsR as error:
        return Configured(name, NeedsR(f"Not run: {error} To go on without it, use --skip {name}."))
    except HubcoreError as error:
        return Configured(name, HubcoreError(str(error)))


def _evaluated(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _evaluated(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_evaluated(item) for item in value]
    return parse_expr(value.code) if isinstance(value, _Expr) else value


def _built_in(function: str, given: Mapping[str, Any], read: Read) -> CheckFunction:
    defaults = _ARGUMENTS[function]
    for name in given.keys() - defaults.keys() - {"output_type_id_datatype"}:
        raise HubcoreError(f"{VALIDATIONS_FILE}: {function}: {unknown('argument', name, defaults)}")
    options = {name: given.get(name, default) for name, default in defaults.items()}
    for name, default in defaults.items():
        expected_type = str if default is ... else type(default)
        if default is not None and type(options[name]) is not expected_type:
            raise HubcoreError(
                f"{VALIDATIONS_FILE}: {function} needs {name} to be {_TYPE_HINTS[expected_type]}."
            )
    if "n_max" in options:
        return partial(team_size, options["n_max"])
    if "timediff" in options:
        return partial(on_submission, time_difference, options)
    targets = [options["targets"]] if isinstance(options["targets"], dict) else options["targets"]
    if targets is not None and not (isinstance(targets, list) and all(isinstance(t, dict) for t in targets)):
        raise HubcoreError(f"{VALIDATIONS_FILE}: {function} needs targets such as !expr list(target = 'x').")
    location = options["location_col"]
    populations = read_populations(read, options["popn_file_path"], location, options["popn_col"])
    options = {"targets": targets, "populations": populations, "location_col": location}
    return partial(on_submission, below_population, options)


def read_populations(read: Read, path: str, location: str, population: str) -> Populations:
    data = read(path)
    try:
        table = read_strictly(data, path, {location: "character", population: "character"}, "")
    except HubcoreError as error:
        raise HubcoreError(f"{path}: {error}") from error
    for name in (location, population):
        if name not in table.names:
            raise HubcoreError(f"{path}: {unknown('column', name, table.names)}")
    return {table[location][row]: as_float(table[population][row]) for row in range(len(table))}


def _plugin(function: str, package: object, given: Mapping[str, Any], read: Read) -> CheckFunction:
    from hubcore.plugin.declaration import parameters, resolve_options
    from hubcore.plugin.registry import registry

    if package not in (None, "hubcore") and all(check.name != function for check in registry().all(Check)):
        raise NeedsR(f"{package}::{function} needs R, as no check plugin of that name is installed.")
    plugin = registry().get(Check, function)
    options = resolve_options(plugin, given)
    for name, parameter in parameters(plugin).items():
        if parameter.option.runs_code and name in given:
            raise HubcoreError(
                f"{VALIDATIONS_FILE}: the option {name} is a command, and validation runs none."
            )
        if parameter.option.table and isinstance(options[name], str):
            options[name] = _table_option(read, options[name])
    return partial(call_plugin, plugin.function, options)


def _table_option(read: Read, path: str) -> Any:
    from hubcore.tables.read import read_table, to_frame

    data = read(path)
    with tempfile.TemporaryDirectory() as folder:  # the bytes may come from git, and not from a file
        copy = Path(folder, Path(path).name)
        copy.write_bytes(data)
        return to_frame(read_table(copy, {"location": "character"}))


_TOKEN = re.compile(
    r"""\s*(?:(?P<text>'[^'\\]*'|"[^"\\]*")
    |(?P<number>-?(?:[0-9]{1,30}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)L?
    |(?P<name>[A-Za-z][\w.]*(?:::[\w.]+)?)
    |(?P<mark>[(),=]))""",
    re.VERBOSE,
)
_CONSTANTS = {"TRUE": True, "FALSE": False, "NULL": None}
_DAYS = {"lubridate::weeks": 7, "lubridate::days": 1}
Tokens = list[tuple[str, str]]


def parse_expr(code: str) -> Any:
    """Parse R code into a number, a text, a list (``c``, ``list``), a dict (named items) or a timedelta."""
    try:
        tokens = _tokens(code.rstrip())
        value = _value(tokens, 0)
        if tokens:
            raise ValueError("text after the end")
    except (ValueError, IndexError, OverflowError):
        raise NeedsR(
            f"!expr {quoted(code)} needs R. Use plain YAML, list(), c(), "
            "lubridate::weeks() or lubridate::days()."
        ) from None
    return value


def _tokens(code: str) -> Tokens:
    """Split R code into tokens, in reverse, so that the next one is popped from the end."""
    tokens, position = [], 0
    while position < len(code):
        found = _TOKEN.match(code, position)
        if not found or not found.lastgroup:
            raise ValueError("unknown token")
        tokens.append((found.lastgroup, found[found.lastgroup]))
        position = found.end()
    return tokens[::-1]


def _take(tokens: Tokens, mark: str) -> bool:
    return tokens[-1] == ("mark", mark) and bool(tokens.pop())


def _value(tokens: Tokens, depth: int) -> Any:
    token_type, text = tokens.pop()
    if token_type == "text":
        return text[1:-1]
    if token_type == "number":
        return int(text) if text.lstrip("-").isdigit() else float(text)
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    if text not in ("c", "list", *_DAYS) or depth > MAX_NESTING or not _take(tokens, "("):
        raise ValueError("unknown call")
    names: list[str] = []
    values: list[Any] = []
    while not _take(tokens, ")"):
        if values and not _take(tokens, ","):
            raise ValueError("missing comma")
        if tokens[-2] == ("mark", "=") and tokens[-1][0] in ("name", "text"):
            names.append(tokens.pop()[1].strip("'\""))
            tokens.pop()
        values.append(_value(tokens, depth + 1))
    if text in _DAYS:
        (count,) = values or [1]
        if type(count) not in (int, float):
            raise ValueError("not a number")
        return dt.timedelta(days=count * _DAYS[text])
    return dict(zip(names, values, strict=True)) if names else values
