"""``hubcore.template``: the rows that a round asks for."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, log, unknown
from hubcore.hub.config.tasks import OUTPUT_TYPES, ModelTask, OutputType, Round, SampleRule, Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.where import Condition, Where, allows, matches, parse_where, typed
from hubcore.observations.targets import horizon_offset
from hubcore.tables.files import MAX_ROWS
from hubcore.validation.rules import rules_of
from hubcore.validation.strict.coded_table import Column
from hubcore.validation.strict.frames import typed_series
from hubcore.validation.submission.matching import NULL_ONLY

Cells = Sequence[str | None]


def template(
    hub: HubLike = ".",
    round_id: str | None = None,
    *,
    target: str | None = None,
    output_type: str | Sequence[str] = (),
    where: Where = (),
    required: bool = False,
) -> pd.DataFrame:
    """The rows that a round asks for, with an empty ``value`` column.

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
    type_names = [output_type] if isinstance(output_type, str) else list(output_type)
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
            lists = _task_values(hub, spec, round_id, task, chosen, conditions, required)
            rows = _rows(hub, task, type_spec, lists, required, MAX_ROWS - sum(map(len, parts)))
            rows = rows[matches([c for c in conditions if c.column in rows], rows)]
            if type_spec.samples:
                rows, sample_ids = _with_sample_ids(hub, rows, type_spec.samples, sample_ids)
            parts.append(rows[[*spec.task_id_names, "output_type", "output_type_id"]])
    if not sum(map(len, parts)):
        raise HubcoreError(
            f"Round {round_id} asks for no such rows. Loosen --target, --output-type, --where or --required."
        )
    return pd.concat(parts, ignore_index=True).drop_duplicates(ignore_index=True).assign(value=np.nan)


def _next_round(hub: Hub) -> str:
    deadlines = {}
    for round_id, spec in hub.config.round_by_id.items():
        with suppress(HubcoreError):
            deadlines[round_id] = spec.window(round_id)[1]
    ahead = [round_id for round_id, last in deadlines.items() if last >= dt.date.today()]
    round_id = min(ahead, key=deadlines.__getitem__, default=list(hub.config.round_by_id)[-1])
    log.info(f"Round {round_id}.")
    return round_id


def _task_values(
    hub: Hub,
    spec: Round,
    round_id: str,
    task: ModelTask,
    target: Target | None,
    conditions: Sequence[Condition],
    required: bool,
) -> dict[str, Cells]:
    """The values to cross. A derived task id other than the end date has none, and is left empty."""
    fixed = {**(target.keys if target else {}), spec.id_column or "": round_id}
    derived = rules_of(hub).derived(spec)
    lists: dict[str, Cells] = {}
    for name in spec.task_id_names:
        values, column_type = task.task_ids.get(name, NULL_ONLY), hub.config.column_types[name]
        cells: Cells = [fixed[name]] if name in fixed else (required and values.required) or values.all
        if name in derived and name != _computed_end(hub, task) and len(cells) > 1:
            hub.warn_once(
                f"{name} is derived from other columns in a way that the config does not tell. Fill it in."
            )
            cells = [None]
        lists[name] = [cell for cell in cells if allows(conditions, name, typed(cell, column_type))]
    return lists


def _computed_end(hub: Hub, task: ModelTask) -> str | None:
    """The column of end dates, if the task's reference date and horizon give them."""
    roles = hub.roles
    names = (roles.reference_date, roles.horizon, roles.target_end_date)
    filled = all(None not in task.task_ids.get(name or "", NULL_ONLY).position for name in names)
    units = {hub.settings.time_unit or target.time_unit for target in task.targets}
    numeric = hub.config.column_types.get(roles.horizon or "") == "integer"
    return roles.target_end_date if filled and numeric and units in ({"day"}, {"week"}) else None


def _rows(
    hub: Hub, task: ModelTask, output_type: OutputType, lists: Mapping[str, Cells], required: bool, room: int
) -> pd.DataFrame:
    ids = (required and output_type.ids.required) or output_type.ids.all
    end, types = _computed_end(hub, task), hub.config.column_types
    crossed = {name: cells for name, cells in lists.items() if name != end}
    crossed |= {"output_type": [output_type.name], "output_type_id": ids}
    shape = [len(cells) for cells in crossed.values()]
    count = math.prod(shape) * (output_type.samples.minimum if output_type.samples else 1)
    if count > room:
        raise HubcoreError(
            f"The round allows over {MAX_ROWS:,} rows. Narrow them with --target, --where or --required."
        )
    codes = np.indices(shape, np.int32).reshape(len(shape), math.prod(shape))
    rows = pd.DataFrame(
        {
            name: typed_series(Column(column_codes, list(cells)), types[name])
            for (name, cells), column_codes in zip(crossed.items(), codes, strict=True)
        }
    )
    if end:
        days = rows[hub.roles.horizon] * hub.step_days(task.targets[0]) + horizon_offset(hub)
        rows[end] = rows[hub.roles.reference_date] + pd.to_timedelta(days, unit="D")
        rows = rows[rows[end].isin(pd.to_datetime(list(lists[end])))]
    return rows


def _with_sample_ids(hub: Hub, rows: pd.DataFrame, rule: SampleRule, used: int) -> tuple[pd.DataFrame, int]:
    """The fewest samples allowed, each spanning all that is not compound, numbered on from ``used``."""
    draws, compound = rule.minimum, rule.compound
    names = [
        name for name in rows if name in hub.config.task_id_types and (compound is None or name in compound)
    ]
    unit = (
        rows.groupby(names, dropna=False, sort=False).ngroup().to_numpy()
        if names
        else np.zeros(len(rows), int)
    )
    ids = used + 1 + np.repeat(unit * draws, draws) + np.tile(np.arange(draws), len(rows))
    as_text = hub.config.column_types["output_type_id"] == "character"
    rows = rows.iloc[np.repeat(np.arange(len(rows)), draws)].assign(
        output_type_id=ids.astype(str) if as_text else ids
    )
    return rows, int(ids.max(initial=used))
