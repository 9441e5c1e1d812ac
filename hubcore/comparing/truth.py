"""Read the observations that forecasts are compared with, and check that they are of the same thing."""

import calendar
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hubcore.comparing.survey import Choices, Survey
from hubcore.comparing.timing import Timing
from hubcore.errors import HubcoreError, listing, log
from hubcore.hub.config.tasks import NUMERIC_TYPES
from hubcore.observations.date_columns import usual_gaps
from hubcore.observations.guessing import Hints
from hubcore.observations.headings import STRATUM, words
from hubcore.observations.input_table import InputTable, open_table
from hubcore.observations.observed_rows import (
    ObservedRows,
    read_observed_rows,
    sum_into_weeks,
    summary,
    with_one_spelling,
    without_repeats,
)
from hubcore.observations.snapshots import SeriesColumns, standing_rows
from hubcore.observations.sources import WHOLE_HUB
from hubcore.submissions.layouts import END, PARTS, is_shorter_name
from hubcore.tables.cells import match_codes
from hubcore.tables.read import TableLike
from hubcore.tables.sheet import match_names, name_key

TRUTH_PARTS = {"truth_date": "date", "truth_location": "location", "truth_value": "value"}
_SHARED_PARTS = {END: "date", "location": "location", "observed": "value"}
_QUANTITIES = ("case", "death", "hosp")  # as they begin words
_FACTS = ("location_name", "abbreviation", "population")


@dataclass(frozen=True)
class TruthTable:
    """The latest observations: date, location, value, and the further task ids that the table has.

    ``codes`` gives the truth's spelling of the forecasts' locations, and ``facts`` their names and sizes.
    """

    observed: ObservedRows
    rows: pd.DataFrame
    codes: Mapping[str, str]
    facts: pd.DataFrame
    label: str  # all that the table says about its quantity

    @property
    def is_weekly(self) -> bool:
        dated = self.rows.dropna(subset="value")
        return bool(dated["date"].dt.day_of_week.nunique() == 1 or usual_gaps(dated).median() == 7)


def open_truth(truth: TableLike, choices: Choices, columns: Mapping[str, str]) -> InputTable:
    """Open the table, with those of the user's headings and filters that it has."""
    table = open_table(truth, choices.dialect, {}, {})
    shared = {_SHARED_PARTS[part]: name for part, name in choices.columns.items() if part in _SHARED_PARTS}
    if "value" in choices.columns:
        shared.setdefault("value", choices.columns["value"])
    stated = {part: name for part, name in shared.items() if table.column_named(name)}
    stated |= {TRUTH_PARTS[part]: name for part, name in columns.items() if part in TRUTH_PARTS}
    table = InputTable(table.sheet, {part: table.find(name) for part, name in stated.items()})
    for name, value in choices.only.items():
        if column := table.column_named(name) or table.column_named(name.removeprefix("truth_")):
            table = table.narrowed(column, [value])
    return table


def with_task_headings(table: InputTable, survey: Survey) -> InputTable:
    """Give a breakdown the forecasts' heading, as ``age_group`` for ``age``, if it has their values."""
    for name, cells in survey.cells.items():
        if words(name) & STRATUM and not table.column_named(name):
            others = (n for n in table.free if words(n) & STRATUM and not match_names(survey.cells, [n]))
            if alike := next((n for n in others if cells <= {*table.distinct(n)}), None):
                table.sheet.note(f"Read {alike!r} as {name!r}.")
                table = table.with_cells(table.sheet.table.rename_columns({alike: name}))
    return table


def read_truth(table: InputTable, survey: Survey, task_ids: Sequence[str]) -> TruthTable:
    """Read the observations of the forecasts' target, locations and further task ids."""
    sheet, places = table.sheet, sorted(survey.cells.get("location", ()))
    table, label = _of_target(table, survey)
    repeating = []
    if kind := table.column_named("output_type"):  # oracle output repeats each value for types and horizons
        table, repeating = table.narrowed(kind, NUMERIC_TYPES), [kind, *table.named(["horizon"])]
    hints = Hints(
        value_names=[survey.target, *PARTS["observed"]],
        location_name="location" if table.column_named("location") else "unique_id",
        keys=[*task_ids, *repeating],
        locations=(lambda texts: match_codes(texts, places)) if places else None,
    )
    observed = read_observed_rows(table, hints)
    rows = with_one_spelling(observed.rows.drop(columns=repeating), sheet)
    for name in task_ids:
        if name in rows:
            rows[name] = rows[name].replace(dict(match_codes(rows[name].unique(), survey.cells[name])))
        elif len(values := sorted(survey.cells[name])) > 1 and "scenario" not in words(name):
            example = shlex.quote(f"{name}={values[0]}")
            raise HubcoreError(
                f"The forecasts differ by {name} ({listing(values)}), and {sheet.name} has no such column. "
                f"Add it, or choose the one that was observed, as in --only {example}. If it has a place, "
                f"a date, a level or a sample id, say so, as in --column {shlex.quote(f'location={name}')}."
            )
    rows = without_repeats(rows, sheet)
    if "as_of" in rows:
        sheet.note("Of each observation's versions, the latest counts.")
        columns = SeriesColumns(
            "as_of", "date", "value", tuple(rows.columns.drop(["as_of", "date", "value"]))
        )
        rows = standing_rows(rows, columns, sheet.name).drop(columns="as_of")
    facts = pd.DataFrame({name: observed.facts_by_location(name, "character") for name in _FACTS})
    rows, codes = _at_locations(rows, places, facts, sheet.name)
    facts = facts.dropna(axis=1, how="all").reindex(sorted(set(codes.values())))
    label = f"{label or Path(sheet.name).stem} {observed.quantity}"
    return TruthTable(observed, rows, codes, facts, label)


def _of_target(table: InputTable, survey: Survey) -> tuple[InputTable, str]:
    """Keep the rows of the forecasts' target, if the table names targets. Return what it calls that one."""
    target, named = survey.target, table.named(["target", "target_variable", "target_type"])
    if survey.choices.target and not named:  # as when --target chooses a pathogen
        labels = (name for name in table.free if words(name) & STRATUM)
        named = [name for name in labels if name_key(target) in map(name_key, table.distinct(name))]
    if not named or name_key(named[0]) in map(name_key, survey.cells):
        return table, ""
    texts = table.distinct(named[0])
    fits = [text for text in texts if name_key(text) == name_key(target)]
    fits = fits or [text for text in texts if is_shorter_name(text, target) or is_shorter_name(target, text)]
    is_open = not survey.targets and survey.choices.target is None
    if len(fits) != 1 and not (len(texts) == 1 and (is_open or named[0] in table.only)):
        raise HubcoreError(
            f"{table.sheet.name}: has the targets {listing(map(repr, texts))}, and the forecasts are of "
            f"{target!r}. Say which is theirs, as in --only {shlex.quote(f'truth_{named[0]}={texts[0]}')}."
        )
    return (table.narrowed(named[0], fits), fits[0]) if len(texts) > 1 else (table, texts[0])


def _at_locations(
    rows: pd.DataFrame, places: Collection[str], facts: pd.DataFrame, source: str
) -> tuple[pd.DataFrame, Mapping[str, str]]:
    """Keep the rows of the forecasts' locations, and return the truth's spelling of each."""
    if "location" not in rows:
        if len(places) > 1:
            raise HubcoreError(
                f"{source}: names no location, and the forecasts are for {listing(places)}. Name its column "
                f"with --column truth_location=NAME, or choose one with --only location={min(places)}."
            )
        return rows.assign(location=min(places, default=WHOLE_HUB)), {}
    known = rows["location"].unique().tolist()
    if not places:
        if len(known) > 1:
            raise HubcoreError(
                f"The forecasts name no location, and {source} has {listing(known)}. Name their column with "
                "--column location=NAME, or choose theirs with --only COLUMN=VALUE."
            )
        return rows.assign(location=WHOLE_HUB), {}
    aliases = [(alias, code) for name in _FACTS[:2] for code, alias in facts[name].dropna().items()]
    if not (codes := match_codes(places, known, aliases)):
        raise HubcoreError(
            f"{source}: has the locations {listing(known, 4)}, and the forecasts {listing(places, 4)}. Add a "
            "column that spells them as the forecasts do, or name it with --column truth_location=NAME."
        )
    return rows[rows["location"].isin(set(codes.values()))], codes


def choose_step(truth: TruthTable, stated: int | None, weekly: bool | None) -> int:
    """Return the days in a horizon, or ask if the forecasts and the truth may not be at one pace."""
    name = truth.observed.sheet.name
    if stated == 1 and (weekly or (truth.is_weekly and truth.rows["date"].nunique() > 1)):
        cause = "Leave out --weekly" if weekly else f"{name} is weekly. Give daily truth"
        raise HubcoreError(f"The forecasts are of single days. {cause}, or choose a weekly target.")
    if stated != 1 and weekly is None and not truth.is_weekly and not _is_cumulative(truth.label):
        raise HubcoreError(
            f"{name}: is daily, and the forecasts {'step' if stated else 'may step'} by week. Give "
            "--weekly to sum each week's days, or --no-weekly to compare with the one day."
        )
    return stated or (7 if weekly or truth.is_weekly else 1)


def at_pace(truth: TruthTable, timing: Timing, target: str, weekly: bool | None) -> pd.DataFrame:
    """Return the observations of the forecasts' days or weeks, and say how the table was read."""
    rows, sheet = truth.rows, truth.observed.sheet
    _check_quantity(truth, target)
    if timing.weekday is not None:
        if weekly and not truth.is_weekly and not _is_cumulative(f"{target} {truth.label}"):
            rows = sum_into_weeks(rows, sheet, timing.weekday)
        elif not truth.is_weekly:
            sheet.note(f"A week's value is that of its {calendar.day_name[timing.weekday]}.")
        if not (on_day := rows["date"].dt.day_of_week == timing.weekday).any():
            raise HubcoreError(
                f"{sheet.name}: dates its weeks by a {rows['date'].iloc[0]:%A}, and the forecasts by a "
                f"{calendar.day_name[timing.weekday]}. Date them alike. Forecasts without a target date "
                "count whole weeks from the forecast date."
            )
        rows = rows[on_day]
    truth.observed.note_columns()
    log.info(f"Truth: {' '.join(sheet.notes)} {summary(rows)}")
    return rows.dropna(subset="value")


def _is_cumulative(label: str) -> bool:
    return bool(words(label) & {"cum", "cumulative"})


def _check_quantity(truth: TruthTable, target: str) -> None:
    """Refuse truth whose name or course shows it to be of something else than the target."""
    name, rows = truth.observed.sheet.name, truth.rows
    wanted, given = (
        {stem for stem in _QUANTITIES for word in words(text) if word.startswith(stem)}
        for text in (target, truth.label)
    )
    is_new = bool(words(target) & {"inc", "incident"})
    series = rows.sort_values("date").groupby(list(rows.columns.drop(["date", "value"])))
    changes = series["value"].diff().dropna()
    if wanted and given and wanted.isdisjoint(given) and not truth.observed.table.only:
        problem = f"is named as {' and '.join(sorted(given))} data"
    elif is_new and _is_cumulative(truth.label):
        problem = "is named as a running total"
    elif _is_cumulative(target) and (changes < 0).sum() > 0.2 * (changes != 0).sum():
        problem = "often falls, so it is no running total"
    else:
        rises = (changes > 0).sum()
        if not _is_cumulative(target) and rows["date"].nunique() >= 20 and (changes < 0).sum() < 0.02 * rises:
            log.warning(f"{name}: hardly ever falls, like a running total. Check that it is of {target!r}.")
        return
    raise HubcoreError(
        f"{name}: {problem}, and the forecasts are of {target!r}. Give another --truth or --target, or "
        "correct the name."
    )
