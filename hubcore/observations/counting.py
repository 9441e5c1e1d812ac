"""Turn events and newly reported counts into totals, and restore the zeros that a table leaves out.

Reporting delays stay a log of changes, with a row for each date's first report and each later addition.
Their cost thus follows the rows, and not the dates times the versions.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, counted
from hubcore.observations import headings
from hubcore.observations.date_columns import step_days, usual_gaps
from hubcore.observations.layout import Counts, TableLayout
from hubcore.observations.values import MARK_COLUMNS
from hubcore.tables.keys import group_codes, match_rows
from hubcore.tables.sheet import Sheet

UNKNOWN_LOCATION = "Unknown"
_LEAST_EVIDENCE = 5  # dates with several reports
_SMALL_COUNT = 10  # amid counts up to this, a day without a case is plausible
_FEW = 3  # cases
_MOST_ZEROS = 20_000_000
_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(weeks=1)


def _series_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name not in ("date", "as_of", "value")]


def _step(rows: pd.DataFrame) -> int:
    """Return 7 if three or more dates share a weekday and no other occurs, and else 1."""
    return 7 if rows["date"].nunique() > 2 and step_days(rows["date"]) == 7 else 1


def dated_events(events: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Return the events that have a date. Those without a location get one, so that they are counted too."""
    undated = events["date"].isna()
    if undated.all():
        raise HubcoreError(f"{sheet.name}: no row has a date. Name another column with --column date=NAME.")
    if undated.any():
        sheet.warn(
            f"Left out {counted(undated.sum(), 'row')} without a date, of which this is the first.",
            undated.idxmax(),
        )
    events = events[~undated]
    if "location" in events and (unplaced := events["location"].isna()).any():
        sheet.note(f"Counted {counted(unplaced.sum(), 'row')} without a location as {UNKNOWN_LOCATION!r}.")
        events = events.fillna({"location": UNKNOWN_LOCATION})
    if "as_of" in events and (unreported := events["as_of"].isna()).any() and not unreported.all():
        sheet.warn(
            f"The report date is missing in {counted(unreported.sum(), 'row')}, of which this is the first. "
            "They count as reported at once, which makes the delays look shorter.",
            unreported.idxmax(),
        )
        delay = max((events["as_of"] - events["date"]).min(), 0 * _DAY)
        events = events.assign(as_of=events["as_of"].mask(unreported, events["date"] + delay))
    return events


def count_events(events: pd.DataFrame, layout: TableLayout, sheet: Sheet) -> pd.DataFrame:
    """Count the events of each series and date. With report dates, give the count so far at each report."""
    step = _step(events)
    sheet.note(
        f"Took each of the {len(events):,} rows for one event, and counted them by "
        f"{'week' if step == 7 else 'day'}. A date without a row counts as 0."
    )
    counts = events.groupby(list(events)).size().rename("value").astype(float).reset_index()
    if "as_of" in counts and (layout.has_delays or not _are_copies_of_a_list(counts)):
        return running_totals(counts, layout, sheet)
    grid = _grid(counts, counts["date"].max(), step, [*_series_columns(counts), "as_of"], sheet)
    grid = grid[grid["date"] <= grid["as_of"]] if "as_of" in grid else grid
    return grid.merge(counts, how="outer").fillna({"value": 0.0})


def _grid(rows: pd.DataFrame, last: pd.Timestamp, step: int, labels: list[str], sheet: Sheet) -> pd.DataFrame:
    """Return each date from the first of the rows to ``last``, crossed with the labels that occur."""
    grid = pd.DataFrame({"date": pd.date_range(rows["date"].min(), last, freq=f"{step}D", unit="ns")})
    if not (labels := [name for name in labels if name in rows]):
        return grid
    series = rows[labels].drop_duplicates()
    if len(grid) * len(series) > _MOST_ZEROS:
        raise HubcoreError(
            f"{sheet.name}: has {len(series):,} series over {len(grid):,} dates, which is too many. Check "
            f"the first date, {grid['date'][0]:%Y-%m-%d}, or name coarser places with --column location=NAME."
        )
    return grid.merge(series, how="cross")


def _are_copies_of_a_list(counts: pd.DataFrame) -> bool:
    """Whether each ``as_of`` of a line list has the whole list of that day, and not just its new cases."""
    reports = _Reports(counts)
    is_repeated = reports.dates > 0 and reports.shrinking < 0.1 and reports.skipping < 0.1
    return counts["as_of"].nunique() == 1 or is_repeated


class _Reports:
    """How the values of a date go on from one report to the next.

    Attributes
    ----------
    dates, reports
        How many dates have several reports, and how many each usually has.
    shrinking
        The share of those dates that end far below their highest report.
    unchanged, falling, skipping
        The shares of reports that equal the one before, are below it, or come several versions after it.
    last_change
        By what share of its highest value a date usually changes at its last report.
    """

    def __init__(self, rows: pd.DataFrame) -> None:
        rows = rows.dropna(subset=["date", "as_of", "value"])
        cells = group_codes(rows, [*_series_columns(rows), "date"])[0]
        versions = pd.factorize(rows["as_of"], sort=True)[0]
        order = np.lexsort((versions, cells))
        cells, versions, values = cells[order], versions[order], rows["value"].to_numpy()[order]
        follows, changes = np.diff(cells) == 0, np.diff(values, prepend=np.nan)
        by_date = pd.Series(values).groupby(cells).agg(["size", "max", "last"])
        by_date["change"] = pd.Series(changes).groupby(cells).last()
        by_date = by_date.query("size > 1 and max > 0")
        self.dates, self.reports = len(by_date), by_date["size"].median()
        self.shrinking = (by_date["last"] <= 0.75 * by_date["max"]).sum() / max(self.dates, 1)
        self.unchanged, self.falling, self.skipping = (
            holds[follows].sum() / max(follows.sum(), 1)
            for holds in (changes[1:] == 0, changes[1:] < 0, np.diff(versions) > 1)
        )
        mature = by_date[by_date["size"] >= self.reports]
        self.last_change = (mature["change"].abs() / mature["max"]).median()

    @property
    def levels_off(self) -> bool:
        """Whether values settle as totals do: they hardly change any more, or rise less and seldom fall."""
        return bool(self.last_change <= 0.03 or (self.last_change <= 0.2 and self.falling < 0.25))


def tell_counts(rows: pd.DataFrame, layout: TableLayout, sheet: Sheet) -> Counts:
    """Tell whether the reports of a date each give its total so far, or the cases that they add.

    Increments nearly always end far below their peak, and totals level off. Anything else is asked.
    A column that is headed as a version, such as ``as_of`` or ``issue``, means totals unless they drop off.
    """
    version, value = layout.columns.get("as_of", ""), layout.columns.get("value", "")
    if "as_of" not in rows or (rows["value"] % 1 > 0).any():
        return "totals"
    some_dates = rows["date"].drop_duplicates().sort_values()
    some_dates = some_dates.iloc[:: max(len(rows) // 200_000, 1)]
    reports = _Reports(rows[rows["date"].isin(some_dates)].drop(columns=MARK_COLUMNS, errors="ignore"))
    says_new = bool(headings.words(value) & headings.NEWLY)
    drops_off = reports.shrinking >= 0.5 and reports.dates >= _LEAST_EVIDENCE
    if headings.is_version(version) or layout.wide_by == "as_of" or not reports.dates:
        if not drops_off:
            return "totals"
    elif drops_off or (reports.shrinking >= 0.5 and says_new):
        return "increments"
    # A rare disease adds 1, and weeks later 1 again; two reports of new cases may rise by chance.
    is_unclear = (reports.unchanged > 0.1 and reports.skipping > 0.1) or reports.dates < _LEAST_EVIDENCE
    is_rare = is_unclear and rows["value"].median() <= _SMALL_COUNT
    is_total = reports.levels_off or headings.words(value) & headings.SO_FAR
    if is_total and reports.shrinking < 0.1 and not is_rare and not (says_new and reports.reports <= 2):
        sheet.note("Each report holds the total so far. If it holds new cases, give --layout increments.")
        return "totals"
    raise HubcoreError(
        f"{sheet.name}: a date has several reports, and their values do not show how to read them. If each "
        "report gives the newly reported cases, add them up with --layout increments. If it gives the total "
        "so far, say so with --layout totals."
    )


def without_future_cells(rows: pd.DataFrame) -> pd.DataFrame:
    """The cells of a wide triangle that have been reported. Those still to come are blank, or all 0."""
    rows = rows.dropna(subset="value")
    newest = rows["as_of"][rows["date"] == rows["date"].max()].min()
    later = rows["as_of"] > newest
    return rows if rows["value"][later].any() else rows[~later]


def running_totals(increments: pd.DataFrame, layout: TableLayout, sheet: Sheet) -> pd.DataFrame:
    """Add up newly reported counts, and return a row for each total that changed.

    A date is known from the first version that could have had a case of it, as 0 if that has none.
    """
    series, rows = _series_columns(increments), increments.dropna(subset="value")
    step = _step(rows)
    rows = _without_stray_report_dates(rows, sheet)
    versions = pd.DatetimeIndex(rows["as_of"].unique()).sort_values()
    rows = _reported_once_over(rows, versions, step, sheet)
    shortest = (rows["as_of"] - rows["date"]).min()
    last = rows["date"].max()
    if not layout.wide and not _is_cut_by_date(rows, versions[-1], sheet):
        last = versions[-1] - shortest
    zeros = _grid(rows, last, step, series, sheet)
    zeros = zeros.assign(as_of=versions[versions.searchsorted(zeros["date"] + shortest)], value=0.0)
    log = pd.concat([zeros, rows]).groupby([*series, "date", "as_of"], as_index=False)["value"].sum()
    cells, first = group_codes(log, [*series, "date"])
    is_news = (log["value"] != 0).to_numpy(copy=True)
    is_news[first] = True
    sheet.note(
        f"Added up what was newly reported on {len(versions):,} dates, up to {versions[-1]:%Y-%m-%d}. "
        "A date with no case reported yet counts as 0 until one is."
    )
    return log.assign(value=log["value"].groupby(cells).cumsum())[is_news]


def _without_stray_report_dates(rows: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Move a few cases that are dated long after a busy table's last report, as by a wrong year, back to it.

    They would make the newest dates look complete, or add dates of 0.
    """
    sizes = rows["value"].abs().groupby(rows["as_of"]).sum()
    later = sizes.sum() - sizes.cumsum()
    last = (later <= _FEW).idxmax()
    before, gaps = sizes[:last], sizes.index.to_series().diff()
    if not later[last] or len(before) < _LEAST_EVIDENCE or before.tail(5).median() < _SMALL_COUNT:
        return rows
    if sizes.index[-1] - last < 5 * gaps.median():
        return rows
    sheet.warn(
        f"Reports end on {last:%Y-%m-%d}, apart from {counted(round(later[last]), 'case')} with report dates "
        f"as late as {sizes.index[-1]:%Y-%m-%d}. Those count as reported on {last:%Y-%m-%d}. "
        "Check their report dates."
    )
    return rows.assign(as_of=rows["as_of"].clip(upper=last))


def _reported_once_over(
    rows: pd.DataFrame, versions: pd.DatetimeIndex, step: int, sheet: Sheet
) -> pd.DataFrame:
    """Move each report that precedes its own date to the first version from that date on."""
    early = rows["as_of"] < rows["date"]
    if not early.any():
        return rows
    if (wrong := rows["as_of"] <= rows["date"] - step * _DAY).any():
        first = rows[wrong].iloc[0]
        sheet.warn(
            f"The report comes before the date itself for "
            f"{counted(round(rows['value'][wrong].sum()), 'case')}, such as one of "
            f"{first['date']:%Y-%m-%d} on {first['as_of']:%Y-%m-%d}. They count from their date."
        )
    if (unfinished := rows["date"] > versions[-1]).all():
        raise HubcoreError(f"{sheet.name}: every date is after the last report. Swap date and as_of.")
    if unfinished.any():
        sheet.note(f"Left out the dates after the last report, {versions[-1]:%Y-%m-%d}, as unfinished.")
    rows = rows[~unfinished]
    return rows.assign(as_of=versions[versions.searchsorted(np.maximum(rows["as_of"], rows["date"]))])


def _is_cut_by_date(rows: pd.DataFrame, last_report: pd.Timestamp, sheet: Sheet) -> bool:
    """Tell whether the table stops at a date, as for one season, though its reports go on.

    Later dates are then unknown, not 0. The sign is that as many earlier dates had cases at that age.
    """
    last = rows["date"].max()
    gap = last_report - last
    shift = -(-gap // _WEEK) * _WEEK
    alike = rows["date"].between(last - shift + _DAY, last_report - shift) & (
        rows["as_of"] <= last_report - shift
    )
    if gap <= _WEEK or rows["value"][alike].sum() < _SMALL_COUNT:
        return False
    sheet.note(f"The dates stop at {last:%Y-%m-%d} while reports go on, so later dates are not taken for 0.")
    return True


def with_omitted_zeros(
    rows: pd.DataFrame, sheet: Sheet, stored: Callable[[], pd.DataFrame | None] = lambda: None
) -> pd.DataFrame:
    """Add a 0 for the dates without a row, if the table has rows only for dates with a case.

    The evidence is that its smallest count is 1, and that it lacks rows amid small counts.
    No zero overrules a value that is ``stored`` in the hub.
    """
    values, series = rows["value"].dropna(), _series_columns(rows)
    if not (values == 1).any() or (values % 1 != 0).any() or not (step := _step_despite_gaps(rows["date"])):
        return rows
    if values.min() == 1 and values.median() < _FEW and len(values) < 0.9 * len(rows):
        sheet.warn(
            f"No count is 0, and small counts have {counted(len(rows) - len(values), 'empty cell')} among "
            "them. Those are read as missing. If they mean that there was no case, as in a pivot table, "
            "fill them with 0."
        )
    grid = _grid(rows, rows["date"].max(), step, series, sheet)
    found = match_rows(grid, rows, ["date", *series])
    if (found >= 0).all():
        return rows
    known = pd.Series(np.where(found < 0, np.nan, rows["value"].to_numpy()[found]))
    codes = group_codes(grid, series)[0]
    by_series = known.groupby(codes)
    around = pd.concat([by_series.ffill(), by_series.bfill()], axis=1)
    absent, is_inner = (found < 0) & (around.mean(axis=1) <= _SMALL_COUNT), around.notna().all(axis=1)
    if step == 1 and "location" in rows:  # a place that reports weekly has no zeros in between
        gaps, weekdays = usual_gaps(rows), rows["date"].dt.day_of_week.groupby(rows["location"]).nunique()
        absent &= ~grid["location"].isin(gaps.index[(gaps == 7) & (weekdays[gaps.index] == 1)])
    if (absent & is_inner).sum() < max(2, ((found < 0) & is_inner).sum() / 2):
        return rows
    # A steady series does not fall to 0 for long without passing through the smallest counts.
    is_steady = (known < _FEW).groupby(codes).transform("sum") + 1 < 0.1 * by_series.transform("count")
    gap_length = known.isna().groupby([codes, known.notna().groupby(codes).cumsum()]).transform("sum")
    absent &= ~(is_steady & (gap_length > 3) & (around.min(axis=1) >= _FEW))
    if not absent.any():
        return rows
    unit = "day" if step == 1 else "week"
    if (values == 0).any():
        if absent.mean() > 0.2:
            sheet.warn(
                f"{absent.sum():,} {unit}(s) have no row. They are read as missing, as other rows say 0. "
                "If they had no case, add rows of 0."
            )
        return rows
    zeros = grid[absent].assign(value=0.0)
    had = stored()
    if had is not None and len(had):
        found = match_rows(zeros, had, [name for name in grid if name in had])
        has_cases = (found >= 0) & (had["value"].to_numpy()[found] != 0)
        if 2 * has_cases.sum() > (found >= 0).sum():  # so these are only some revised dates
            return rows
        zeros = zeros[~has_cases]
    sheet.warn(
        f"No count is 0, and {len(zeros):,} {unit}(s) amid small counts have no row. They are read as 0. "
        "If they were not reported, give them rows with an empty value."
    )
    if "as_of" in rows:
        zeros = _in_versions(zeros, rows, before_first_case=had is None)
    return in_order(pd.concat([rows, zeros.set_axis(np.zeros(len(zeros), dtype=int))]))


def _in_versions(zeros: pd.DataFrame, rows: pd.DataFrame, *, before_first_case: bool) -> pd.DataFrame:
    """Put each zero in the first version that reaches its date, and in any version that ends on that date.

    Without the latter, a snapshot would withdraw the zeros after a series' last case. With
    ``before_first_case``, a small count that was reported late is 0 until then.
    """
    reach = rows.groupby("as_of")["date"].max().cummax()
    first_reports = rows.sort_values("as_of").drop_duplicates(["date", *_series_columns(rows)])
    late = first_reports[(first_reports["value"] <= _SMALL_COUNT) & before_first_case]
    zeros = pd.concat([late.rename(columns={"as_of": "until"}), zeros]).assign(value=0.0)
    zeros = pd.concat(
        [zeros.assign(as_of=reach.index[reach.searchsorted(zeros["date"])]), zeros.merge(reach.reset_index())]
    ).drop_duplicates()
    return zeros[~(zeros["as_of"] >= zeros["until"])].drop(columns="until")


def _step_despite_gaps(dates: pd.Series) -> int | None:
    """Return 7 or 1 for weekly or daily dates with gaps; None if they are monthly, or weekly with a slip."""
    days = dates.drop_duplicates().sort_values()
    gaps, commonest = days.diff().dt.days, days.dt.day_of_week.value_counts(normalize=True).max()
    if commonest == 1:
        is_irregular = gaps.nunique() > 3 and np.gcd.reduce(gaps.dropna().astype(int)) == 7
        return 7 if gaps.min() == 7 or is_irregular else None
    return 1 if commonest < 0.6 and gaps.min() <= 3 and len(days) >= _LEAST_EVIDENCE else None


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort rows by version, date and series."""
    return rows.sort_values([*{"as_of"} & set(rows), "date", *sorted(_series_columns(rows))])
