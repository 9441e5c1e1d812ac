"""Guess the layout of a table of observations, from its headings, its cells and what a hub lists.

What is certain is noted, what is likely draws a warning, and what is open becomes a question.
"""

import re
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.numerics.grouping import group_by_appearance
from hubcore.observations import headings
from hubcore.observations.date_guessing import DateGuesser
from hubcore.observations.headings import USUAL_NAMES, words
from hubcore.observations.input_table import InputTable, Questions, mostly
from hubcore.observations.layout import Counts, TableLayout
from hubcore.observations.margins import tidied
from hubcore.tables.cells import read_measure
from hubcore.tables.sheet import name_key

Recogniser = Callable[[Sequence[str]], Mapping[str, str]]  # the hub's code for each text that has one
FEW_REPEATS = 0.1  # a smaller share of repeated rows is a slip, not a breakdown by age or the like
COUNT_THE_ROWS = "If each row is one event, count the rows with --layout line-list."
_HEADLINE_WORDS = frozenset({"admissions", "hospitalizations", "cases", "deaths", "visits"})
_IDENTIFIER = re.compile(r"id|(record|patient|serial)(number|num|no|nr)?")
_STATED_COUNTS: dict[str | None, Counts] = {"increments": "increments", "totals": "totals"}


@dataclass(frozen=True)
class Hints:
    """What is known besides the table. Without a hub, little is.

    Attributes
    ----------
    value_names, location_name, date_name
        Headings to prefer to the usual ones.
    keys
        Headings of further columns that tell series apart, such as ``target``.
    locations, task_ids
        Recognise the hub's locations, and the values of each task id that may be under another heading.
    report_dates
        Whether a second date may be taken for the date of the report.
    hub_file
        Whether the table is one of the hub's own files. Only its dates, locations and task ids are then
        guessed, and only from the hub's codes and ``dates``, since each column of numbers may be a target.
    dates
        The dates that the hub asks for, as text.
    path_location
        The location that the file's path names.
    """

    value_names: Sequence[str | None] = ()
    location_name: str | None = None
    date_name: str | None = None
    keys: Sequence[str] = ()
    locations: Recogniser | None = None
    task_ids: Mapping[str, Recogniser] = field(default_factory=dict)
    report_dates: bool = True
    hub_file: bool = False
    dates: Collection[str] = ()
    path_location: Callable[[], str | None] = lambda: None


def guess_layout(table: InputTable, hints: Hints) -> tuple[InputTable, TableLayout]:
    """Return the table without its footnotes and totals, and which of its columns is what.

    ``table.stated`` overrules any guess. One error holds all the questions that are left open.
    """
    guesser = _Guesser(table if hints.hub_file else tidied(table), hints)
    layout = guesser.of_hub_file() if hints.hub_file else guesser.of_export()
    guesser.questions.ask()
    if guesser.has_idle_report_date():
        return guess_layout(table, replace(hints, report_dates=False))
    return InputTable(guesser.sheet, table.stated, guesser.only, guesser.memo), layout


def splitting_column(names: Sequence[str], repeats_with: Callable[[str], float], now: float) -> str | None:
    """Return the column that best tells repeated rows apart, one that is headed like a breakdown first."""
    for tier in (True, False):
        shares = {n: repeats_with(n) for n in names if bool(words(n) & headings.STRATUM) == tier}
        if shares and min(shares.values()) < now:
            return min(shares, key=shares.__getitem__)
    return None


class _Guesser(DateGuesser):
    def __init__(self, table: InputTable, hints: Hints) -> None:
        super().__init__(table)
        self.hints, self.questions = hints, Questions()

    def of_export(self) -> TableLayout:
        for key in self.hints.keys:
            self.take(key, self.named([key]))
        with self.questions.collecting():
            self.take_dates(report_dates=self.hints.report_dates)
        labels_are_known = False
        with self.questions.collecting():
            self.take_location()
            labels_are_known = "date" in self.taken
        counts = _STATED_COUNTS.get(self.sheet.dialect.layout)
        if self.wide:
            self.take_one_stratum()
        elif self.is_line_list():
            counts = "events"
        else:
            self.take_values(labels_are_known)
        return TableLayout(self.taken, self.wide_by, self.wide, None, self.only, (), counts, self.delay_days)

    def of_hub_file(self) -> TableLayout:
        hints, in_path = self.hints, None
        texts = [name for name in self.names if self.sheet.table[name].type == pa.string()]
        integers = [name for name in self.names if pa.types.is_integer(self.sheet.table[name].type)]
        if not self.take("location", self.by_known_codes([*texts, *integers], integers)) and hints.locations:
            if len(places := hints.locations(self.names)) > 1:
                self.wide_by, self.wide = "location", {name: name for name in places}
            else:
                in_path = hints.path_location()
        self.take_dates_of_hub(hints.dates, hints.date_name)
        for task_id, recognise in hints.task_ids.items():
            free = [name for name in texts if name in self.free and task_id not in self.names]
            self.take(task_id, [n for n in free[::-1] if len(set(recognise(self.distinct(n)).values())) > 1])
        return TableLayout(self.taken, self.wide_by, self.wide, in_path)

    def has_idle_report_date(self) -> bool:
        """Whether a guessed report date tells no rows apart, as when each place reports on its own day."""
        return self.report_date is not None and not self.is_line_list() and not self.repeats(versions=False)

    def repeats(self, columns: Sequence[str] = (), *, versions: bool = True) -> float:
        """The share of rows that equal an earlier one in the parts taken so far, and in these columns."""
        skipped = ("value",) if versions else ("value", "as_of", "delay")
        names = (*(name for part, name in self.taken.items() if part not in skipped), *columns)

        def find() -> float:
            return 1 - len(group_by_appearance(map(self.codes, names), len(self.index))[1]) / len(self.index)

        return self.remember(("repeats", names), find)

    # Locations

    def take_location(self) -> None:
        measured, repeated = self.measured_columns(), self.repeats()
        named = self.named([self.hints.location_name, *USUAL_NAMES["location"]])
        # With a row for each date, numbers under "State" are the state's own counts.
        named = [n for n in named if repeated or n not in measured or len(self.distinct(n)) < 3]
        texts = [
            name
            for name in self.free_of_type("character")
            if name not in (*measured, *named) and not headings.is_calendar(name)
        ]
        numbers = self.free_of_type("double")
        if "location" in self.stated:
            self.take("location", [])
        elif self.hints.locations:
            self.take("location", self.by_known_codes([*named, *texts]) or named or self.places_among(texts))
        elif named and self.is_line_list():
            self.take("location", self.finest_first(named))
        elif found := named + self.places_among(texts + [name for name in numbers if "fips" in words(name)]):
            self.take("location", self.finest_first(found))
        elif not self.is_line_list():
            codes = [name for name in numbers if "code" in words(name) or headings.is_postal(name)]
            unexplained = [
                n for n in texts + codes if not words(n) & headings.STRATUM and not headings.is_calendar(n)
            ]
            if varied := list(filter(self.splits_dates, unexplained)):
                self.require("location", varied)

    def by_known_codes(self, columns: Sequence[str], numbers: Collection[str] = ()) -> list[str]:
        """The columns with some of the hub's locations, best first. Of ``numbers``, nearly all must be."""
        fits = {}
        for name in columns:
            codes = self.hints.locations(self.distinct(name)) if self.hints.locations else {}
            found = len(set(codes.values()))
            if found and (name not in numbers or found >= 0.8 * len(self.distinct(name))):
                fits[name] = (found, sum(text == code for text, code in codes.items()))
        most = max(fits.values(), default=(0, 0))[0]
        usual = [name for name in fits if name == self.hints.location_name and 2 * fits[name][0] >= most]
        return usual or sorted(fits, key=fits.__getitem__, reverse=True)

    def finest_first(self, columns: Sequence[str]) -> list[str]:
        """Sort by the number of places: of a state and a county, the county is the location."""
        return sorted(columns, key=lambda name: -len(self.distinct(name)))

    def places_among(self, columns: Sequence[str]) -> list[str]:
        return [
            name
            for name in columns
            if words(name) & headings.PLACE
            and not words(name) & (headings.STRATUM | headings.QUANTITY)
            and (len(self.distinct(name)) == 1 or self.splits_dates(name) or self.is_line_list())
        ]

    def splits_dates(self, column: str) -> bool:
        """Whether its values share dates, as places do. Those of a season or a status follow one another."""
        return self.repeats([column]) < self.repeats() * (1 - FEW_REPEATS)

    # Line lists

    def is_line_list(self) -> bool:
        """Tell whether each row is one event: the user says so, or rows describe people and hold no count."""
        if self.sheet.dialect.layout or "value" in self.stated:
            return self.sheet.dialect.layout == "line-list"
        counts = {*self.possible_counts(), *self.named(USUAL_NAMES["value"])}
        if counts and not self.wide and all(self.distinct(name) == ["1"] for name in counts):
            return self.repeats() > 0  # a column of ones, made to be summed in a pivot table
        if self.wide or counts:
            return False
        others = [name for name in self.free if self.type_of(name) != "Date"]
        is_of_cases = self.has_people() or any(map(self.numbers_the_rows, others)) or not others
        return (is_of_cases or self.has_reports()) and self.repeats(versions=False) > 0

    def may_be_line_list(self) -> bool:
        """Whether its numbers may describe people: beside an age or a sex, "Length of stay" is no count."""
        counts = self.possible_counts()
        if self.has_reports() and self.repeats() > FEW_REPEATS and not self.breakdowns():
            return self.sheet.dialect.layout != "increments"
        if any(words(name) & (headings.QUANTITY | headings.COUNT | headings.NEWLY) for name in counts):
            return False
        if self.has_people():
            return True
        return len(counts) == 1 and self.looks_like_identifier(counts[0])

    def looks_like_identifier(self, column: str) -> bool:
        """Tell whether a column names the rows.

        It is headed so and never repeats, or has long numbers of one length in rows that are not one a date.
        """
        texts = self.distinct(column)
        if _IDENTIFIER.fullmatch(name_key(column)) and len(texts) == len(self.index):
            return True
        if not all(map(str.isdigit, texts)) or len({*map(len, texts)}) > 1 or len(texts[0]) < 4:
            return False
        if "date" not in self.taken or self.dates is None:
            return False
        gaps = self.dates.dropna().drop_duplicates().sort_values().diff().dt.days.dropna()
        is_irregular = len(gaps) > 5 and not any((gaps == step).mean() >= 0.75 for step in (1, 7))
        return is_irregular or (self.repeats() > FEW_REPEATS and not self.breakdowns())

    def possible_counts(self) -> list[str]:
        """Return the columns of numbers, but not those with 0 and 1 for a person's no and yes."""
        columns, has_people = self.measured_columns(), self.has_people()
        return [
            n
            for n in columns
            if not has_people or words(n) & headings.COUNT or {*self.distinct(n)} - {"0", "1"}
        ]

    def has_people(self) -> bool:
        personal = (name for name in self.free if headings.is_personal(name) or headings.is_postal(name))
        return any(len(self.distinct(name)) > 1 for name in personal)

    # Values

    def measured_columns(self) -> list[str]:
        """Return the free columns that could be observations: numbers, percentages and suppressed cells."""
        return [
            name
            for name in self.free
            if not headings.is_never_observed(name)
            and (
                self.type_of(name) == "double"
                or (self.type_of(name) == "character" and self.has_measures(name))
            )
            and not self.numbers_the_rows(name)
        ]

    def has_measures(self, column: str) -> bool:
        texts = self.distinct(column)
        if words(column) & headings.STRATUM and not words(column) & headings.QUANTITY:
            return False
        return mostly(read_measure, texts) and not any(re.fullmatch(r"0\d+", text) for text in texts)

    def numbers_the_rows(self, column: str) -> bool:
        """Tell whether the column runs 1, 2, 3, or gives each row of a long table a number of its own.

        Its heading alone does not tell: Day is a county too, and ID a state.
        """
        if name_key(column) not in ("day", "id", "objectid", "rowid", "no", "row", "caseno", "caseid", ""):
            return False
        numbers = self.numbers(column)
        consecutive = (numbers.diff().abs() == 1).mean() > 0.6
        return len(numbers) > 2 and bool(consecutive or (numbers.is_unique and self.repeats() > 0))

    def numbers(self, column: str) -> pd.Series:
        """Return the cells that are plainly numbers, as evidence. The reader is stricter."""
        texts = self.distinct(column)

        def read() -> pd.Series:
            plain = (re.sub(r",(?=\d{3}\b)|[%*]", "", text).replace(",", ".") for text in texts)
            numbers = pd.to_numeric(pd.Series(list(plain), texts, dtype=object), errors="coerce")
            return self.values(column, "character").map(numbers).astype(float)

        return self.remember(("numbers", column), read)

    def take_values(self, labels_are_known: bool) -> None:
        named = self.named([*self.hints.value_names, *USUAL_NAMES["value"]])[:1]
        is_long = named or "location" in self.taken or "value" in self.stated
        if places := [] if is_long else self.location_columns():
            self.wide_by, self.wide = "location", {name: name for name in places}
        else:
            with self.questions.collecting():
                self.take_value(named)
        if labels_are_known and ("value" in self.taken or not self.may_be_line_list()):
            self.take_one_stratum()

    def location_columns(self) -> list[str]:
        """Return the columns of a table that is wide by location; empty for any other table."""
        measured, recognise = self.measured_columns(), self.hints.locations
        parts = [name for name in measured if not headings.is_total(name)]
        if recognise and (known := recognise(self.free)):
            # A location's column counts even if it is empty or mistyped, so that it is never lost unseen.
            unknown = [name for name in parts if not words(name) & headings.QUANTITY]
            return [name for name in self.free if name in known or name in unknown]
        if self.sheet.dialect.layout == "wide":
            return measured
        # "Adams cases" and "Baker cases" are places, but "Cases" and "Deaths" are not.
        one_quantity = len({words(name) & headings.QUANTITY for name in parts}) == 1
        is_wide = not recognise and len(parts) > 1 and one_quantity and self.repeats() < 1 / 3
        return measured if is_wide else []

    def take_value(self, named: Sequence[str]) -> None:
        candidates = list(named) or self.measured_columns()
        personal = not named and self.may_be_line_list()
        if "value" in self.stated or (len(candidates) == 1 and not personal):
            self.take("value", candidates)
            return
        # Among an export's hundreds of columns, the short headings of headline counts are the likely ones.
        if len(candidates) > 4:
            candidates.sort(key=lambda name: (-len(words(name) & _HEADLINE_WORDS), len(name)))
        fixes = []
        if len(candidates) > 1 and "location" not in self.taken and self.repeats() < 1 / 3:
            fixes.append("If each column is a location, give --layout wide.")
        if not candidates or personal:
            fixes.append(COUNT_THE_ROWS)
        raise self.which_column("value", candidates, *fixes)

    # Breakdowns

    def breakdowns(self) -> list[str]:
        """Return the columns that tell repeated rows apart, as an age group does."""
        measured = self.measured_columns()
        others = [name for name in self.free if name not in measured and not headings.is_calendar(name)]
        found: list[str] = []
        while (repeated := self.repeats(found)) >= FEW_REPEATS and (
            name := splitting_column(others, lambda name: self.repeats([*found, name]), repeated)
        ):
            found.append(name)
        return found

    def take_one_stratum(self) -> None:
        """Keep the rows for all groups together if rows are broken down further, as by age; or else ask."""
        while breakdowns := self.breakdowns():
            totals = ((name, self.total_of(name, breakdowns)) for name in breakdowns)
            name, total = next(((name, total) for name, total in totals if total), ("", None))
            if total is None:
                self.questions += map(self.which_stratum, breakdowns)
                return
            self.go_on_with(self.narrowed(name, [total]))

    def total_of(self, column: str, breakdowns: Sequence[str]) -> str | None:
        """Return the label of the rows for all groups together. The numbers must bear the label out."""
        labels = list(filter(headings.is_total, self.distinct(column)))
        measured = [self.taken["value"]] if "value" in self.taken else [*self.wide] or self.measured_columns()
        if len(labels) != 1 or not measured:
            return None
        names = {*self.taken.values(), *breakdowns} - {column, measured[0]}
        rows = group_by_appearance(map(self.codes, sorted(names)), len(self.index))[0]
        numbers = self.numbers(measured[0]).reset_index(drop=True)
        is_total = (self.values(column, "character") == labels[0]).to_numpy()
        total, others = numbers.where(is_total).groupby(rows).max(), numbers.mask(is_total).groupby(rows)
        # A count for all is at least that of each group. A rate for all lies among theirs.
        is_count = (numbers.dropna() % 1 == 0).all() and not words(measured[0]) & headings.RATE
        least = others.max() if is_count else others.min()
        return labels[0] if (total < least).sum() <= FEW_REPEATS * (total - least).count() else None

    def which_stratum(self, column: str) -> HubcoreError:
        values, location = self.distinct(column), self.taken.get("location")
        others = []
        if self.type_of(column) == "Date":
            others.append(
                f", or read it as the date of each report with --column {shlex.quote(f'as_of={column}')}"
            )
        elif location is None or self.lies_within(column, location):
            others.append(f", or keep each as a series with --column {shlex.quote(f'location={column}')}")
        or_count = f" {COUNT_THE_ROWS}" if headings.is_personal(column) else ""
        return HubcoreError(
            f"{self.sheet.name}: has a row for each {column} ({listing(values)}). Choose one, as in "
            f"--only {shlex.quote(f'{column}={values[0]}')}{''.join(others)}.{or_count}"
        )

    def lies_within(self, column: str, location: str) -> bool:
        """Tell whether each of its values belongs to one location, as a province does to its region."""
        return bool(pd.Series(self.codes(location)).groupby(self.codes(column)).nunique().max() == 1)
