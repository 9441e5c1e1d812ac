"""Understand a table of observations: long, wide, or a row for each event."""

import calendar
import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.importing.source import USUAL_NAMES, Source
from hubcore.observations.exports import line_list, margins, odd_dates, periods, roles
from hubcore.observations.exports.numbered_weeks import stack_year_columns
from hubcore.observations.exports.roles import Recogniser
from hubcore.observations.exports.values import read_values, with_stand_ins
from hubcore.observations.weeks import in_weeks
from hubcore.tables.types import cell_text


def read_observed_rows(
    source: Source,
    *,
    value_names: Sequence[str | None] = (),
    location_name: str | None = None,
    keys: Sequence[str] = (),
    recognise: Recogniser | None = None,
) -> pd.DataFrame:
    """A row an observation: date, value, and those of location, as_of and ``keys`` that the file has.

    The index is each row's number in the file. One error holds all the questions that are open.
    """
    margins.drop_footnotes(source)
    margins.drop_repeated_headers(source)
    stack_year_columns(source)
    for key in keys:
        source.take(key, source.named([key]))
    versions = source.named(USUAL_NAMES["as_of"])
    source.take("as_of", [name for name in versions if periods.holds_dates(source, name)])
    if dated := periods.dates_in_header(source):
        rows = _read_wide_by_date(source, dated, location_name, recognise)
    else:
        with source.asking():
            periods.take_date_column(source)
        location_is_settled = False
        with source.asking():
            roles.take_location(source, location_name, recognise, ())
            location_is_settled = True
        if roles.is_line_list(source):
            return _read_line_list(source)
        rows = _read_dated_rows(
            source, value_names, recognise, location_is_settled and "date" in source.taken
        )
    return _checked(rows, source)


def _read_wide_by_date(
    source: Source,
    dated: Mapping[str, dt.date | None],
    location_name: str | None,
    recognise: Recogniser | None,
) -> pd.DataFrame:
    roles.take_location(source, location_name, recognise, dated)
    roles.take_one_stratum(source, dated)
    return _melt(source, list(dated), "date", pd.to_datetime(list(dated.values())).as_unit("ns"))


def _read_line_list(source: Source) -> pd.DataFrame:
    source.ask()
    events = line_list.dated_events(_labels(source), source.sheet)
    source.refuse_blanks(events, list(events))
    odd_dates.check_far_dates(events, source.sheet)
    return line_list.count_events(events, source.sheet)


def _read_dated_rows(
    source: Source, value_names: Sequence[str | None], recognise: Recogniser | None, labels_are_known: bool
) -> pd.DataFrame:
    named = source.named([*value_names, *USUAL_NAMES["value"]])[:1]
    long = named or "location" in source.taken or "value" in source.stated
    places = [] if long else roles.location_columns(source, recognise)
    if not places:
        with source.asking():
            roles.take_value(source, named)
    if labels_are_known and ("value" in source.taken or not roles.may_be_line_list(source)):
        roles.take_one_stratum(source, places)
    if places:
        if not recognise:
            source.sheet.note("If its columns are not locations, choose one with --column value=NAME.")
        return _melt(source, places, "location", pd.Index(places))
    if "value" in source.taken:
        with source.asking():
            values = read_values(source, source.taken["value"])
    source.ask()
    return _labels(source).assign(**{name: column.to_numpy() for name, column in values.items()})


def _labels(source: Source) -> pd.DataFrame:
    """All that the columns say of each row but its value."""
    return pd.DataFrame(
        {
            part: source.values(name, "Date" if part in ("date", "as_of") else "character")
            for part, name in source.taken.items()
            if part not in ("value", "year")
        },
        index=source.sheet.row_numbers,
    )


def _melt(source: Source, columns: Sequence[str], part: str, labels: pd.Index) -> pd.DataFrame:
    source.sheet.note(f"The table is wide, with a column for each {part}: {listing(columns, 3)}.")
    parts = []
    for name in columns:
        with source.asking():
            parts.append(read_values(source, name))
    source.ask()
    fixed, values = _labels(source), pd.concat(parts)
    rows = pd.concat([fixed] * len(columns)).assign(
        **{name: column.to_numpy() for name, column in values.items()}, **{part: labels.repeat(len(fixed))}
    )
    source.sheet.table = source.sheet.table.drop_columns(list(columns))
    if part == "location":
        _note_columns_without_numbers(source)
    return rows


def _note_columns_without_numbers(source: Source) -> None:
    """In a wide table any of them could be a location, which must not vanish unexplained."""
    samples = {
        name: source.distinct(name)[:1] for name in source.free if name not in source.free_of_type("double")
    }
    if contents := [f"{name} ({repr(cells[0]) if cells else 'empty'})" for name, cells in samples.items()]:
        source.sheet.note(f"Not taken for locations, as they hold no numbers: {listing(contents)}.")


def _checked(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    sheet = source.sheet
    rows = rows[rows["value"].notna() | rows["date"].notna()]
    with source.asking():
        source.refuse_blanks(rows, [name for name in rows if name not in ("value", "mark", "form")])
    with source.asking():
        odd_dates.check_far_dates(rows.dropna(subset="date"), sheet)
    if (infinite := np.isinf(rows["value"])).any():
        problem = f"{sheet.name}:{infinite.idxmax()}: the value is infinite. Correct it, or leave it empty."
        source.questions.append(HubcoreError(problem))
    source.ask()
    rows = with_stand_ins(rows, source)
    if rows["value"].isna().all():
        fix = "Give a file with data" if source.suppressed is None else "Give --suppressed NUMBER"
        raise HubcoreError(f"{sheet.name}: has no observed value. {fix}.")
    return rows


def key_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name != "value"]


def without_repeats(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    """The rows in order, each once. Two values for one observation are an error."""
    once, keys = rows.drop_duplicates(), key_columns(rows)
    if len(once) < len(rows):
        source.sheet.note(f"Dropped {len(rows) - len(once):,} repeated row(s).")
    if (clashing := once.duplicated(keys)).any():
        second = once[clashing].iloc[0]
        first = once[(once[keys] == second[keys]).all(axis=1)].iloc[0]
        raise HubcoreError(
            f"{source.sheet.name}:{second.name}: gives {describe_value(second['value'])} for "
            f"{describe_row(second[keys])}, but row {first.name} gives {describe_value(first['value'])}. "
            "Keep one; if another column tells them apart, choose with --only COLUMN=VALUE, "
            "--column location=COLUMN or --column as_of=COLUMN."
        )
    return once.sort_values(sorted(keys, key=lambda key: (key != "as_of", key != "date", key)))


def describe_value(value: float) -> str:
    """With all its digits, since two values may differ only in the last."""
    return "no value" if pd.isna(value) else str(cell_text(float(value)))


def describe_row(row: pd.Series) -> str:
    return ", ".join(f"{name} {str(cell).removesuffix(' 00:00:00')}" for name, cell in row.items())


def step_days(rows: pd.DataFrame) -> int | None:
    """1 for daily data, 7 if all dates are on one weekday; None if there is just one date."""
    dates = rows["date"].drop_duplicates()
    return None if len(dates) == 1 else 7 if dates.dt.day_of_week.nunique() == 1 else 1


def sum_into_weeks(rows: pd.DataFrame, source: Source, weekday: int = calendar.SATURDAY) -> pd.DataFrame:
    """Sum days into weeks, dated by the ``weekday`` that ends them. A week that lacks a day is left out."""
    weeks = in_weeks(rows, weekday, "sum")
    whole = weeks["value"].notna()
    if not whole.any():
        raise HubcoreError(
            f"{source.sheet.name}: has no week with all seven days. Give daily data, or --no-weekly."
        )
    short = f"; left out {(~whole).sum():,} that lack a day" if not whole.all() else ""
    span = f"{calendar.day_name[(weekday + 1) % 7]} to {calendar.day_name[weekday]}"
    source.sheet.note(f"Summed the days into {whole.sum():,} weekly values ({span}){short}.")
    if "location" in rows:
        _name_locations_without_a_week(rows, set(weeks["location"][whole]), source)
    # A week that was whole and then loses a day is withdrawn.
    was_whole = whole.groupby([weeks[key] for key in key_columns(weeks) if key != "as_of"]).cummax()
    return without_repeats(weeks[was_whole], source)


def _name_locations_without_a_week(days: pd.DataFrame, kept: set[str], source: Source) -> None:
    if lost := [name for name in days["location"].unique() if name not in kept]:
        gaps = odd_dates.usual_gaps(days)
        weekly = [name for name in lost if gaps.get(name) == 7]
        hint = (
            f" The rows of {listing(weekly)} look weekly already: import them without --weekly."
            if weekly
            else ""
        )
        source.sheet.warn(f"Left out all of {listing(lost)}, as no week there has all seven days.{hint}")


def summary(rows: pd.DataFrame) -> str:
    pace = {1: "daily ", 7: "weekly "}.get(step_days(rows) or 0, "")
    places = f" for {rows['location'].nunique():,} location(s)" if "location" in rows else ""
    span = f"{rows['date'].min():%Y-%m-%d} to {rows['date'].max():%Y-%m-%d}"
    text = f"{len(rows):,} {pace}observation(s){places}, {span}"
    if "as_of" in rows:
        text += f", in {rows['as_of'].nunique():,} version(s) up to {rows['as_of'].max():%Y-%m-%d}"
    empty = rows["value"].isna().sum()
    return text + (f"; {empty:,} have no value." if empty else ".")
