"""``hubcore.backtest``: run a model over a hub's past rounds, and hand back its rows."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from hubcore.cache import store
from hubcore.ensembling.combining import combine_round
from hubcore.ensembling.eligibility import Eligibility, member_rule
from hubcore.ensembling.planner import Planner
from hubcore.errors import HubcoreError, describe, listing, log
from hubcore.forecasting.answering import forecast_round
from hubcore.forecasting.forecast import forecaster_recipes, name_unreported
from hubcore.forecasting.planned_rounds import PlannedRound, plan_rounds
from hubcore.forecasting.planning import round_jobs
from hubcore.forecasting.publisher import Skip, UnusableOptions
from hubcore.forecasting.recipe import Recipe, listed_models, make_recipe
from hubcore.forecasting.results import RoundResult
from hubcore.hub.config.settings import expand_grids
from hubcore.hub.hub import Hub, HubLike, SubmissionFile, open_hub
from hubcore.hub.rounds import Moment
from hubcore.hub.where import Where
from hubcore.plugin.given import PluginLike, plugin_name
from hubcore.plugin.kinds.ensemble import Ensemble
from hubcore.plugin.kinds.forecaster import Forecaster
from hubcore.plugin.registry import registry
from hubcore.submissions.batches import reader
from hubcore.submissions.blocks import as_table
from hubcore.submissions.unsaved import with_forecasts
from hubcore.tables.keys import plain, stack_rows
from hubcore.tables.write import encode
from hubcore.workers import Workers, progress

MOST_CAUSES_SHOWN = 5


@dataclass(frozen=True)
class _Model:
    recipe: Recipe[Any]
    jobs_of: Callable[[PlannedRound], Any]  # or a Skip
    work: Callable[..., RoundResult]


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
    arguments = {"options": options, "target": target, "where": where, "seed": seed}
    parts, failures = [], []
    with store().unchanged():
        hub = with_forecasts(open_hub(hub, at), forecasts)
        for model in _models(hub, plugin, model_id, correct, allow_commands=allow_commands, **arguments):
            results = dict(_results(hub, model, Workers(jobs, scheduler, time_limit), debug))
            for round_id, result in sorted(results.items()):
                if any(len(block.tasks) for block in result.blocks):
                    parts.append(_rows(hub, model.recipe.model_id, round_id, result))
                if result.failures:
                    failures.append(
                        {"model_id": model.recipe.model_id, "round_id": round_id, "detail": result.detail()}
                    )
            name_unreported(hub, model.recipe)
            _name_gaps(model.recipe.model_id, results, is_empty=not parts)
    rows = plain(stack_rows(parts))
    rows.attrs["failures"] = failures
    return rows


def _models(
    hub: Hub, given: PluginLike, model_id: str | None, correct: PluginLike | None, **arguments: Any
) -> Iterator[_Model]:
    forecasters, ensembles = (
        {*listed, *expand_grids(listed)} for listed in (hub.settings.forecasters, hub.settings.ensembles)
    )
    name = given if isinstance(given, str) else ""
    is_listed = name in forecasters | ensembles
    if is_listed and model_id not in (None, name):
        raise HubcoreError(f"{name} is a model of hubcore.yml, and keeps its id. Leave out model_id.")
    model_id = name if is_listed else model_id or "my-" + re.sub(r"\W", "_", plugin_name(given), flags=re.A)
    arguments["plugin"] = None if is_listed else given
    ensembles |= {one.name for one in registry().all(Ensemble)} - {
        one.name for one in registry().all(Forecaster)
    }
    if not (isinstance(given, Ensemble) or name in ensembles):
        if hub.unsaved:
            raise HubcoreError(
                "Only an ensemble takes forecasts. Declare one with hubcore.Ensemble(name, function)."
            )
        for recipe, corrector in forecaster_recipes(hub, model_id, correct, **arguments):
            yield _Model(recipe, partial(round_jobs, hub, recipe, corrector), forecast_round)
        return
    if correct is not None:
        raise HubcoreError("Only a forecaster's data are corrected. Leave out correct.")
    for ensemble_id, listed in listed_models(hub.settings.ensembles, model_id, arguments["options"]).items():
        combining = make_recipe(hub, Ensemble, ensemble_id, listed, **arguments)
        planner = Planner(hub, combining, Eligibility(hub, member_rule(listed)))
        yield _Model(combining, partial(_ensemble_jobs, planner), combine_round)


def _ensemble_jobs(planner: Planner, round_: PlannedRound) -> Any:
    prepared = planner.prepare(round_)
    return prepared if isinstance(prepared, Skip) else prepared[0]


def _results(hub: Hub, model: _Model, workers: Workers, debug: bool) -> Iterator[tuple[str, RoundResult]]:
    """A round with nothing to do has no result, unless the caller named it: then it has failed."""
    rounds = plan_rounds(hub, model.recipe.conditions)
    skips: list[tuple[PlannedRound, Skip]] = []

    def jobs() -> Iterator[tuple[str, Any]]:
        for round_ in rounds:
            prepared = model.jobs_of(round_) if round_.is_open or round_.named else Skip("it has not opened")
            if isinstance(prepared, Skip):
                skips.append((round_, prepared))
            else:
                yield round_.id, prepared
            advance()

    with progress(model.recipe.model_id, len(rounds)) as advance:
        for round_id, result in workers.map(partial(model.work, debug=debug), jobs()):
            if isinstance(result, UnusableOptions) or (debug and isinstance(result, Exception)):
                raise result
            yield round_id, _failed(describe(result)) if isinstance(result, Exception) else result
    reasons = "; or ".join(dict.fromkeys(skip.reason for _, skip in skips))
    if len(skips) == len(rounds):
        errors = [skip.error for _, skip in skips if skip.error]
        raise (
            errors[0]
            if errors
            else HubcoreError(f"No round can be run: {reasons}. Choose others with where.")
        )
    if skips:
        log.info(f"{model.recipe.model_id} skips {len(skips)} round(s): {reasons}.")
    yield from ((round_.id, _failed(skip.reason)) for round_, skip in skips if round_.named)


def _failed(cause: str) -> RoundResult:
    result = RoundResult()
    result.fail("every task", cause)
    return result


def _rows(hub: Hub, model_id: str, round_id: str, result: RoundResult) -> pd.DataFrame:
    """By way of the reader, so that the columns are exactly those of ``read_forecasts``."""
    order = list(hub.config.targets)
    blocks = sorted((b for b in result.blocks if len(b.tasks)), key=lambda block: order.index(block.target))
    data = encode(as_table(blocks, hub.config.column_types)[0], "arrow")
    file = SubmissionFile(round_id, model_id, f"{round_id}-{model_id}.arrow")
    rows, warnings = reader(hub).read([(file, data)])
    for warning in warnings:
        hub.warn_once(warning)
    return rows.drop(columns="file")


def _name_gaps(model_id: str, results: Mapping[str, RoundResult], *, is_empty: bool) -> None:
    """One line for each cause, however many rounds it struck."""
    rounds_by_cause: dict[str, list[str]] = defaultdict(list)
    subjects_by_cause: dict[str, list[str]] = defaultdict(list)
    for round_id, result in sorted(results.items()):
        left_out = {
            f"left out {target!r}: {why}": places for (target, why), places in result.left_out.items()
        }
        for cause, subjects in (result.failures | left_out).items():
            rounds_by_cause[cause].append(round_id)
            subjects_by_cause[cause] += subjects
    lines = [
        f"\n  {cause}: {listing(dict.fromkeys(subjects_by_cause[cause]), 5)}, in {listing(rounds, 3)}"
        for cause, rounds in rounds_by_cause.items()
    ]
    rest = f"\n  and {len(lines) - MOST_CAUSES_SHOWN} more causes" if len(lines) > MOST_CAUSES_SHOWN else ""
    causes = "".join(lines[:MOST_CAUSES_SHOWN]) + rest
    if is_empty:
        raise HubcoreError(f"{model_id} made no forecast:{causes}\ndebug=True shows where an error arose.")
    if lines:
        log.warning(f"{model_id} has gaps:{causes}")
