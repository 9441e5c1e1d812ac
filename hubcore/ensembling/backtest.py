"""``hubcore.backtest``: run a model over a hub's past rounds, and hand back its rows."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from hubcore.cache import store
from hubcore.ensembling.ensemble import ensemble_models
from hubcore.errors import HubcoreError, counted, listing, log
from hubcore.forecasting.forecast import forecaster_models
from hubcore.forecasting.runner import RoundResult, RunnableModel, Skip, by_cause, run_rounds, warn_of_notes
from hubcore.forecasting.spec import Overrides
from hubcore.hub.config.settings import model_ids
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.rounds import Moment
from hubcore.hub.where import Where
from hubcore.plugin.model_kinds import Ensemble, Forecaster
from hubcore.plugin.registry import PluginLike, plugin_name, registry
from hubcore.submissions.in_memory import rows_of_outputs, with_forecasts
from hubcore.tables.keys import stack_rows, without_categoricals
from hubcore.workers import Workers

MOST_CAUSES_SHOWN = 5


def backtest(
    hub: HubLike,
    plugin: PluginLike,
    *,
    model_id: str | None = None,
    options: Mapping[str, Any] | None = None,
    target: str | None = None,
    where: Where = None,
    forecasts: pd.DataFrame | None = None,
    correct: PluginLike | None = None,
    seed: int | None = None,
    at: Moment | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    allow_commands: bool = False,
    debug: bool = False,
) -> pd.DataFrame:
    """Forecast each round from the data known at its cut-off, and return the rows. Nothing is written.

    The values are those that ``forecast`` or ``ensemble`` would write under the same ``model_id``, and
    the other arguments are theirs. The rows are not validated, so ``where`` may leave out required tasks.

    Parameters
    ----------
    plugin
        A forecaster's function, declaration or name; an ensemble's declaration or name; or the id of a
        model in ``hubcore.yml``.
    model_id
        The rows' model (default: ``my-`` and the plugin's name).
    forecasts
        For an ensemble: hubverse rows whose models may be members too.

    Returns
    -------
    pandas.DataFrame
        The columns of ``read_forecasts``. What failed is named in a warning, and ``attrs["failures"]``
        has its ``model_id``, ``round_id`` and ``detail``. If everything fails, that is an error.
    """
    given = Overrides(plugin, options, target, where, correct, seed, allow_commands, debug)
    parts, failures = [], []
    with store().unchanged():
        hub = with_forecasts(open_hub(hub, at), forecasts)
        for model in _models(hub, plugin, model_id, given):
            own_id, results = model.spec.model_id, _results(model, Workers(jobs, scheduler, time_limit))
            for round_id, result in sorted(results.items()):
                if result.targets:
                    parts.append(_rows(hub, own_id, round_id, result))
                if result.failures:
                    failures.append({"model_id": own_id, "round_id": round_id, "detail": result.detail()})
            warn_of_notes(own_id, {round_id: result.notes for round_id, result in results.items()})
            model.finish()
            _name_gaps(own_id, results, is_empty=not parts)
    rows = without_categoricals(stack_rows(parts))
    rows.attrs["failures"] = failures
    return rows


def _models(
    hub: Hub, plugin: PluginLike, model_id: str | None, given: Overrides
) -> Iterable[RunnableModel[Any]]:
    """Return the forecasters or the ensembles that a plugin, or the id of a listed model, stands for."""
    forecasters, ensembles = model_ids(hub.settings.forecasters), model_ids(hub.settings.ensembles)
    name = plugin if isinstance(plugin, str) else ""
    if name in forecasters | ensembles:
        if model_id not in (None, name):
            raise HubcoreError(f"{name} is a model of hubcore.yml, and keeps its id. Leave out model_id.")
        model_id, given = name, replace(given, plugin=None)
    model_id = model_id or "my-" + re.sub(r"\W", "_", plugin_name(plugin), flags=re.A)
    installed = ({one.name for one in registry().all(kind)} for kind in (Ensemble, Forecaster))
    if isinstance(plugin, Ensemble) or name in ensembles | set.difference(*installed):
        if given.correct is not None:
            raise HubcoreError("Only a forecaster's data are corrected. Leave out correct.")
        return ensemble_models(hub, model_id, given)
    if hub.unsaved:
        raise HubcoreError(
            "Only an ensemble takes forecasts. Declare one with hubcore.Ensemble(name, function)."
        )
    return forecaster_models(hub, model_id, given)


def _results(model: RunnableModel[Any], workers: Workers) -> dict[str, RoundResult]:
    """Return the result of each round that ran or failed, and say how many were skipped."""
    model_id, results, skips = model.spec.model_id, {}, []
    for round_, result in run_rounds(model_id, model.rounds, model.job, workers, debug=model.spec.debug):
        if isinstance(result, Skip):
            skips.append(result.detail)
        if isinstance(result, RoundResult):
            results[round_.id] = result
        elif result.status == "failed":
            results[round_.id] = RoundResult()
            results[round_.id].fail("every task", result.detail)
    reasons = "; or ".join(dict.fromkeys(skips))
    if len(skips) == len(model.rounds):
        raise HubcoreError(f"No round can be run: {reasons}. Choose others with --where.")
    if skips:
        log.info(f"{model_id} skips {counted(len(skips), 'round')}: {reasons}.")
    return results


def _rows(hub: Hub, model_id: str, round_id: str, result: RoundResult) -> pd.DataFrame:
    """Return a result's rows, with exactly the columns of ``read_forecasts``."""
    order = list(hub.config.targets)
    blocks = sorted((b for b in result.blocks if len(b.tasks)), key=lambda block: order.index(block.target))
    return rows_of_outputs(hub, round_id, model_id, blocks)


def _name_gaps(model_id: str, results: Mapping[str, RoundResult], *, is_empty: bool) -> None:
    """Warn of what failed or was left out, with one line for each cause."""
    gaps = {
        round_id: result.failures
        | {f"left out {target!r}: {why}": places for (target, why), places in result.left_out.items()}
        for round_id, result in results.items()
    }
    lines = [f"\n  {cause}: {listing(what, 5)}, in {listing(ids, 3)}" for cause, what, ids in by_cause(gaps)]
    rest = f"\n  and {len(lines) - MOST_CAUSES_SHOWN} more causes" if len(lines) > MOST_CAUSES_SHOWN else ""
    causes = "".join(lines[:MOST_CAUSES_SHOWN]) + rest
    if is_empty:
        raise HubcoreError(f"{model_id} made no forecast:{causes}\ndebug=True shows where an error arose.")
    if lines:
        log.warning(f"{model_id} has gaps:{causes}")
