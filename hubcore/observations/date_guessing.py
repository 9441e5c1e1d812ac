"""The part of ``guess_layout`` that finds when each observation happened, and when it was reported."""

import itertools
import re
import shlex
from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.observations import headings
from hubcore.observations.date_columns import (
    are_year_weeks,
    holds_dates,
    holds_weeks,
    read_dates,
    step_days,
    week_ends,
)
from hubcore.observations.headings import USUAL_NAMES, words
from hubcore.observations.input_table import InputTable, mostly
from hubcore.observations.margins import without_total_rows
from hubcore.tables.dates import parse_dates, read_date, read_year_and_week, read_years

_NUMBERED_HEADING = re.compile(r"(\D*)(\d{1,3})(\D*)")
_OR_LONGER = frozenset({"or", "more", "longer", "later", "ge"})  # in the heading of the last delay


class DateGuesser(InputTable):
    """Gives the columns of a table their parts one after another, starting with the dates.

    ``taken`` has the column of each part so far, and ``report_date`` one that was guessed to be ``as_of``.
    """

    def __init__(self, table: InputTable) -> None:
        super().__init__(table.sheet, table.stated, table.only, table.memo)
        self.taken: dict[str, str] = {}
        self.wide_by: str | None = None
        self.wide: dict[str, Hashable] = {}
        self.delay_days = 1
        self.report_date: str | None = None
        self._dated: set[str] = set()  # the columns that have been read as dates

    @property
    def free(self) -> list[str]:
        return [name for name in super().free if name not in self.wide and name not in self.taken.values()]

    @property
    def dates(self) -> pd.Series | None:
        return self._dates_in(name) if (name := self.taken.get("date", "")) in self._dated else None

    def take(self, part: str, candidates: Sequence[str]) -> str | None:
        """Give the part to the stated column, or else to the first candidate."""
        if column := self.stated.get(part) or next(iter(candidates), None):
            if part == "date" and read_date(column, serials=False):
                raise HubcoreError(
                    f"{self.sheet.name}: has no header: its first row holds the date {column!r}. "
                    "Add a row of column names, such as date,location,value."
                )
            self.taken[part] = column
        return column

    def require(self, part: str, candidates: Sequence[str]) -> str:
        """Give the part to the stated column, or else to the only candidate."""
        if part not in self.stated and len(candidates) != 1:
            raise self.which_column(part, candidates)
        return str(self.take(part, candidates))

    def which_column(self, part: str, candidates: Sequence[str], *other_fixes: str) -> HubcoreError:
        if candidates:
            shown = [repr(name) if "," in name else name for name in candidates]
            problem = f"{'any of ' * (len(shown) > 1)}{listing(shown, 12)} could be the {part}"
            example = f", as in --column {shlex.quote(f'{part}={candidates[0]}')}"
        else:
            problem = f"none of its columns ({listing(self.names)}) looks like the {part}"
            example = ""
        fix = f"Name the column with --column {part}=NAME{example}."
        return HubcoreError(" ".join([f"{self.sheet.name}: {problem}.", fix, *other_fixes]))

    def codes(self, column: str) -> np.ndarray:
        """Number the distinct cells of a column. Two spellings or times of one date get the same number."""
        if column not in self._dated:
            return super().codes(column)
        return self.remember(("date codes", column), lambda: pd.factorize(self._dates_in(column))[0] + 1)

    def go_on_with(self, table: InputTable) -> None:
        self.sheet, self.only, self.memo = table.sheet, table.only, table.memo

    def has_reports(self) -> bool:
        return bool({"as_of", "delay"} & self.taken.keys())

    def _dates_in(self, column: str) -> pd.Series:
        return read_dates(self, column, self.taken.get("year") if column == self.taken.get("date") else None)

    def take_dates(self, *, report_dates: bool) -> None:
        """Find the dates of an export, and its versions, report dates or delays."""
        self.take("as_of", [name for name in self.named(USUAL_NAMES["as_of"]) if holds_dates(self, name)])
        named = self.named(USUAL_NAMES["date"])
        usual = [name for name in named if holds_dates(self, name)][:1]
        if "date" not in self.stated and (dated := self._dates_in_header()):
            # Beside a column of dates, dates in the header are those of the reports.
            of_events = usual or [n for n in self._dated_columns() if headings.is_event(n)]
            self.wide_by, self.wide = "as_of" if of_events and not self.has_reports() else "date", dated
            if self.wide_by == "date":
                return
        candidates = usual or self._of_the_observations(self._dated_columns()) or self._week_columns()
        column = self.require("date", self._of_events(candidates) or named[:1])
        self.go_on_with(without_total_rows(self, column))
        if holds_weeks(self, column) and not are_year_weeks(self.distinct(column), column):
            self._take_year(column)
        for name in filter(None, (column, self.taken.get("as_of"))):
            self._dates_in(name)
            self._dated.add(name)
        if not self.has_reports() and not self.wide:
            self._take_triangle()
        if report_dates and not self.has_reports() and not self.wide:
            self._take_report_date(column)

    def take_dates_of_hub(self, asked: Collection[str], usual_name: str | None) -> None:
        """Find the date and the version in a hub's own file, whose columns have their types."""
        types = {name: self.sheet.table[name].type for name in self.free}
        dated = [
            name for name, kind in types.items() if pa.types.is_date(kind) or pa.types.is_timestamp(kind)
        ]
        versions = list(filter(headings.is_version, dated))[: len(dated) - 1] or [
            name
            for name, date in itertools.permutations(dated, 2)
            # Dates within a week of another may be its days beside its start.
            if self._reports_on(name, date, most_early=0.01, least_repeated=0.1, least_delay=7)
        ]

        def fit(name: str) -> tuple[int, bool, int, pd.Timestamp]:
            days = self._dates_in(name).dropna().drop_duplicates()  # of a week's two ends, the later wins
            return days.astype(str).isin(asked).sum(), name == usual_name, len(days), days.max()

        others = [name for name in dated if name not in versions] or dated[1:]
        if self.take("date", sorted(others, key=fit, reverse=True)):
            self.take("as_of", [name for name in versions if name in self.free])

    def _dates_in_header(self) -> dict[str, Hashable]:
        """Return the date of each column of a table that is wide by date; empty for any other table."""
        # Above a table with a column of dates, 36061 is a county's code and not a spreadsheet's day number.
        serials = not (
            self.named(USUAL_NAMES["date"])
            or self.free_of_type("Date")
            or any(holds_weeks(self, name) for name in self.free if not name[0].isdigit())
        )
        dated = {
            name: name for name in self.free if read_date(name, serials=serials)
        } or self._after_a_prefix()
        weeks = {name: week for name in self.free if (week := read_year_and_week(name))}
        if len(dated) > 1:
            days = dict(zip(dated, parse_dates(list(dated.values()), "the header", self.sheet), strict=True))
        elif serials and len(weeks) > 1 and are_year_weeks(list(weeks)):
            days = week_ends(weeks, "", self.sheet)
        else:
            return {}
        return {name: pd.Timestamp(day).as_unit("ns") for name, day in days.items()}

    def _after_a_prefix(self) -> dict[str, str]:
        """Return the dates in headings that start alike, such as as_of_2025-01-04 or R's X2025.01.04."""
        parts = {name: re.split(r"(?=\d)", name, maxsplit=1) for name in self.free}
        dated = {name: texts for name, texts in parts.items() if read_date(texts[-1], serials=False)}
        is_one_family = len({texts[0] for texts in dated.values()}) == 1
        return {name: texts[-1] for name, texts in dated.items() if is_one_family}

    def _dated_columns(self) -> list[str]:
        """The columns of dates. Numbers such as 20250104 or 45661 count under a heading with "date"."""
        return [
            name
            for name in self.free
            if self.type_of(name) == "Date"
            or (words(name) & {"date", "ending"} and mostly(read_date, self.distinct(name)))
        ]

    def _of_the_observations(self, columns: list[str]) -> list[str]:
        """Drop the columns of birthdays and of the export's day. Of a week's two ends, keep the last."""
        columns = [name for name in columns if not words(name) & headings.NOT_OF_AN_EVENT]
        varying = [name for name in columns if len(self.distinct(name)) > 1]
        if not varying and any(len(self.distinct(name)) > 1 for name in self._week_columns()):
            return []
        columns = varying or columns
        columns = [name for name in columns if "discharge" not in words(name)] or columns
        if len(columns) == 2:
            first, second = map(self._readable_dates, columns)
            for column, days in zip(columns, (first - second, second - first), strict=True):
                if (days.dropna() == pd.Timedelta(days=6)).all():
                    return [column]
        return columns

    def _readable_dates(self, column: str) -> pd.Series:
        """Return the dates of a column that may still have rows of totals, or another label."""
        if are_year_weeks(self.distinct(column), column):
            return self._dates_in(column)
        texts = [text for text in self.distinct(column) if read_date(text)]
        if len(texts) == len(self.distinct(column)):
            return self._dates_in(column)
        dates = pd.Series(pd.to_datetime(parse_dates(texts, column, self.sheet)), texts)
        return pd.to_datetime(self.values(column, "character").map(dates[dates.between("1850", "2140")]))

    def _week_columns(self) -> list[str]:
        """The columns of numbered weeks. One with the year too is preferred, and then one that says MMWR."""
        columns = [name for name in self.free if headings.is_calendar(name) and holds_weeks(self, name)]
        columns = columns or [name for name in self.free_of_type("character") if holds_weeks(self, name)]
        columns = [name for name in columns if are_year_weeks(self.distinct(name), name)] or columns
        return [name for name in columns if "mmwr" in name.lower()][:1] or columns

    def _take_year(self, week_column: str) -> None:
        candidates = [
            name
            for name in self.free
            if words(name) & (headings.YEAR | headings.SEASON) and mostly(read_years, self.distinct(name))
        ]
        # The year that goes with "MMWR week" is "MMWR year", before a calendar year, before a season.
        candidates.sort(
            key=lambda name: (not words(name) & headings.YEAR, not words(name) & words(week_column))
        )
        if not self.take("year", candidates):
            raise HubcoreError(
                f"{self.sheet.name}: {week_column} holds week numbers, and no column looks like their year. "
                "Add one, or name it with --column year=NAME."
            )

    def _of_events(self, columns: list[str]) -> list[str]:
        """Prefer the dates of an onset, a test or the like, if the other columns date reports."""
        events = [name for name in columns if not headings.is_report(name)]
        if len(columns) < 2 or not all(map(headings.is_event, events)):
            return columns
        return _best_partners(self.taken.get("as_of", ""), events) or columns

    def _take_report_date(self, date: str) -> None:
        """Take the column that says when each row was reported: a later date, or a delay."""
        reports = [
            name
            for name in self.free
            if (headings.is_report(name) or headings.is_version(name))
            and (name in self._dated_columns() or are_year_weeks(self.distinct(name), name))
            and self._reports_on(name, date, most_early=0.1, least_repeated=0, least_delay=1)
        ]
        delays = list(filter(headings.is_delay, self.free_of_type("double")))
        if reports:
            self.report_date = self.require("as_of", _best_partners(date, reports))
            self._dated.add(self.report_date)
        elif delays and (lengths := self._whole_delays(delays[0])):
            if headings.is_report(date) and not headings.is_event(date) and "date" not in self.stated:
                raise HubcoreError(
                    f"{self.sheet.name}: {delays[0]} counts from the date of the event, but {date} seems to "
                    f"be that of the report. Add a column with the event's date, or if {date} has it, give "
                    f"--column {shlex.quote(f'date={date}')}."
                )
            self.report_date = self.take("delay", delays)
            self.delay_days = self._unit(words(delays[0]), lengths)

    def _whole_delays(self, column: str) -> list[int]:
        """Return a column's distinct numbers if all could be delays. Reading it names any other cell."""
        numbers = pd.to_numeric(pd.Series(self.distinct(column)), errors="coerce").dropna()
        return numbers.astype(int).tolist() if ((numbers % 1 == 0) & (numbers.abs() < 1000)).all() else []

    def _reports_on(
        self, name: str, date: str, most_early: float, least_repeated: float, least_delay: int
    ) -> bool:
        """Tell whether a column could date the reports: they follow the date, and some dates have several."""
        days, reported = self._dates_in(date), self._readable_dates(name)
        delays = pd.Series(reported.to_numpy() - days.to_numpy()).dt.days.dropna()
        if 2 * len(delays) < days.count() or not delays.max() >= least_delay:
            return False
        # A week that is dated by its last day is reported on before it ends.
        is_early = delays < (-6 if step_days(days) == 7 and delays.max() > 6 else 0)
        keys = [days.to_numpy(), *(self.codes(place) for place in filter(None, [self.taken.get("location")]))]
        spans = reported.groupby(keys).agg(["min", "max"])
        return bool(is_early.mean() < most_early and (spans["min"] < spans["max"]).mean() > least_repeated)

    def _take_triangle(self) -> None:
        """Take the columns of a reporting triangle, such as d0, d1, d2 or value_0w to value_>4w."""
        families: dict[frozenset[str], dict[str, int]] = {}
        for name in self.free:
            if found := _NUMBERED_HEADING.fullmatch(re.sub(r"(?i)^same(?=.?(day|week))", "0", name)):
                said = words(f"{found[1]} {found[3].replace('plus', '')}") - _OR_LONGER
                stem = frozenset(
                    word.removesuffix("s") if word in headings.DELAY_UNITS else word for word in said
                )
                is_beyond = (">" in name and ">=" not in name) or "gt" in stem
                families.setdefault(stem - {"gt"}, {})[name] = int(found[2]) + is_beyond
        for stem, family in families.items():
            names = sorted(family, key=family.__getitem__)
            delays = [family[name] for name in names]
            steps = {later - earlier for earlier, later in itertools.pairwise(delays)}
            if "value" in self.stated or self.sheet.dialect.layout == "wide" or steps not in ({1}, {7}):
                continue
            days = self._dates_in(self.taken["date"])
            ends = pd.Series([days[self.sheet.table[n].is_valid().to_numpy()].max() for n in names]).dropna()
            drops = -ends.diff().dt.days.dropna()
            # Each longer delay ends a step earlier, as its reports are still to come.
            is_staircase = (
                len(drops) > 1 and drops.nunique() == 1 and drops.iloc[0] in (1, 7) and delays[0] <= 1
            )
            is_counted = delays[0] == 0 and (stem & headings.DELAY_UNITS or self._ends_in_zeros(names, days))
            if is_staircase or stem & headings.DELAY or is_counted:
                self.wide_by, self.wide = "delay", dict(family)
                self.delay_days = (
                    max(int(drops.iloc[0]) // min(steps), 1) if is_staircase else self._unit(stem, delays)
                )
                return

    def _ends_in_zeros(self, names: Sequence[str], days: pd.Series) -> bool:
        """Whether the columns hold 0 just where a triangle's reports are still to come, and little else."""
        if len(names) < 3 or any(self.type_of(name) != "double" for name in names):
            return False
        is_zero = np.column_stack([self.values(name, "character").isin(["0", "0.0"]) for name in names])
        to_come = np.arange(len(names)) >= days.rank(method="dense", ascending=False).to_numpy()[:, None]
        return bool(is_zero[to_come].all() and is_zero[~to_come].mean() < 0.5)

    def _unit(self, heading: frozenset[str], delays: Sequence[int]) -> int:
        """Return the days in a unit of delay: as the heading says, or else the step of the dates."""
        if heading & (headings.DELAY_UNITS - headings.DAY):
            return 7
        in_days = heading & {"day", "days"} or not any(delay % 7 for delay in delays)
        return 1 if in_days else step_days(self._dates_in(self.taken["date"])) or 1


def _best_partners(heading: str, others: list[str]) -> list[str]:
    """Return the headings that share most words with this one, as dx_report_date does with dx_date."""
    shared = [len(words(heading) & words(other) - {"date", "of"}) for other in others]
    return [other for other, count in zip(others, shared, strict=True) if count == max(shared)]
