"""``hubcore.select``: rank models on one period, and report them on another."""

from collections.abc import Iterable

import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.config.settings import SETTINGS_FILE, SelectionSettings
from hubcore.hub.hub import HubLike, open_hub
from hubcore.hub.where import Where, as_list
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.registry import PluginLike, find_plugin
from hubcore.scoring.breakdowns import in_period, only_period, with_groups
from hubcore.scoring.per_forecast import Scores, score_forecasts
from hubcore.scoring.summary import summarise
from hubcore.submissions.batches import matching_models
from hubcore.tables.keys import plain
from hubcore.workers import Workers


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
    """Rank the models that match the globs by their quantile forecasts in the validation period.

    Arguments left out come from ``selection`` in ``hubcore.yml``. Ranks go by relative skill, so
    that models are compared on shared tasks. The test period plays no part in ``selected``.
    """
    hub = open_hub(hub)
    stated = hub.settings.selection or SelectionSettings()
    periods = {"validation": validation or stated.validation, "test": test or stated.test}
    given, groups = metric or stated.metric, as_list(by) or stated.by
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
        _ranked(with_groups(only_period(scores, n), groups), groups, metric, role)
        for role, n in periods.items()
    ]
    table = parts[0].merge(parts[1], how="outer", on=["model_id", *groups])
    whole = [name for name in table if name.endswith(("_rank", "_count"))]
    table = table.assign(selected=table["validation_rank"] == 1).astype(dict.fromkeys(whole, "Int64"))
    table = table.sort_values([*groups, "validation_rank", "model_id"], ignore_index=True)
    return scores.labelled(table)


def _ranked(scores: Scores, groups: list[str], metric: str, role: str) -> pd.DataFrame:
    comparable = scores.metrics[metric].summary_quantile is None
    table = plain(summarise(scores, groups, relative=[metric] if comparable else []).sort_values("model_id"))
    measure = table[f"{metric}_relative_skill" if comparable else metric]
    ranks = measure.groupby([table[name] for name in groups], dropna=False) if groups else measure
    model_options = {
        f"{role}_rank": ranks.rank(method="first"),
        f"{role}_{metric}": table[metric],
        f"{role}_count": table["count"],
    }
    return table[["model_id", *groups]].assign(**model_options)
