"""Read the members' weights from an option, average with them, and report them for the run record."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np

import hubcore

from ._members import task_groups

if TYPE_CHECKING:
    import pandas as pd


WeightsOption = Annotated[
    dict[str, float] | str | None,
    hubcore.Option(
        "Each member's weight: a mapping such as {team-a: 2, team-b: 1}, or a table file with the columns "
        "model_id, weight and any task ids that the weights vary by. Members without one are left out. "
        "Default: equal weights.",
        table=True,
    ),
]

_PLAINEST_LAST = ("reference_date", "target_end_date", "horizon", "location")


def present(members: hubcore.Members) -> np.ndarray:
    """Return (models, tasks): whether each member forecast each task."""
    return ~np.isnan(members.values).all(axis=-1)


def given_weights(members: hubcore.Members, weights: Any) -> np.ndarray:
    """Return the ``weights`` option as (models, tasks), with 0 where it gives no weight."""
    import pandas as pd

    if weights is None:
        return np.ones(members.values.shape[:2])
    if not isinstance(weights, pd.DataFrame):
        weights = pd.DataFrame({"model_id": list(weights), "weight": list(weights.values())})
    by = _varying_columns(weights, members.tasks)
    numbers = _weight_column(weights)
    keys = pd.concat([_comparable(weights[c], members.tasks[c]) for c in by], axis=1) if by else weights[[]]
    groups = task_groups(pd.concat([members.tasks[by], keys], ignore_index=True), by)
    of_task, of_row = groups[: len(members.tasks)], groups[len(members.tasks) :]

    model_ids = weights["model_id"].astype(str).to_numpy()
    repeated = pd.MultiIndex.from_arrays([model_ids, of_row]).duplicated()
    if repeated.any():
        raise hubcore.HubcoreError(
            f"The weights give {model_ids[repeated][0]} more than one weight for the same task. "
            "Remove a row, or add the task id that tells them apart."
        )
    model = pd.Index(members.models).get_indexer(model_ids)
    by_group = np.zeros((len(members.models), groups.max() + 1))
    by_group[model[model >= 0], of_row[model >= 0]] = numbers[model >= 0]
    return by_group[:, of_task]


def _varying_columns(table: pd.DataFrame, tasks: pd.DataFrame) -> list[str]:
    by = [column for column in table.columns if column not in ("model_id", "weight")]
    if len(by) != len(table.columns) - 2 or not set(by) <= set(tasks.columns):
        raise hubcore.HubcoreError(
            f"The weights table has the columns {', '.join(map(str, table.columns))}. It needs model_id and "
            f"weight, and may have only these others: {', '.join(tasks.columns)}."
        )
    return by


def _weight_column(table: pd.DataFrame) -> np.ndarray:
    import pandas as pd

    numbers = pd.to_numeric(table["weight"], errors="coerce").to_numpy(float, na_value=np.nan)
    bad = ~(np.isfinite(numbers) & (numbers >= 0))
    if bad.any():
        row = table[bad].iloc[0]
        raise hubcore.HubcoreError(
            f"The weights give {row['model_id']} the weight {row['weight']}. Use a number, 0 or more."
        )
    return numbers


def _comparable(column: pd.Series, task_column: pd.Series) -> pd.Series:
    """Convert a column of the weights table to the type of the task id that it names."""
    import pandas as pd

    kind = pd.api.types.infer_dtype(task_column.dropna().astype(object))
    try:
        if kind in ("integer", "floating"):
            return pd.to_numeric(column)
        if kind in ("date", "datetime", "datetime64"):
            dates = pd.to_datetime(column, format="ISO8601")
            return dates.dt.date if kind == "date" else dates
    except ValueError as error:
        raise hubcore.HubcoreError(
            f"The column {column.name} of the weights table has a value unlike the hub's, such as "
            f"{task_column.dropna().iloc[0]}. Write them as the submissions do."
        ) from error
    return column.map(str, na_action="ignore")


def shares(members: hubcore.Members, weights: np.ndarray) -> np.ndarray:
    """Return (models, tasks): the weights rescaled to sum to 1 in each task, or all 0 if none has any."""
    weights = np.where(present(members), weights, 0.0)
    totals = weights.sum(axis=0)
    return weights / np.where(totals > 0, totals, 1.0)


def combined(
    members: hubcore.Members, values: np.ndarray, weights: np.ndarray, why_unused: str = "it has no weight"
) -> hubcore.Combined:
    """Build the ensemble's answer, with its weights and the reasons for members and tasks left out."""
    used = shares(members, weights) > 0
    if not used.any():
        raise hubcore.Refusal(
            "no member has a weight above 0; check the model ids and task ids in the weights "
            f"against the members, such as {members.models[0]}"
        )
    refused = dict.fromkeys(np.flatnonzero(~used.any(axis=0)).tolist(), "none of its members has a weight")
    if members.output_type == "pmf":
        empty = np.flatnonzero(values.sum(axis=1) == 0).tolist()
        refused = dict.fromkeys(empty, "the median of every category is 0; take the mean") | refused
    is_in = used.sum(axis=1) > 0
    return hubcore.Combined(
        values,
        weights=_weights_table(members, weights * is_in[:, None]),
        left_out={
            model: why_unused for model, inside in zip(members.models, is_in, strict=True) if not inside
        },
        refused=refused,
    )


def _weights_table(members: hubcore.Members, weights: np.ndarray) -> pd.DataFrame:
    """Return a table of weights that sum to 1, listed by as few task ids as they vary by."""
    tasks = members.tasks
    by = [] if (weights == weights[:, :1]).all() else list(tasks.columns)
    for column in [c for c in by if c not in _PLAINEST_LAST] + [c for c in _PLAINEST_LAST if c in by]:
        others = [c for c in by if c != column]
        _, first, group = np.unique(task_groups(tasks, others), return_index=True, return_inverse=True)
        if (weights == weights[:, first[group]]).all():
            by = others
    first = np.unique(task_groups(tasks, by), return_index=True)[1]
    row, model = np.nonzero(weights[:, first].T)
    table = tasks[by].iloc[first[row]].reset_index(drop=True)
    table.insert(0, "model_id", np.array(members.models)[model])
    return table.assign(weight=weights[model, first[row]] / weights[:, first].sum(axis=0)[row])


# Weighted averages of the members' values, id by id


AVERAGED_TYPES = ("quantile", "mean", "median", "cdf", "pmf")

Rounding = Literal["none", "outward", "nearest"]
RoundingOption = Annotated[
    Rounding,
    hubcore.Option(
        "outward makes quantiles of counts whole, as FluSight does: down below level 0.5, up from there. "
        "nearest rounds them to the nearest whole number, and a half to the even one. "
        "Proportions, rates and other output types are not rounded."
    ),
]

_NOISE = 1e-12


def weighted_mean(members: hubcore.Members, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean (tasks, ids), for weights of shape (models, tasks)."""
    values = members.values
    mean = np.einsum("mt,mti->ti", shares(members, weights), np.nan_to_num(values))
    # Members that agree must give exactly their value: a probability of 1 + 2e-16 is invalid.
    return np.clip(mean, np.fmin.reduce(values), np.fmax.reduce(values))


def weighted_median(members: hubcore.Members, weights: np.ndarray) -> np.ndarray:
    """Return (tasks, ids): the value with half the weight on each side, or the midpoint of two such."""
    if weights.min() == weights.max() > 0:
        return plain_median(members.values)
    order = np.argsort(members.values, axis=0)
    ordered = np.take_along_axis(members.values, order, axis=0)
    cumulative = np.take_along_axis(shares(members, weights)[..., None], order, axis=0).cumsum(axis=0)
    middle = np.stack([(cumulative > 0.5 + side).argmax(axis=0) for side in (-_NOISE, _NOISE)])
    return np.take_along_axis(ordered, middle, axis=0).mean(axis=0)


def plain_median(values: np.ndarray) -> np.ndarray:
    """Return the median along the first axis, ignoring NaN. ``np.nanmedian`` is far slower, and warns."""
    count = (~np.isnan(values)).sum(axis=0)
    middle = np.stack([(count - 1) // 2, count // 2])
    return np.take_along_axis(np.sort(values, axis=0), middle, axis=0).mean(axis=0)


def rounded(
    members: hubcore.Members, values: np.ndarray, rounding: Rounding, noise: float = _NOISE
) -> np.ndarray:
    """Round quantiles of counts as ``rounding`` says."""
    if rounding == "none" or members.output_type != "quantile" or not members.is_count:
        return values
    if rounding == "nearest":
        return np.rint(values)
    slack = noise * np.abs(values)  # a mean of 3 + 4e-16 is 3, not 4
    return np.where(members.ids.astype(float) < 0.5, np.floor(values + slack), np.ceil(values - slack))
