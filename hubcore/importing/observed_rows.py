"""Understand a file of observations, long or wide."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.importing.source import USUAL_NAMES, Source
from hubcore.tables.cells.dates import parse_dates, read_date
from hubcore.tables.cells.types import cell_text

Recogniser = Callable[[Sequence[str]], Collection[str]]  # those of some texts that name a location
_NOT_OBSERVED = ("population", "lat", "long", "latitude", "longitude", "year", "epiweek")


def read_observed_rows(
    source: Source,
    *,
    value_names: Sequence[str | None] = (),
    location_name: str | None = None,
    keys: Sequence[str] = (),
    recognise: Recogniser | None = None,
) -> pd.DataFrame:
    """A row an observation: date, value, and those of location, as_of and ``keys`` that the file has.

    The index is each row's number in the file.
    """
    for key in keys:
        source.take(key, source.named([key]))
    source.take("as_of", [name for name in source.named(USUAL_NAMES["as_of"]) if _holds_dates(source, name)])
    # Above a table with a column of dates, 36061 is a county's code and not a spreadsheet's day number.
    serials = not (source.named(USUAL_NAMES["date"]) or source.free_of_type("Date"))
    dated = [name for name in source.free if read_date(name, serials=serials)]
    if len(dated) > 1 and "date" not in source.stated:
        _take_location(source, location_name, recognise, dated)
        rows = _melt(source, dated, "date", pd.to_datetime(parse_dates(dated, "the header", source.sheet)))
    else:
        named = source.named(USUAL_NAMES["date"])
        dates = [name for name in named if _holds_dates(source, name)][:1] or source.free_of_type("Date")
        source.require("date", dates or named[:1])
        located = _take_location(source, location_name, recognise, ())
        numbers = [name for name in source.free_of_type("double") if name not in source.named(_NOT_OBSERVED)]
        values = source.named([*value_names, *USUAL_NAMES["value"]])[:1]
        wide = bool(recognise(source.free)) if recognise else len(numbers) > 1 and _a_row_a_date(source)
        if wide and not (located or values or "value" in source.stated):
            # A location's column counts even if it is empty or mistyped, so that it is never lost unseen.
            places = [name for name in source.free if name in numbers or (recognise and recognise([name]))]
            rows = _melt(source, places, "location", pd.Index(places))
            if not recognise:
                source.sheet.note("If those are not locations, choose one with --column value=NAME.")
        else:
            source.require("value", values or numbers)
            rows = _taken(source)
    rows = rows[rows["value"].notna() | rows["date"].notna()]
    source.refuse_blanks(rows, [name for name in rows if name != "value"])
    if np.isinf(rows["value"]).any():
        row = np.isinf(rows["value"]).idxmax()
        raise HubcoreError(
            f"{source.sheet.name}:{row}: the value is infinite. Correct it, or leave it empty."
        )
    if rows["value"].isna().all():
        raise HubcoreError(f"{source.sheet.name}: has no observed value. Give a file with data.")
    return rows


def _holds_dates(source: Source, column: str) -> bool:
    return any(read_date(text) for text in source.distinct(column)[:5])


def _a_row_a_date(source: Source) -> bool:
    """Whether dates seldom repeat, as they do in a long table whose locations are numbers."""
    return bool(_taken(source).duplicated().mean() < 1 / 3)


def _take_location(
    source: Source, own_name: str | None, recognise: Recogniser | None, busy: Sequence[str]
) -> bool:
    named = source.named([own_name, *USUAL_NAMES["location"]])
    texts = [name for name in source.free_of_type("character") if name not in busy]
    if recognise:
        found = {name: len(recognise(source.distinct(name))) for name in dict.fromkeys([*named, *texts])}
        candidates = sorted((name for name in found if found[name]), key=lambda name: -found[name]) or named
    else:
        # Of a state and a county, the county is the location.
        candidates = sorted(named, key=lambda name: -len(source.distinct(name)))
        varied = [name for name in texts if len(source.distinct(name)) > 1]
        if not candidates and varied:
            candidates = [source.require("location", varied)]
    return source.take("location", candidates) is not None


def _taken(source: Source) -> pd.DataFrame:
    return pd.DataFrame(
        {
            part: source.values(
                name, "Date" if part in ("date", "as_of") else "double" if part == "value" else "character"
            )
            for part, name in source.taken.items()
        },
        index=source.sheet.row_numbers,
    )


def _melt(source: Source, columns: Sequence[str], part: str, labels: pd.Index) -> pd.DataFrame:
    fixed = _taken(source)
    source.sheet.note(f"The table is wide, with a column for each {part}: {listing(columns, 3)}.")
    rows = pd.concat([fixed] * len(columns)).assign(
        value=np.concatenate([source.values(name, "double") for name in columns]),
        **{part: labels.repeat(len(fixed))},
    )
    source.sheet.table = source.sheet.table.drop_columns(list(columns))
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


def sum_into_weeks(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Sums over Sunday to Saturday, dated by the Saturday. A week with a missing day is left out."""
    days_left = pd.to_timedelta((5 - rows["date"].dt.day_of_week) % 7, unit="D")
    days = rows.assign(week=rows["date"] + days_left)
    series = [key for key in key_columns(rows) if key not in ("date", "as_of")]
    groups = [*series, "week"]
    if "as_of" in rows:
        # A version may hold only the days that changed; the others keep their last report.
        groups.append("as_of")
        known = (
            days[groups].drop_duplicates().merge(days.rename(columns={"as_of": "reported"}), on=groups[:-1])
        )
        known = known[known["reported"] <= known["as_of"]].sort_values("reported")
        days = known.drop_duplicates([*groups, "date"], keep="last")
    weeks = days.groupby(groups)["value"].agg(["sum", "count"]).reset_index()
    whole = weeks["count"] == 7
    if not whole.any():
        raise HubcoreError(
            f"{source.sheet.name}: has no week with all seven days. Give daily data, or leave out --weekly."
        )
    short = f"; left out {(~whole).sum():,} that lack a day" if not whole.all() else ""
    source.sheet.note(f"Summed the days into {whole.sum():,} weekly values (Sunday to Saturday){short}.")
    # A week that was whole and then loses a day is withdrawn.
    withdrawn = ~whole & whole.groupby([weeks[key] for key in (*series, "week")]).cummax()
    weeks = weeks.assign(value=weeks["sum"].where(whole), date=weeks["week"])[whole | withdrawn]
    return without_repeats(weeks[list(rows)], source)


def summary(rows: pd.DataFrame) -> str:
    pace = {1: "daily ", 7: "weekly "}.get(step_days(rows) or 0, "")
    places = f" for {rows['location'].nunique():,} location(s)" if "location" in rows else ""
    span = f"{rows['date'].min():%Y-%m-%d} to {rows['date'].max():%Y-%m-%d}"
    text = f"{len(rows):,} {pace}observation(s){places}, {span}"
    if "as_of" in rows:
        text += f", in {rows['as_of'].nunique():,} version(s) up to {rows['as_of'].max():%Y-%m-%d}"
    empty = rows["value"].isna().sum()
    return text + (f"; {empty:,} have no value." if empty else ".")
