"""Read each table of forecasts once. Its rows wait on disk, and only what describes them stays in memory."""

import datetime as dt
import pickle
import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import IO

import numpy as np
import pyarrow as pa

from hubcore.errors import HubcoreError, ReadFailure, counted, listing, log, unknown
from hubcore.observations.headings import STRATUM, words
from hubcore.submissions.forecast_files import model_in_path
from hubcore.submissions.in_memory import UNNAMED_MODEL
from hubcore.submissions.layouts import (
    END,
    MADE,
    MODEL,
    PARTS,
    TYPE,
    UNIT,
    ForecastRows,
    read_forecast_table,
    round_in_name,
)
from hubcore.submissions.table import ID
from hubcore.tables.read import TableLike, load
from hubcore.tables.sheet import Dialect, Sheet, match_names, name_key

NO_DATE = "2000-01-01"  # stands in where a table has outcomes and no dates
_EXPECTED = {name: pa.float64() if part == "value" else pa.string() for part in PARTS for name in PARTS[part]}
_FRACTION = re.compile(r"-?\d*\.\d*[1-9]\d*")
_TARGET_HEADINGS = ("targettype", "targetvariable", "targetname")
_FORECAST_LABELS = ("forecast", "forecasts", "forecasted", "prediction", "predicted")  # beside fitted rows
_UNLIKE_WORDS = frozenset(["scale", "transform", "transformation", "unit", "units", "scenario"])
_MODEL_HEADINGS = ("team", "teamabbr", "teamname", "forecaster", "method", "modelabbr")


@dataclass(frozen=True)
class Choices:
    """What the user says about the tables. ``columns`` has the heading of some parts."""

    target: str | None
    weekly: bool | None
    columns: Mapping[str, str]
    only: Mapping[str, str]
    dialect: Dialect


@dataclass(frozen=True)
class ForecastSet:
    """The forecasts in one table that one model made on one day.

    ``steps`` has each pair of horizon and target date, either of which the table may lack.
    """

    source: str
    model: str
    made: dt.date
    unit: str | None
    steps: list[tuple[int | None, dt.date | None]]
    position: int  # of its rows in the survey's file


@dataclass
class Survey:
    """What the tables hold. ``cells`` has the distinct cells of the location and of each further column."""

    choices: Choices
    waiting: IO[bytes]
    sets: list[ForecastSet] = field(default_factory=list)
    targets: dict[str, set[str]] = field(default_factory=dict)  # each with its units of time
    cells: dict[str, set[str]] = field(default_factory=dict)
    headings: set[str] = field(default_factory=set)
    splitting: set[str] = field(default_factory=set)  # the further columns that tell some rows apart
    has_outcomes: bool = False
    skipped: list[str] = field(default_factory=list)
    _notes: Counter[str] = field(default_factory=Counter)
    _left_out: Counter[str] = field(default_factory=Counter)
    _other_targets: set[str] = field(default_factory=set)
    _without_target: list[str] = field(default_factory=list)

    def read(self, tables: list[tuple[str | None, TableLike]]) -> None:
        """Read the tables, each with its model's name if the caller gave one. A bad one is skipped."""
        for number, (model, table) in enumerate(tables, 1):
            try:
                sheet = load(table, self.choices.dialect, _EXPECTED, rename=False, na_codes={"location": ()})
                if sheet.form == "frame" and len(tables) > 1:
                    sheet.name += f" {model or number}"
                self._add(sheet, model)
            except ReadFailure:
                raise
            except HubcoreError as error:
                self.skipped.append(str(error))
            if sum(len(units) or 1 for units in self.targets.values()) > 1:
                raise self._which_target()
        if not self.sets and self._other_targets:
            self.tell()
            raise unknown("target", self.choices.target, self._other_targets)

    def rows_of(self, one: ForecastSet) -> ForecastRows:
        self.waiting.seek(one.position)
        return pickle.load(self.waiting)

    @property
    def target(self) -> str:
        return min(self.targets, default=self.choices.target or "value")

    def task_ids(self, truth_headings: Iterable[str]) -> list[str]:
        """Return the further columns that are part of the task, such as an age group."""
        in_truth = match_names(truth_headings, self.cells)

        def is_task_id(name: str) -> bool:
            is_label = words(name) & {*STRATUM, "scenario", "target"} or "location" not in self.cells
            is_text = not all(text.lstrip("-").replace(".", "").isdigit() for text in self.cells[name])
            return bool(is_label) and (name in in_truth or (is_text and len(self.cells[name]) > 1))

        return [n for n in self.cells if n != "location" and (n in self.splitting or is_task_id(n))]

    def tell(self) -> None:
        """Say how the tables were read, each thing once."""
        n_tables = len({one.source for one in self.sets})
        for note, count in self._notes.items():
            log.info(note if count >= n_tables else f"In {count:,} of the tables: {note}")
        if self._other_targets:
            log.info(f"Left out the other targets: {listing(sorted(self._other_targets))}.")
        if names := self._without_target:
            log.info(f"There is nothing to score in {counted(len(names), 'table')}: {listing(names, 2)}.")
        for what, count in self._left_out.items():
            log.info(f"Left out {counted(count, 'row')} {what}.")

    def warn_of_mixtures(self, apart: Collection[str]) -> None:
        """Warn of further columns whose rows do not belong in one mean. Those in ``apart`` are kept apart."""
        for name in sorted(self.cells.keys() - {"location", *apart}):
            texts = sorted(self.cells[name])
            real = [text for text in texts if name_key(text) in _FORECAST_LABELS]
            if len(texts) > 1 and (real or words(name) & _UNLIKE_WORDS):
                log.warning(
                    f"The scores mix rows whose {name} differs ({listing(texts)}). To score one kind, give "
                    f"--only {shlex.quote(f'{name}={(real or texts)[0]}')}."
                )

    def _add(self, sheet: Sheet, model: str | None) -> None:
        """Read a table's forecasts of the target, and give each its model and its forecast date."""
        headings = sheet.table.column_names
        self.headings.update(headings)
        found = match_names(headings, [*self.choices.columns.values(), *self.choices.only])
        for name, wanted in self.choices.only.items():
            if name in found:
                cells = sheet.table[found[name][0]].cast(pa.string())
                sheet.keep_rows(np.isin(cells.fill_null("").to_numpy(), [wanted]))
                if not sheet.table.num_rows:
                    self._without_target.append(sheet.name)
                    return
        stated = {part: found[name][0] for part, name in self.choices.columns.items() if name in found}
        rows = read_forecast_table(sheet, stated)
        self._left_out.update(rows.left_out)
        if not len(rows) or not len(rows := self._with_dates(self._of_target(rows))):
            self._without_target.append(sheet.name)
            return
        rows = replace(rows, columns={n: c for n, c in rows.columns.items() if any(c.texts) or n == ID})
        rows = _with_whole_model(sheet, _with_probabilities(sheet, rows))
        if model is not None or MODEL not in rows.columns:
            named = UNNAMED_MODEL if sheet.form == "frame" else model_in_path(sheet.name)
            rows = rows.of_model(model or named, sheet.name, "Give the tables as a list, without names.")
        rows.refuse_blanks(sheet.name)
        rows = _with_forecast_date(sheet, rows)
        self._add_rows(sheet, rows)

    def _add_rows(self, sheet: Sheet, rows: ForecastRows) -> None:
        """Note what the rows hold, and put them aside as a set for each model and day."""
        for name in set(_splitting(rows)) - self.splitting:
            self.splitting.add(name)
            if _may_number_outputs(rows, name):
                log.warning(
                    f"{sheet.name}: each {name} is scored as a point forecast of its own, though all have "
                    f"one outcome. If it numbers samples, give --column {shlex.quote(f'sample={name}')}; if "
                    f"it has quantile levels, --column {shlex.quote(f'quantile={name}')}."
                )
        for name in ("location", *rows.further):
            if name in rows.columns:
                self.cells.setdefault(name, set()).update(rows.texts(name))
        for row in rows.group(["target", UNIT]).first if "target" in rows.columns else ():
            text, unit = str(rows.cell("target", row)), rows.cell(UNIT, row)
            spelt = next((known for known in self.targets if name_key(known) == name_key(text)), text)
            self.targets.setdefault(spelt, set()).update(filter(None, [unit]))
        self.has_outcomes |= rows.observed is not None
        self._notes.update(sheet.notes)
        groups = rows.group([MODEL, MADE])
        for part in [rows] if len(groups) == 1 else map(rows.take, groups.rows()):
            made, unit = dt.date.fromisoformat(part.texts(MADE)[0]), min(part.texts(UNIT), default=None)
            position = self.waiting.tell()
            self.sets.append(
                ForecastSet(sheet.name, part.texts(MODEL)[0], made, unit, _steps(part), position)
            )
            pickle.dump(part, self.waiting, pickle.HIGHEST_PROTOCOL)

    def _of_target(self, rows: ForecastRows) -> ForecastRows:
        """Keep the rows of the target that was asked for. A table that names none is kept whole."""
        wanted = self.choices.target
        for name in () if "target" in rows.columns else rows.further:
            texts, is_usual = rows.texts(name), name_key(name) in _TARGET_HEADINGS
            if wanted is None:  # the truth can then be checked against it
                fits = is_usual and len(texts) == 1 and rows.observed is None
            else:
                fits = is_usual or name_key(wanted) in map(name_key, texts)
            if fits:
                renamed = {"target" if n == name else n: column for n, column in rows.columns.items()}
                rows = replace(rows, columns=renamed)
                break
        if wanted is None or "target" not in rows.columns:
            return rows

        def is_wanted(text: str | None, unit: str | None = None) -> bool:
            spellings = map(name_key, (f"{text}", f"{unit} {text}", f"{unit} ahead {text}"))
            fits = name_key(wanted) in spellings
            if not fits or (unit == "day" and self.choices.weekly):
                self._other_targets.add(f"day {text}" if fits else str(text))
                return False
            return True

        names = ["target", *{UNIT} & rows.columns.keys()]
        return rows.take(rows.derive(is_wanted, *names).isin(["TRUE"]))

    def _with_dates(self, rows: ForecastRows) -> ForecastRows:
        """Leave out the targets that have no date in any row, such as a season's peak."""
        when = rows.when
        if "target" not in rows.columns or when not in rows.columns or None not in rows.columns[when].texts:
            return rows
        dated = rows.take(~rows.columns[when].isin([None])).texts("target")
        if not dated or not (undated := set(rows.texts("target")) - set(dated)):
            return rows
        self._other_targets |= undated
        return rows.take(~rows.columns["target"].isin(undated))

    def _which_target(self) -> HubcoreError:
        """Return the question for forecasts of several quantities, or of one by day and by week."""
        names = [text for text, units in self.targets.items() if len(units) < 2]
        names += [f"{unit} {text}" for text in self.targets.keys() - names for unit in self.targets[text]]
        names.sort()
        return HubcoreError(
            f"The forecasts are of several targets, among them {listing(map(repr, names), 12)}. Choose the "
            f"one that the truth is of, as in --target {shlex.quote(names[0])}."
        )


def _with_whole_model(sheet: Sheet, rows: ForecastRows) -> ForecastRows:
    """Add to the model's name a column such as ``team``, if it tells forecasts apart: it is no task id."""
    names = [name for name in rows.further if name_key(name) in _MODEL_HEADINGS]
    if not names or not (names := [name for name in _splitting(rows) if name in names]):
        return rows
    rows.refuse_blanks(sheet.name, names := [*names, *{MODEL} & rows.columns.keys()])
    sheet.note(f"The model is named by {' and '.join(names)}.")
    others = {name: column for name, column in rows.columns.items() if name not in names}
    return replace(rows, columns=others | {MODEL: rows.derive(lambda *cells: "-".join(cells), *names)})


def _with_probabilities(sheet: Sheet, rows: ForecastRows) -> ForecastRows:
    """Take points for means where they are the probabilities of outcomes that are 0 or 1."""
    if rows.observed is None or rows.texts(TYPE) != ["median"] or not (rows.values % 1).any():
        return rows
    if (abs(rows.values - 0.5) > 0.5).any() or {*rows.observed[~np.isnan(rows.observed)]} != {0, 1}:
        return rows
    sheet.note("The outcomes are 0 or 1, so the forecasts count as means. se_point is their Brier score.")
    return rows.assign({TYPE: "mean"})


def _steps(rows: ForecastRows) -> list[tuple[int | None, dt.date | None]]:
    """Return each pair of horizon and target date that the rows have."""
    firsts = rows.group(["horizon", END]).first.tolist()
    pairs = ((rows.cell("horizon", row), rows.cell(END, row)) for row in firsts)
    return [(int(h) if h else None, dt.date.fromisoformat(end) if end else None) for h, end in pairs]


def step_of(steps: Iterable[tuple[int | None, dt.date | None]]) -> int | None:
    """Return the days from one horizon to the next among forecasts made together, if there are two."""
    known = sorted((horizon, end) for horizon, end in steps if horizon is not None and end)
    if not known or known[0][0] == known[-1][0]:
        return None
    return round((known[-1][1] - known[0][1]).days / (known[-1][0] - known[0][0]))


def _with_forecast_date(sheet: Sheet, rows: ForecastRows) -> ForecastRows:
    """Give the rows the day on which they were made: from the file's name, or else from their own dates."""
    if END not in rows.columns and not {MADE, "horizon"} <= rows.columns.keys():
        named = MADE not in rows.columns and round_in_name(sheet.name)
        if rows.observed is None and not (named and "horizon" in rows.columns):
            raise HubcoreError(
                f"{sheet.name}: does not say which dates it forecasts. Name the column with --column "
                "date=NAME, or those of the forecast date and the horizon."
            )
        if MADE not in rows.columns and not named:
            sheet.note(f"There are no dates, so {NO_DATE} stands in for the forecast date.")
            rows = rows.assign({MADE: NO_DATE})
        rows = rows if "horizon" in rows.columns else rows.assign({"horizon": "0"})
    if MADE in rows.columns:
        return rows
    steps = _steps(rows)
    ends = {end for _, end in steps if end}
    step = dt.timedelta(7 if len({end.weekday() for end in ends}) == 1 else 1)
    origins = {end - horizon * step for horizon, end in steps if horizon is not None and end}
    if len(origins) < 2 and (day := round_in_name(sheet.name)):
        sheet.note("The forecast date is the one in the file's name.")
        return rows.assign({MADE: str(day)})
    if origins and None not in rows.columns["horizon"].texts:
        sheet.note("The forecast date is taken to be the date of horizon 0.")
        if rows.observed is None and len(steps) == len(ends) * len(rows.texts("horizon")) > len(ends):
            log.warning(
                f"{sheet.name}: each date has every horizon, but is read as the date that is forecast. If "
                "it is the date of horizon 0, name its column with --column forecast_date=NAME."
            )
        made = rows.derive(
            lambda horizon, end: dt.date.fromisoformat(end) - int(horizon) * step, "horizon", END
        )
        return rows.assign({MADE: made})
    sheet.note("There is no forecast date, so a table's first date counts as horizon 1.")
    return rows.assign({MADE: str(min(ends) - step)})


def _splitting(rows: ForecastRows) -> list[str]:
    """Return the further columns without which two rows would be the same forecast."""
    parts = [MODEL, MADE, "target", UNIT, "horizon", END, "location", TYPE, ID]
    needed = [name for name in rows.further if len(rows.columns[name].texts) > 1]
    needed = [name for name in needed if not any(map(_FRACTION.fullmatch, rows.texts(name)))]  # a measure
    count = len(rows.group([*parts, *needed])) if needed else 0
    # Of two that say the same, such as a code and its label, the one that is headed like a breakdown stays.
    for name in sorted(needed, key=lambda n: (bool(words(n) & STRATUM), -len(rows.columns[n].texts))):
        if len(rows.group([*parts, *(other for other in needed if other != name)])) == count:
            needed.remove(name)
    return needed


def _may_number_outputs(rows: ForecastRows, name: str) -> bool:
    """Tell whether a column of numbers gives several points for one outcome, as samples or levels would."""
    texts = rows.texts(name)
    if rows.observed is None or rows.texts(TYPE) != ["median"] or len(texts) < 3:
        return False
    others = rows.group(other for other in rows.columns if other != name)
    is_one = np.array_equal(rows.observed, rows.observed[others.first][others.labels], equal_nan=True)
    return is_one and all(map(str.isdigit, texts))
