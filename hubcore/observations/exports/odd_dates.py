"""Name the row whose date does not fit the others, as after a slip in typing."""

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.tables.sheet import Sheet

_FAR_DAYS = 300  # a wrong year, and more than the summer break of seasonal reporting
_APART_DAYS = 28
_MOST_STRAYS = 3


def check_far_dates(rows: pd.DataFrame, sheet: Sheet) -> None:
    """Refuse a few dates long after all others, since forecasts would start there. Warn of lesser strays."""
    dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
    most = min(_MOST_STRAYS, (len(dates) - 1) // 3)
    gaps = np.diff(dates) / np.timedelta64(1, "D")
    if most < 1:
        return
    apart = max(_APART_DAYS, 8 * np.median(gaps))
    late = len(gaps) - most + int(gaps[-most:].argmax())
    if gaps[late] > apart:
        stray = dates[late + 1]
        row = (rows["date"] == stray).idxmax()
        problem = (
            f"{stray:%Y-%m-%d} is {gaps[late]:,.0f} days after the date before it, {dates[late]:%Y-%m-%d}."
        )
        if gaps[late] > max(_FAR_DAYS, apart) or _fills_a_gap_a_year_earlier(rows, stray):
            raise HubcoreError(f"{sheet.name}:{row}: {problem} Correct its year, or remove the row.")
        sheet.warn(f"{problem} Check it.", row)
    early = int(gaps[:most].argmax())
    if gaps[early] > max(_FAR_DAYS / 2, apart):
        stray = dates[early]
        sheet.warn(
            f"{stray:%Y-%m-%d} is {gaps[early]:,.0f} days before the next date, {dates[early + 1]:%Y-%m-%d}. "
            "Check its year.",
            (rows["date"] == stray).idxmax(),
        )


def _fills_a_gap_a_year_earlier(rows: pd.DataFrame, stray: pd.Timestamp) -> bool:
    meant, day = stray - pd.DateOffset(years=1), pd.Timedelta(days=1)
    before, on, after = ((rows["date"] == date).sum() for date in (meant - day, meant, meant + day))
    return "value" in rows and bool(on < min(before, after))


def usual_gaps(rows: pd.DataFrame) -> pd.Series:
    """For each location, the median number of days from one of its dates to the next."""
    dated = pd.DataFrame({"location": rows.get("location", ""), "date": rows["date"]}).drop_duplicates()
    dated = dated.reset_index(drop=True).sort_values("date")
    return dated.groupby("location")["date"].diff().dt.days.groupby(dated["location"]).median().dropna()


def check_weekdays(rows: pd.DataFrame, file_name: str) -> None:
    """Refuse weekly data that are not all dated by one weekday."""
    weekdays = rows["date"].dt.day_of_week
    if weekdays.nunique() == 1 or not 6 <= usual_gaps(rows).min() <= 8:
        return
    odd = rows["date"][weekdays != weekdays.mode().iloc[0]].sort_index()
    usual = rows["date"][weekdays == weekdays.mode().iloc[0]].iloc[0]
    others = odd.drop_duplicates().iloc[1:].dt.strftime("%Y-%m-%d")
    also = f" Also out of step: {listing(others, 3)}." if len(others) else ""
    raise HubcoreError(
        f"{file_name}:{odd.index[0]}: {odd.iloc[0]:%Y-%m-%d} is a {odd.iloc[0]:%A}, and the other weeks "
        f"are dated by their {usual:%A}.{also} Correct the date, or remove the row."
    )
