"""A hub's rule for members: which models an ensemble takes, and which of their forecasts it leaves out."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
from pydantic import ValidationError

from hubcore.errors import HubcoreError, NotApplicable, listing, unknown
from hubcore.hub.config.settings import SETTINGS_FILE, LevelRule, MemberRule, expand_grids
from hubcore.hub.config.tasks import ModelTask, Target, Values
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.records import made_by_ensemble
from hubcore.hub.where import Condition, allows, as_list, matches, typed
from hubcore.submissions.batches import matching_models, reader, warn_of_unknown_values
from hubcore.submissions.matrix import as_number
from hubcore.submissions.metadata import Designations, designations_of, read_metadata
from hubcore.submissions.reader import SubmittedRows
from hubcore.tables.cells import match_codes
from hubcore.tables.keys import group_codes, match_rows, without_categoricals
from hubcore.tables.read import read_table
from hubcore.tables.types import ColumnType, cell_text

Row = Mapping[str, str | None]


def member_rule(listed: MemberRule | None, **given: Any) -> MemberRule:
    """Override an entry of ``hubcore.yml`` with the caller's arguments; ``exclude`` adds to it."""
    listed = listed or MemberRule()
    stated = {name: value for name, value in given.items() if value is not None}
    if stated.get("levels", listed.levels) not in get_args(LevelRule):
        raise unknown("rule for levels", stated["levels"], get_args(LevelRule))
    stated["members"] = _split(stated.get("members")) or listed.members
    stated["exclude"] = [*_split(stated.get("exclude")), *listed.exclude]
    own = listed.model_dump(include=set(MemberRule.model_fields), exclude_unset=True)
    try:
        return MemberRule.model_validate(own | stated)
    except ValidationError as error:
        first = error.errors()[0]
        raise HubcoreError(f"{first['loc'][0]} is {first['input']!r}. {first['msg']}.") from error


def _split(given: str | Collection[str] | None) -> list[str]:
    return [glob.strip() for text in as_list(given) for glob in text.split(",")]


def highest_values(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    """Return each model's highest ``value`` at each location, over all targets, apart from probabilities."""
    keys = [name for name in ("model_id", hub.roles.location) if name]
    amounts = rows.loc[~rows["output_type"].isin(["cdf", "pmf"]), [*keys, "value"]]
    return without_categoricals(amounts.groupby(keys, observed=True, dropna=False, as_index=False).max())


class Eligibility:
    """A ``MemberRule`` with what it needs of the hub."""

    def __init__(self, hub: Hub, rule: MemberRule) -> None:
        self.hub, self.rule = hub, rule
        self._today = Designations(read_metadata(hub))
        self._by_round: dict[str, Designations] = {}
        self.exclusions = read_exclusions(hub, rule.exclusions)

    def designations(self, round_id: str | None) -> Designations:
        """Return the designations as of a round; today's if the rule does not go by them."""
        if round_id is None or round_id not in self.hub.rounds or not self.rule.designated:
            return self._today
        if round_id not in self._by_round:
            self._by_round[round_id] = designations_of(self.hub, round_id)
        return self._by_round[round_id]

    def models(
        self, ensemble_id: str, files: Collection[SubmissionFile], conditions: Collection[Condition] = ()
    ) -> list[str]:
        """Return the models that are members in any round for which they have one of these files."""
        hub, rule, conditions = self.hub, self.rule, tuple(conditions)
        submitting = {file.model_id for file in files}
        with hub.unchanging():
            admitted = {file.model_id for file in files if self.admits(file.model_id, file.round_id)}
        ensembles = expand_grids(hub.settings.ensembles)
        warn_of_unknown_values(hub, conditions, submitting)
        known = (*submitting, *ensembles, *expand_grids(hub.settings.forecasters), ensemble_id)
        for pattern in rule.exclude:
            if not any(fnmatchcase(model, pattern) for model in known):
                hub.warn_once(f"The pattern {pattern!r} to exclude matches no model.")
        chosen = [
            model
            for model in (matching_models(submitting, rule.members) if rule.members else sorted(submitting))
            if model != ensemble_id
            and allows(conditions, "model_id", model)
            and model in admitted
            and (model in rule.members or not (model in ensembles or made_by_ensemble(hub, model)))
        ]
        if not chosen:
            advice = "--members, --exclude and --designated" if rule.designated else "--members and --exclude"
            raise NotApplicable(
                f"{ensemble_id} has no members: the hub has submissions of "
                f"{listing(sorted(submitting)) or 'no model'}. Check {advice}."
            )
        return chosen

    def admits(self, model_id: str, round_id: str | None = None) -> bool:
        """Tell whether a model passes ``exclude`` and ``designated``."""
        is_excluded = any(fnmatchcase(model_id, pattern) for pattern in self.rule.exclude)
        return not is_excluded and (not self.rule.designated or self.designations(round_id).has(model_id))

    def over_cap(self, submitted: SubmittedRows) -> pd.DataFrame | None:
        """Return the models and locations among submitted rows that ``max_value`` drops."""
        if self.rule.max_value is None:
            return None
        highest = highest_values(self.hub, submitted.frame())
        return highest[highest["value"] > self.rule.max_value].drop(columns="value")

    def barred(
        self, round_id: str, target: Target, keys: pd.DataFrame, over_cap: pd.DataFrame | None
    ) -> Iterator[tuple[np.ndarray, str]]:
        """Yield masks of the forecasts that are out whatever the others have sent, each with its reason."""
        if self.rule.designated:
            models = keys["model_id"].unique()
            others = [model for model in models if not self.designations(round_id).covers(model, target)]
            yield keys["model_id"].isin(others).to_numpy(), "it is not designated for this target"
        for exclusion in self.exclusions:
            yield exclusion.mask(round_id, keys), exclusion.reason or "it is in the table of exclusions"
        if over_cap is not None:
            capped = match_rows(keys, over_cap, list(over_cap.columns)) >= 0
            yield capped, f"it has a value above {self.rule.max_value:,g} at this location"

    def lacks_horizons(self, task: ModelTask, keys: pd.DataFrame) -> np.ndarray:
        """Mark the forecasts of a series that lacks one of ``complete_horizons`` that the task offers."""
        horizon, end_date = self.hub.roles.horizon, self.hub.roles.target_end_date
        offered = {as_number(cell) for cell in task.task_ids.get(horizon or "", Values()).all}
        wanted = {number for number in self.rule.complete_horizons if number in offered}
        if not wanted:
            return np.zeros(len(keys), dtype=bool)
        series, _ = group_codes(keys, [name for name in keys if name not in (horizon, end_date)])
        steps = pd.to_numeric(keys[horizon].astype(str), errors="coerce")
        return (steps.where(steps.isin(wanted)).groupby(series).transform("nunique") < len(wanted)).to_numpy()

    def too_few(self, keys: pd.DataFrame, task_ids: list[str]) -> np.ndarray:
        """Mark the forecasts of tasks that have fewer than ``min_members``."""
        tasks, _ = group_codes(keys, task_ids)
        return np.bincount(tasks)[tasks] < self.rule.min_members

    def needs_warning(self, model_id: str, target: Target) -> bool:
        """Tell whether an undesignated model is a member only because the rule is silent on that."""
        is_meant = model_id in self.rule.members or "designated" in self.rule.model_fields_set
        return not is_meant and not self._today.covers(model_id, target)


@dataclass(frozen=True)
class Exclusion:
    """One row of a table of forecasts to keep out of an ensemble. What it leaves blank matches anything."""

    model_glob: str
    round_id: str | None
    conditions: tuple[Condition, ...]
    reason: str

    def mask(self, round_id: str, keys: pd.DataFrame) -> np.ndarray:
        """Tell which of a round's forecasts, given by model and task ids, the row excludes."""
        if self.round_id not in (None, round_id):
            return np.zeros(len(keys), dtype=bool)
        models = [model for model in keys["model_id"].unique() if fnmatchcase(model, self.model_glob)]
        return keys["model_id"].isin(models).to_numpy() & matches(self.conditions, keys)


def read_exclusions(hub: Hub, table: str | Sequence[Row] | None) -> list[Exclusion]:
    """Read the rows of a table file, or those written in ``hubcore.yml``."""
    if not table:
        return []
    source, rows = (table, _rows(hub, table)) if isinstance(table, str) else (SETTINGS_FILE, table)
    models = {file.model_id for file in hub.submissions()}
    exclusions = []
    for number, row in enumerate(rows, start=1):
        place = f"{source}: exclusion {number}"
        exclusion = _parsed(hub, {name: cell for name, cell in row.items() if cell}, place)
        if not any(fnmatchcase(model, exclusion.model_glob) for model in models):
            hub.warn_once(f"{place} matches nothing. {unknown('model', exclusion.model_glob, models)}")
        exclusions.append(exclusion)
    return exclusions


def _rows(hub: Hub, file: str) -> list[Row]:
    text_columns: dict[str, ColumnType] = dict.fromkeys(["model_id", "round_id", "reason"], "character")
    path = Path(file) if Path(file).is_absolute() else hub.path(file)
    table = read_table(path, {**text_columns, **hub.config.task_id_types})
    return [
        {name: None if cell is None else cell_text(cell) for name, cell in row.items()}
        for row in table.to_pylist()
    ]


def _parsed(hub: Hub, cells: dict[str, str], place: str) -> Exclusion:
    reason = cells.pop("reason", "")
    if not cells:
        raise HubcoreError(f"{place} would exclude everything. Give a model_id, a round_id or a task id.")
    model_glob, round_id = cells.pop("model_id", "*"), cells.pop("round_id", None)
    if round_id is not None and round_id not in hub.config.round_by_id:
        hub.warn_once(f"{place} matches nothing. {unknown('round', round_id, hub.config.round_by_id)}")
    conditions = tuple(_equals(hub, column, cell, place) for column, cell in cells.items())
    return Exclusion(model_glob, round_id, conditions, reason)


def _equals(hub: Hub, column: str, cell: str, place: str) -> Condition:
    types = hub.config.task_id_types
    if column not in types:
        raise HubcoreError(
            f"{place}: {unknown('column', column, ['model_id', 'round_id', 'reason', *types])}"
        )
    if types[column] == "character":
        listed = reader(hub).listed[column]
        cell = match_codes([cell], listed).get(cell, cell)  # a spreadsheet turns 06 into 6
        if cell not in listed:
            hub.warn_once(f"{place} matches nothing. {unknown(column, cell, listed)}")
    try:
        return Condition(f"{column}={cell}", column, "=", (typed(cell, types[column]),))
    except (ValueError, KeyError) as error:
        raise HubcoreError(f"{place}: {cell!r} is no value of {column}. Correct it.") from error
