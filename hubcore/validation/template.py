"""``hubcore.template``: the rows that a round asks for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hubcore.arguments import as_list
from hubcore.errors import HubcoreError, log, unknown
from hubcore.hub.config.tasks import OUTPUT_TYPES, ModelTask, OutputType, Round, SampleRule, Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.where import Where, parse_where
from hubcore.observations.targets import horizon_offset
from hubcore.submissions.grid import Cells, TaskDates, task_grid
from hubcore.submissions.table import Column
from hubcore.tables.files import MAX_ROWS
from hubcore.tables.keys import without_categoricals
from hubcore.validation.matching import NULL_ONLY
from hubcore.validation.rules import rules_of
from hubcore.validation.strict import typed_series


def template(
    hub: HubLike = ".",
    round_id: str | None = None,
    *,
    target: str | None = None,
    output_type: str | Sequence[str] = (),
    where: Where = (),
    required: bool = False,
) -> pd.DataFrame:
    """Return the rows that a round asks for, with an empty ``value`` column.

    Parameters
    ----------
    hub
        The hub's folder.
    round_id
        Default: the next round whose deadline has not passed, or else the last.
    target, output_type, where
        Keep only this target, these output types, and the rows that meet conditions such as ``horizon>=0``.
    required
        Keep only required output types and ids, and of a task id that has required values only those.
    """
    hub = open_hub(hub)
    round_id = _next_round(hub) if round_id is None else str(round_id)
    spec, chosen = hub.config.round(round_id), None if target is None else hub.config.target(target)
    type_names = as_list(output_type)
    for name in set(type_names) - set(OUTPUT_TYPES):
        raise unknown("output type", name, OUTPUT_TYPES)
    conditions = parse_where(where, hub.config.task_id_types)
    parts: list[pd.DataFrame] = []
    sample_ids = 0
    for task in spec.model_tasks:
        for type_spec in task.output_types.values():
            if (chosen and not task.has(chosen)) or type_spec.name not in (type_names or OUTPUT_TYPES):
                continue
            if required and not type_spec.is_required and not type_names:
                continue
            dates = _dates(hub, task)
            narrowed = _narrowed(hub, spec, task, chosen, required=required, has_end_dates=dates is not None)
            tasks = task_grid(hub, hub.rounds[round_id], task, dates, conditions, narrowed)
            rows = _rows(hub, tasks, type_spec, required, MAX_ROWS - sum(map(len, parts)))
            if type_spec.samples:
                rows, sample_ids = _with_sample_ids(hub, rows, type_spec.samples, sample_ids)
            parts.append(rows[[*spec.task_id_names, "output_type", "output_type_id"]])
    if not sum(map(len, parts)):
        raise HubcoreError(
            f"Round {round_id} asks for no such rows. Loosen --target, --output-type, --where or --required."
        )
    return pd.concat(parts, ignore_index=True).drop_duplicates(ignore_index=True).assign(value=np.nan)


def _next_round(hub: Hub) -> str:
    ahead = [round_ for round_ in hub.rounds if round_.deadline >= hub.now]
    round_id = min(ahead, key=lambda round_: round_.deadline).id if ahead else max(hub.config.round_by_id)
    log.info(f"Round {round_id}.")
    return round_id


def _narrowed(
    hub: Hub, spec: Round, task: ModelTask, target: Target | None, *, required: bool, has_end_dates: bool
) -> dict[str, Cells]:
    """Return the values to cross. A derived task id other than the end date has none, and is left empty."""
    lists: dict[str, Cells] = {name: (required and v.required) or v.all for name, v in task.task_ids.items()}
    lists |= {name: [cell] for name, cell in (target.keys if target else {}).items()}
    lists.pop(spec.id_column or "", None)
    for name in rules_of(hub).derived(spec):
        if len(lists.get(name, ())) > 1 and not (has_end_dates and name == hub.roles.target_end_date):
            hub.warn_once(
                f"{name} is derived from other columns in a way that the config does not tell. Fill it in."
            )
            lists[name] = [None]
    return lists


def _dates(hub: Hub, task: ModelTask) -> TaskDates | None:
    """Return the rule for end dates, if the task's reference date and horizon give them."""
    roles = hub.roles
    names = (roles.reference_date, roles.horizon, roles.target_end_date)
    filled = all(None not in task.task_ids.get(name or "", NULL_ONLY).position for name in names)
    steps = {hub.days_per_step(target) for target in task.targets}
    if filled and hub.config.column_types.get(roles.horizon or "") == "integer" and steps in ({1}, {7}):
        return TaskDates(roles, steps.pop(), horizon_offset(hub))
    return None


def _rows(hub: Hub, tasks: pd.DataFrame, output_type: OutputType, required: bool, room: int) -> pd.DataFrame:
    ids = (required and output_type.ids.required) or output_type.ids.all
    if len(tasks) * len(ids) * (output_type.samples.minimum if output_type.samples else 1) > room:
        raise HubcoreError(
            f"The round allows over {MAX_ROWS:,} rows. Narrow them with --target, --where or --required."
        )
    integers = {name: "Int64" if tasks[name].hasnans else "int64" for name in tasks.select_dtypes("Int32")}
    rows = without_categoricals(tasks).astype(integers).iloc[np.repeat(np.arange(len(tasks)), len(ids))]
    cells = Column(np.tile(np.arange(len(ids)), len(tasks)), list(ids))
    id_cells = typed_series(cells, hub.config.column_types["output_type_id"])
    return rows.reset_index(drop=True).assign(output_type=output_type.name, output_type_id=id_cells)


def _with_sample_ids(hub: Hub, rows: pd.DataFrame, rule: SampleRule, used: int) -> tuple[pd.DataFrame, int]:
    """Repeat the rows for the fewest samples allowed, and number those on from ``used``."""
    draws, compound = rule.minimum, rule.compound
    names = [
        name for name in rows if name in hub.config.task_id_types and (compound is None or name in compound)
    ]
    unit = rows.groupby(names or np.zeros(len(rows)), dropna=False, sort=False).ngroup().to_numpy()
    ids = used + 1 + np.repeat(unit * draws, draws) + np.tile(np.arange(draws), len(rows))
    as_text = hub.config.column_types["output_type_id"] == "character"
    rows = rows.iloc[np.repeat(np.arange(len(rows)), draws)].assign(
        output_type_id=ids.astype(str) if as_text else ids
    )
    return rows, int(ids.max(initial=used))
