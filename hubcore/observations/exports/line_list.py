"""Count a line list, which has a row for each admission, case or visit."""

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.tables.cells import code_key
from hubcore.tables.sheet import Sheet

UNKNOWN_LOCATION = "Unknown"


def dated_events(events: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """The events that have a date. Those without a location get one, so that they are counted too."""
    undated = events["date"].isna()
    if undated.all():
        raise HubcoreError(f"{sheet.name}: no row has a date. Name another column with --column date=NAME.")
    if undated.any():
        sheet.warn(
            f"Left out {undated.sum():,} row(s) without a date, of which this is the first.", undated.idxmax()
        )
    events = events[~undated]
    if "location" in events and (unplaced := events["location"].isna()).any():
        sheet.note(f"Counted {unplaced.sum():,} row(s) without a location as {UNKNOWN_LOCATION!r}.")
        events = events.fillna({"location": UNKNOWN_LOCATION})
    return _with_one_spelling(events, sheet) if "location" in events else events


def _with_one_spelling(events: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Places are typed anew for each person, so BAKER and Baker are one, in the commonest spelling."""
    commonest: dict[str, str] = {}
    spellings = events["location"].value_counts().index
    names = {text: commonest.setdefault(code_key(text.rstrip(".")), text) for text in spellings}
    if joined := [f"{text} → {name}" for text, name in names.items() if text != name]:
        sheet.note(f"Joined the spellings of locations: {listing(joined)}.")
    return events.assign(location=events["location"].map(names))


def count_events(events: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """A count for each series and each date from the first to the last; a date without a row has 0."""
    days = events["date"]
    weekly = days.nunique() > 2 and days.dt.day_of_week.nunique() == 1
    grid = pd.DataFrame(
        {"date": pd.date_range(days.min(), days.max(), freq="7D" if weekly else "D", unit="ns")}
    )
    if series := [name for name in events if name != "date"]:
        grid = grid.merge(events[series].drop_duplicates(), how="cross")
    counts = events.groupby(list(events)).size().rename("value").astype(float).reset_index()
    sheet.note(
        f"Took each of the {len(events):,} rows for one event, and counted them by "
        f"{'week' if weekly else 'day'}. A date without a row counts as 0."
    )
    return grid.merge(counts, how="left").fillna({"value": 0.0})
