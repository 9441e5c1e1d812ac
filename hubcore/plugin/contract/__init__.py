"""Hold a plugin to the contract of its kind, on made-up data."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hubcore.errors import log, unknown
from hubcore.plugin.contract import analyses, arrays, checks, ensembles, forecasters
from hubcore.plugin.contract.cases import FAILED, WARNED, CaseResult
from hubcore.plugin.declaration import Declaration, parameters, resolve_options
from hubcore.plugin.evaluation_kinds import Analysis, Check, Scorer
from hubcore.plugin.model_kinds import Derivation, Ensemble, Forecaster
from hubcore.plugin.registry import PluginLike, find_plugin, named, plugin_name, takes_arguments_of
from hubcore.tables.read import read_table, to_frame

_TRIALS: dict[str, Callable[[Any, Mapping[str, Any]], Iterator[CaseResult]]] = {
    "forecaster": forecasters.trials,
    "derivation": arrays.derivation_trials,
    "ensemble": ensembles.trials,
    "scorer": arrays.scorer_trials,
    "analysis": analyses.trials,
    "check": checks.trials,
}
_KINDS = {kind.kind: kind for kind in (Forecaster, Derivation, Ensemble, Scorer, Analysis, Check)}


def check_plugin(
    plugin: PluginLike, *, kind: str | None = None, options: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Test a plugin on made-up data, and raise if it fails. One call makes a complete pytest test.

    Its output must be valid and sensible on clean data, and either that or a refusal on dirty data.
    It must give the same result for the same seed, and leave its inputs untouched.

    Parameters
    ----------
    plugin
        The name of an installed plugin, a declaration such as ``hubcore.Forecaster(...)``, or a function.
    kind
        Check only the plugin of this kind, where several share the name. A function counts as
        a forecaster, or as a scorer if it takes three arguments, unless its kind is given.
    options
        The plugin's options. Made-up data stand in for the signals that they name.

    Returns
    -------
    A row for each case: ``kind``, ``case``, ``status`` (passed, refused or warned) and ``message``.
    A forecaster is warned, in the log as well, of a poor answer to one of the harder series.

    Raises
    ------
    AssertionError
        Naming every case that failed.
    """
    results = contract_results(plugin, kind, options)
    name = plugin_name(plugin)
    for warned in results[results["status"] == WARNED].itertuples():
        log.warning(f"{name}, {warned.case}: {warned.message}")
    failed = results[results["status"] == FAILED]
    if len(failed):
        lines = "\n".join(f"  {row.case}: {row.message}" for row in failed.itertuples())
        raise AssertionError(f"{name} fails {len(failed)} of {len(results)} cases of its contract:\n{lines}")
    return results


def contract_results(
    plugin: PluginLike, kind: str | None = None, options: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Return the table of ``check_plugin``, with the failed cases in it."""
    rows = [
        (declared.kind, *outcome)
        for declared in _declarations(plugin, kind)
        for outcome in _TRIALS[declared.kind](declared, _prepared(declared, options or {}))
    ]
    return pd.DataFrame(rows, columns=["kind", *CaseResult._fields])


def _declarations(plugin: PluginLike, kind: str | None) -> list[Declaration]:
    if kind not in (None, *_KINDS):
        raise unknown("kind of plugin", kind, _KINDS)
    if isinstance(plugin, str):
        return named(plugin, kind)
    if isinstance(plugin, Declaration):
        return [plugin]
    is_scorer = takes_arguments_of(Scorer, plugin) and not takes_arguments_of(Forecaster, plugin)
    return [find_plugin(_KINDS[kind or ("scorer" if is_scorer else "forecaster")], plugin)]


def _prepared(plugin: Declaration, given: Mapping[str, Any]) -> dict[str, Any]:
    known = parameters(plugin)
    made_up = {name: "cases" for name, one in known.items() if one.required and one.option.signal}
    options = resolve_options(plugin, {**made_up, **getattr(plugin, "example_options", {}), **given})
    for name, value in options.items():
        if known[name].option.table and isinstance(value, str):
            types = dict.fromkeys(["model_id", "location"], "character")
            options[name] = to_frame(read_table(Path(value), types))  # type: ignore[arg-type]
    return options
