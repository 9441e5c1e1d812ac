"""Read the observations of a table that comes from outside the hub, and check them.

``read_observed_rows`` serves ``import`` and ``update``. ``read_series`` goes on from it for ``predict`` and
``init``, where no hub says what to expect.
"""

import calendar
import shlex
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, counted, listing
from hubcore.observations import counting, headings
from hubcore.observations.date_columns import check_far_dates, check_weekdays, step_days, usual_gaps
from hubcore.observations.guessing import COUNT_THE_ROWS, FEW_REPEATS, Hints, guess_layout
from hubcore.observations.input_table import InputTable, Questions
from hubcore.observations.layout import TableLayout, read_rows
from hubcore.observations.margins import note_total_location
from hubcore.observations.values import MARK_COLUMNS, has_percent_signs, impute_suppressed
from hubcore.observations.weeks import in_weeks
from hubcore.tables.cells import code_key
from hubcore.tables.sheet import Sheet
from hubcore.tables.types import ColumnType, cell_text

_CORRECTIONS = 0.02  # up to this share, negative values are corrections of a quantity that is never negative


@dataclass(frozen=True)
class ObservedRows:
    """What was read from a table.

    Attributes
    ----------
    rows
        Date, value, and those of location, as_of and task ids that the table has. Where each came from one
        row of the file, the index is its number there.
    suppressed
        The rows whose cells were suppressed.
    quantity
        What the table calls its values; empty if it does not say.
    """

    table: InputTable
    layout: TableLayout
    rows: pd.DataFrame
    suppressed: pd.DataFrame | None = None
    has_percent_signs: bool = False
    quantity: str = ""

    @property
    def sheet(self) -> Sheet:
        return self.table.sheet

    @property
    def has_delays(self) -> bool:
        """Whether the versions are the dates on which cases were reported, so that they are many."""
        return "as_of" in self.rows and (self.layout.has_delays or self.layout.counts != "totals")

    @property
    def may_omit_zeros(self) -> bool:
        return self.layout.counts == "totals" and not self.has_percent_signs and self.highest is None

    @property
    def step_days(self) -> int:
        return step_days(self.rows["date"][self.rows["value"].notna()]) or 1

    @property
    def highest(self) -> float | None:
        """The most that the values can be, if they are percentages or proportions."""
        if self.layout.counts == "events":
            return None
        labels = [self.quantity, *self.layout.where.values(), *["%"] * self.has_percent_signs]
        return headings.upper_bound(" ".join(labels), self.rows["value"].max())

    @property
    def is_count(self) -> bool:
        is_whole = bool((self.rows["value"].dropna() % 1 == 0).all())
        return is_whole and not self.has_percent_signs and self.highest is None

    @property
    def never_negative(self) -> bool:
        return bool((self.rows["value"] < 0).sum() < _CORRECTIONS * self.rows["value"].count())

    def facts_by_location(self, name: str, column_type: ColumnType) -> pd.Series:
        """Return what a column such as ``population`` says of each location; empty without such a column."""
        table, columns = self.table, self.layout.columns
        found = [column for column in table.named([name]) if column not in columns.values()]
        if (
            not found
            or "location" not in columns
            or column_type not in ("character", table.type_of(found[0]))
        ):
            return pd.Series(dtype=object)
        return (
            table.values(found[0], column_type).groupby(table.values(columns["location"], "character")).last()
        )

    def note_columns(self, further: dict[str, str] | None = None) -> None:
        """Say which column plays which part, the ``further`` ones too, and which columns are not used."""
        taken = {**self.layout.columns, **(further or {})}
        self.sheet.note("Columns: " + ", ".join(f"{part} is {name!r}" for part, name in taken.items()) + ".")
        if unused := [name for name in self.table.free if name not in (*taken.values(), *self.layout.wide)]:
            self.sheet.note(f"Not used: {listing(unused)}.")


def read_observed_rows(table: InputTable, hints: Hints) -> ObservedRows:
    """Guess a table's layout and read its observations. One error holds all the questions that are open."""
    table, layout = guess_layout(table, hints)
    sheet = table.sheet
    _note_wide_columns(table, layout, knows_locations=bool(hints.locations))
    rows = read_rows(table, layout)
    if layout.counts == "events":
        events = with_one_spelling(counting.dated_events(rows, sheet), sheet, always=True)
        return ObservedRows(table, layout, counting.count_events(_checked(events, table), layout, sheet))
    rows = _checked(rows[rows["value"].notna() | rows["date"].notna()], table)
    if layout.wide_by in ("delay", "as_of") and rows["value"].notna().any():
        rows = counting.without_future_cells(rows)
    layout = replace(layout, counts=layout.counts or counting.tell_counts(rows, layout, sheet))
    percent_signs, increments = has_percent_signs(rows), layout.counts == "increments"
    rows, suppressed = impute_suppressed(rows, sheet, increments=increments)
    if rows["value"].isna().all():
        fix = "Give --suppressed NUMBER" if suppressed.any() else "Give a file with data"
        raise HubcoreError(f"{sheet.name}: has no observed value. {fix}.")
    observed = ObservedRows(
        table,
        layout,
        rows,
        rows[suppressed] if suppressed.any() else None,
        percent_signs,
        layout.columns.get("value", ""),
    )
    if not increments:
        return observed
    if "as_of" not in rows:
        raise HubcoreError(f"{sheet.name}: increments need a report date. Name it with --column as_of=NAME.")
    sheet.note(
        "Each report holds the newly reported cases. If it holds the total so far, give --layout totals."
    )
    rows = with_one_spelling(rows, sheet, always=True)
    return replace(observed, rows=counting.running_totals(rows, layout, sheet))


def _note_wide_columns(table: InputTable, layout: TableLayout, *, knows_locations: bool) -> None:
    if layout.wide:
        part = "report date" if layout.wide_by == "as_of" else layout.wide_by
        table.sheet.note(f"The table is wide, with a column for each {part}: {listing(layout.wide, 3)}.")
    if layout.wide_by == "location" and not knows_locations:
        table.sheet.note("If those are not locations, choose one column with --column value=NAME.")
    if layout.has_delays:
        table.sheet.note(f"Delays are counted in {'weeks' if layout.delay_days == 7 else 'days'}.")
    if layout.wide_by == "location":  # any other column could be a location, and must not vanish unexplained
        used = (*layout.columns.values(), *layout.wide)
        samples = {
            n: table.distinct(n)[:1] for n in table.free if n not in used and table.type_of(n) != "double"
        }
        if contents := [
            f"{name} ({repr(cells[0]) if cells else 'empty'})" for name, cells in samples.items()
        ]:
            table.sheet.note(f"Not taken for locations, as they hold no numbers: {listing(contents)}.")


def _checked(rows: pd.DataFrame, table: InputTable) -> pd.DataFrame:
    questions = Questions()
    with questions.collecting():
        table.refuse_blanks(rows, [name for name in key_columns(rows) if name not in MARK_COLUMNS])
    with questions.collecting():
        check_far_dates(rows.dropna(subset="date"), table.sheet)
    if "value" in rows and (infinite := np.isinf(rows["value"])).any():
        problem = "the value is infinite. Correct it, or leave it empty."
        questions.append(HubcoreError(f"{table.sheet.name}:{infinite.idxmax()}: {problem}"))
    questions.ask()
    return rows


def with_one_spelling(rows: pd.DataFrame, sheet: Sheet, *, always: bool = False) -> pd.DataFrame:
    """Join the spellings of a place, such as 6 and 06, or us and US.

    Two that share a date stay apart, unless rows are ``always`` to be added up, as in a line list.
    """
    spellings: dict[str, list[str]] = {}
    for text in rows["location"].value_counts().index if "location" in rows else ():
        spellings.setdefault(code_key(text.rstrip(".")), []).append(text)
    codes: dict[str, str] = {}
    for texts in (variants for variants in spellings.values() if len(variants) > 1):
        if (
            always
            or not rows[rows["location"].isin(texts)].duplicated(["date", *{"as_of"} & set(rows)]).any()
        ):
            code = max(texts, key=lambda text: len(text) * text.isdigit())  # or else the most common
            codes |= {text: code for text in texts if text != code}
    if not codes:
        return rows
    sheet.note(f"Joined the spellings of locations: {listing(f'{a} → {b}' for a, b in codes.items())}.")
    return rows.assign(location=rows["location"].replace(codes))


def read_series(
    table: InputTable, *, only_location: str, value_name: str | None = None, weekly: bool = False
) -> ObservedRows:
    """Read one daily or weekly quantity. ``only_location`` names the series of a table without places."""
    observed = read_observed_rows(table, Hints(value_names=[value_name], keys=["target"]))
    sheet, rows = observed.sheet, observed.rows
    if "target" in rows:
        if rows["target"].nunique() > 1:
            raise HubcoreError(
                f"{sheet.name}: has the targets {listing(rows['target'].unique())}. "
                f"Start with one, as in --only {shlex.quote('target=' + rows['target'].iloc[0])}."
            )
        observed, rows = replace(observed, quantity=rows["target"].iloc[0]), rows.drop(columns="target")
    rows = with_one_spelling(rows if "location" in rows else rows.assign(location=only_location), sheet)
    questions = Questions()
    with questions.collecting():
        rows = without_repeats(rows, sheet)
        if observed.may_omit_zeros:
            rows = counting.with_omitted_zeros(rows, sheet)
    with questions.collecting():
        check_weekdays(rows, sheet.name)
    questions.ask()
    _warn_of_odd_values(rows, observed.quantity, sheet)
    rows = sum_into_weeks(rows, sheet) if weekly else rows
    step = _step(rows, sheet)
    observed.note_columns()
    note_total_location(rows, sheet)
    sheet.note(summary(rows))
    in_step = (rows["date"] - rows.dropna(subset="value")["date"].min()).dt.days % step == 0
    return replace(observed, rows=rows[in_step])  # without the empty days between weekly values


def _step(rows: pd.DataFrame, sheet: Sheet) -> int:
    observed = rows.dropna(subset="value")
    step, dates = step_days(observed["date"]) or 1, rows["date"].drop_duplicates().sort_values()
    if len(dates) > 1 and (gap := dates.diff().median().days) > (4 if step == 1 else 7):
        raise HubcoreError(
            f"{sheet.name}: its dates are about {gap} days apart, and forecasts step by day or week. "
            "Give daily data, or weekly data dated by one weekday."
        )
    gaps = usual_gaps(observed)
    if step == 1 and (weekly := list(gaps.index[gaps == 7])):
        sheet.warn(
            f"The table is daily, but {listing(weekly)} has a value a week. It is read as one day's value."
        )
    return step


def _warn_of_odd_values(rows: pd.DataFrame, quantity: str, sheet: Sheet) -> None:
    values = rows["value"]
    negatives = values[values < 0].sort_index()
    if len(negatives) > values.count() / 5:
        sheet.warn("Many values are negative, and the built-in forecasters expect counts or rates.")
    elif len(negatives):
        sheet.warn(
            f"{describe_value(negatives.iloc[0])} is the first of "
            f"{counted(len(negatives), 'negative value')}, which are kept. "
            "If they are codes and not corrections, empty those cells.",
            negatives.index[0],
        )
    steps = rows.sort_values("date").groupby("location")["value"].diff().dropna()
    only_rises = rows["date"].nunique() >= 20 and (steps >= 0).all() and (steps > 0).mean() > 0.5
    if only_rises or "cumulative" in headings.words(quantity):
        sheet.warn(
            "The values look like a running total. The forecasters expect a value for each day or week."
        )


def key_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name != "value"]


def without_repeats(rows: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Return the rows in order, each once. Two values for one observation are an error."""
    once, keys = rows.drop_duplicates(), key_columns(rows)
    if len(once) < (1 - FEW_REPEATS) * len(rows) and (rows["value"] == 1).all():
        raise HubcoreError(f"{sheet.name}: many rows are repeated, and every value is 1. {COUNT_THE_ROWS}")
    if len(once) < len(rows):
        sheet.note(f"Dropped {counted(len(rows) - len(once), 'repeated row')}.")
    if (clashing := once.duplicated(keys)).any():
        second = once[clashing].iloc[0]
        first = once[(once[keys] == second[keys]).all(axis=1)].iloc[0]
        raise HubcoreError(
            f"{sheet.name}:{second.name}: gives {describe_value(second['value'])} for "
            f"{describe_row(second[keys])}, but row {first.name} gives {describe_value(first['value'])}. "
            "Keep one; if another column tells them apart, choose with --only COLUMN=VALUE, "
            f"--column location=COLUMN or --column as_of=COLUMN. {COUNT_THE_ROWS}"
        )
    return counting.in_order(once)


def describe_value(value: float) -> str:
    """Write a value with all its digits, since two values may differ only in the last."""
    return "no value" if pd.isna(value) else str(cell_text(float(value)))


def describe_row(row: pd.Series) -> str:
    return ", ".join(f"{name} {cell_text(cell)}" for name, cell in row.items())


def sum_into_weeks(rows: pd.DataFrame, sheet: Sheet, weekday: int = calendar.SATURDAY) -> pd.DataFrame:
    """Sum days into weeks, dated by the ``weekday`` that ends them. A week that lacks a day is left out."""
    weeks = in_weeks(rows, weekday, "sum")
    whole = weeks["value"].notna()
    if not whole.any():
        raise HubcoreError(f"{sheet.name}: has no week with all seven days. Give daily data, or --no-weekly.")
    by_week = whole.groupby([weeks[key] for key in key_columns(weeks) if key != "as_of"])
    ever_whole = by_week.any()
    short = f"; left out {(~ever_whole).sum():,} that lack a day" if not ever_whole.all() else ""
    span = f"{calendar.day_name[(weekday + 1) % 7]} to {calendar.day_name[weekday]}"
    sheet.note(f"Summed the days into {ever_whole.sum():,} weekly values ({span}){short}.")
    if "location" in rows:
        _name_locations_without_a_week(rows, set(weeks["location"][whole]), sheet)
    # A week that was whole and then loses a day is withdrawn.
    return without_repeats(weeks[by_week.cummax()], sheet)


def _name_locations_without_a_week(days: pd.DataFrame, kept: set[str], sheet: Sheet) -> None:
    if lost := [name for name in days["location"].unique() if name not in kept]:
        gaps = usual_gaps(days)
        weekly = [name for name in lost if gaps.get(name) == 7]
        hint = (
            f" The rows of {listing(weekly)} look weekly already: import them without --weekly."
            if weekly
            else ""
        )
        sheet.warn(f"Left out all of {listing(lost)}, as no week there has all seven days.{hint}")


def summary(rows: pd.DataFrame) -> str:
    """Say in a sentence how many observations there are, of which dates, locations and versions."""
    pace = {1: "daily ", 7: "weekly "}.get(step_days(rows["date"]) or 0, "")
    places = f" for {counted(rows['location'].nunique(), 'location')}" if "location" in rows else ""
    span = f"{rows['date'].min():%Y-%m-%d} to {rows['date'].max():%Y-%m-%d}"
    text = f"{counted(len(rows), pace + 'observation')}{places}, {span}"
    if "as_of" in rows:
        text += f", in {counted(rows['as_of'].nunique(), 'version')} up to {rows['as_of'].max():%Y-%m-%d}"
    empty = rows["value"].isna().sum()
    return text + (f"; {empty:,} have no value." if empty else ".")
