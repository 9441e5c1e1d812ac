"""Who is best: the leaderboard that ``hubcore.yml`` describes, and ``hubcore.select``."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from hubcore.errors import HubcoreError, log, unknown
from hubcore.hub.config.settings import SETTINGS_FILE, SelectionSettings
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.where import Where, as_list, parse_where
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.registry import PluginLike, find_plugin
from hubcore.scoring.choices import (
    choose_output_type,
    choose_target,
    stated_filters,
    stated_rules,
    submitted_outputs,
)
from hubcore.scoring.collector import Scores
from hubcore.scoring.filters import (
    group_names,
    in_period,
    only_period,
    participating,
    ranking_share,
    task_shares,
    with_groups,
    without_backtests,
)
from hubcore.scoring.score import score_forecasts
from hubcore.scoring.summary import leaderboard, summarise
from hubcore.scoring.truth import scorable_targets
from hubcore.submissions.batches import matching_models
from hubcore.tables.keys import without_categoricals
from hubcore.workers import Workers


def hub_leaderboard(hub: Hub, *, jobs: int = 1, scheduler: str | None = None) -> pd.DataFrame:
    """Return the leaderboard of ``hubcore run``, by every setting under ``score`` in ``hubcore.yml``.

    Models with too little ``participation`` are not ``ranked``, and come last. ``attrs["rules"]`` says in
    words how the hub ranks, and ``attrs["notes"]`` has sentences for the run's summary.
    """
    stated, notes = hub.settings.score, []
    arguments, baseline = _leaderboard_arguments(hub), stated.baseline
    if not stated.target and len(scorable_targets(hub, arguments["output_type"])) > 1:
        log.info(
            f"The leaderboard is of the {arguments['output_type']} forecasts of {arguments['target']!r}."
        )
    if baseline is not None and baseline not in (models := {file.model_id for file in hub.submissions()}):
        if baseline not in hub.settings.forecasters:
            raise unknown("baseline model", baseline, models)
        notes.append(f"No scaled skill yet: the baseline {baseline} has no forecast.")
        baseline = None
    groups = group_names(stated.by)
    scores = score_forecasts(
        hub,
        **arguments,
        metrics=stated.metrics,
        from_samples=stated.from_samples,
        by=groups,
        workers=Workers(jobs, scheduler),
    )
    scores = scores if stated.backtests else without_backtests(scores, baseline)
    shares = task_shares(scores)
    scores = participating(scores, shares, stated.min_participation, baseline)
    if baseline is not None and baseline not in set(scores.table["model_id"].unique()):
        notes.append(f"No scaled skill yet: the baseline {baseline} has no score.")
        baseline = None
    table = leaderboard(with_groups(scores, groups), groups, baseline=baseline)
    table["participation"] = table["model_id"].map(shares)
    table["ranked"] = (table["participation"] >= ranking_share(stated)) | (table["model_id"] == baseline)
    table.attrs |= {"notes": notes, "rules": stated_rules(hub, scores.target, arguments["scale"])}
    return table.sort_values("ranked", ascending=False, kind="stable", ignore_index=True)


def leaderboard_subject(hub: Hub) -> tuple[Target, str]:
    """Return the target and output type that ``run`` ranks and the report opens on."""
    stated, files = hub.settings.score, hub.submissions()
    conditions = parse_where(stated.where, hub.config.task_id_types)
    output_type = stated.output_type
    if "output_type" not in stated.model_fields_set:
        output_type = choose_output_type(hub, stated.target, stated.metrics, conditions)
    targets = [] if stated.target else scorable_targets(hub, output_type)
    if len(targets) < 2 or any(c.column in target.keys for c in conditions for target in targets):
        return choose_target(hub, stated.target, output_type, conditions), output_type
    of_baseline = [file for file in files if file.model_id == stated.baseline]
    submitted = submitted_outputs(hub, (of_baseline or files)[:1])
    return next((one for one in targets if (one.id, output_type) in submitted), targets[0]), output_type


def _leaderboard_arguments(hub: Hub) -> dict[str, Any]:
    """Return what the hub's leaderboard scores, without the rules that cannot apply to that."""
    stated, (target, output_type) = hub.settings.score, leaderboard_subject(hub)
    return {
        "target": target.id,
        "output_type": output_type,
        "scale": stated.scale if output_type in NUMERIC_TYPES else "natural",
        "where": [condition.text for condition in stated_filters(hub, target)],
        "levels": stated.levels if output_type == "quantile" else "own",
    }


def select(
    hub: HubLike = ".",
    *,
    models: str | Iterable[str] | None = None,
    validation: str | None = None,
    test: str | None = None,
    metric: PluginLike | None = None,
    by: str | Iterable[str] | None = None,
    target: str | None = None,
    scale: str = "natural",
    where: Where = None,
    levels: str = "own",
    jobs: int = 1,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Choose the best of some models in a validation period, and show how they do in a test period.

    Defaults come from ``selection`` in ``hubcore.yml``. Ranks go by the relative skill of quantiles, so
    that models are compared on shared tasks. The test period plays no part in ``selected``.
    """
    hub = open_hub(hub)
    stated = hub.settings.selection or SelectionSettings()
    periods = {"validation": validation or stated.validation, "test": test or stated.test}
    given, groups = metric or stated.metric, group_names(by or stated.by)
    scorer = find_plugin(Scorer, given)
    metric = scorer.name
    if not scorer.lower_is_better or scorer.per_id:
        raise HubcoreError(
            f"{metric} is not better when lower, so it cannot rank models. Use one such as wis."
        )
    patterns = as_list(models) or stated.models
    chosen = matching_models({file.model_id for file in hub.submissions()}, patterns)
    scores = score_forecasts(
        hub,
        target=target,
        metrics=[given],
        scale=scale,
        where=where,
        levels=levels,
        models=chosen or None,
        workers=Workers(jobs, scheduler),
    )
    if (in_period(scores, periods["validation"]) & in_period(scores, periods["test"])).any():
        raise HubcoreError(
            f"The periods {periods['validation']!r} and {periods['test']!r} share forecasts, "
            f"so the test would flatter the selected model. Separate them in {SETTINGS_FILE}."
        )
    parts = [
        _ranked(with_groups(only_period(scores, name), groups), groups, metric, role)
        for role, name in periods.items()
    ]
    table = parts[0].merge(parts[1], how="outer", on=["model_id", *groups])
    whole = [name for name in table if name.endswith(("_rank", "_count"))]
    table = table.assign(selected=table["validation_rank"] == 1).astype(dict.fromkeys(whole, "Int64"))
    table = table.sort_values([*groups, "validation_rank", "model_id"], ignore_index=True)
    return scores.labelled(table)


def _ranked(scores: Scores, groups: list[str], metric: str, role: str) -> pd.DataFrame:
    """Return the rank, score and count of each model in one period, in columns named after its role."""
    comparable = scores.metrics[metric].summary_quantile is None
    table = without_categoricals(
        summarise(scores, groups, relative=[metric] if comparable else []).sort_values("model_id")
    )
    measure = table[f"{metric}_relative_skill" if comparable else metric]
    ranks = measure.groupby([table[name] for name in groups], dropna=False) if groups else measure
    columns = {
        f"{role}_rank": ranks.rank(method="first"),
        f"{role}_{metric}": table[metric],
        f"{role}_count": table["count"],
    }
    return table[["model_id", *groups]].assign(**columns)


def hub_selection(hub: Hub, *, jobs: int = 1, scheduler: str | None = None) -> pd.DataFrame:
    """Return the model selection of ``hubcore run``, on the target, scale and tasks of its leaderboard."""
    arguments = _leaderboard_arguments(hub)
    del arguments["output_type"]
    return select(hub, **arguments, jobs=jobs, scheduler=scheduler)
