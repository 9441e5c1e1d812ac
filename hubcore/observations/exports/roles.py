"""Find which columns hold the location and the value, and what else tells rows apart."""

import shlex
from collections.abc import Callable, Collection, Sequence

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.importing.source import USUAL_NAMES, Source, mostly
from hubcore.observations.exports import headings
from hubcore.tables.cells import read_measure
from hubcore.tables.sheet import name_key

Recogniser = Callable[[Sequence[str]], Collection[str]]  # those of some texts that name a location
_FEW_REPEATS = 0.1  # a smaller share of repeated rows is a slip, not a breakdown by age or the like
_COUNT_THE_ROWS = "If each row is one event, count the rows with --layout line-list."
_HEADLINE_WORDS = frozenset({"admissions", "hospitalizations", "cases", "deaths", "visits"})


def measured_columns(source: Source) -> list[str]:
    """The free columns that could be observations: numbers, percentages and suppressed cells."""
    numbers, texts = source.free_of_type("double"), source.free_of_type("character")
    return [
        name
        for name in source.free
        if (name in numbers or (name in texts and _holds_measures(source, name)))
        and not headings.is_never_observed(name)
        and not _numbers_the_rows(source, name)
    ]


def _holds_measures(source: Source, column: str) -> bool:
    texts = source.distinct(column)
    coded = any(len(text) > 1 and text.isdigit() and text[0] == "0" for text in texts)
    grouping = headings.words(column) & headings.STRATUM and not headings.words(column) & headings.QUANTITY
    return not coded and not grouping and mostly(read_measure, texts)


def _numbers_the_rows(source: Source, column: str) -> bool:
    """Whether the column runs 1, 2, 3, or gives each row of a long table a number of its own.

    Its heading alone does not tell: Day is a county too, and ID a state.
    """
    if name_key(column) not in ("day", "id", "objectid", "rowid", "no", "row", ""):
        return False
    numbers = pd.to_numeric(source.values(column, "character"), errors="coerce")
    consecutive = (numbers.diff().abs() == 1).mean() > 0.6
    return len(numbers) > 2 and bool(consecutive or (numbers.is_unique and repeats(source) > 0))


def labels(source: Source, columns: Sequence[str] = ()) -> pd.DataFrame:
    """What tells rows apart so far: the cells of the columns that play a part, and of some more."""
    names = [name for part, name in source.taken.items() if part not in ("value", "year")]
    return pd.DataFrame(
        {name: source.values(name, "character") for name in (*names, *columns)},
        index=source.sheet.row_numbers,
    )


def repeats(source: Source, columns: Sequence[str] = ()) -> float:
    """The share of rows whose labels an earlier row has."""
    found = labels(source, columns)
    return float(found.duplicated().mean()) if found.shape[1] else 1 - 1 / len(found)


def take_location(
    source: Source, own_name: str | None, recognise: Recogniser | None, busy: Collection[str]
) -> None:
    measured, repeated = measured_columns(source), repeats(source)
    named = source.named([own_name, *USUAL_NAMES["location"]])
    # With a row for each date, numbers under "State" are the state's own counts.
    named = [n for n in named if repeated or n not in measured or len(source.distinct(n)) < 3]
    texts = [
        name
        for name in source.free_of_type("character")
        if name not in (*busy, *measured, *named) and not headings.is_calendar(name)
    ]
    if "location" in source.stated:
        source.take("location", [])
    elif recognise:
        found = {name: len(recognise(source.distinct(name))) for name in (*named, *texts)}
        candidates = sorted((name for name in found if found[name]), key=lambda name: -found[name])
        source.take("location", candidates or named or _placelike(source, texts, repeated))
    elif named and is_line_list(source):
        source.take("location", _finest_first(source, named))
    elif candidates := [*named, *_placelike(source, [*texts, *_fips_columns(source)], repeated)]:
        source.take("location", _finest_first(source, candidates))
    elif not is_line_list(source):
        codes = [name for name in source.free_of_type("double") if "code" in headings.words(name)]
        unexplained = [
            name
            for name in (*texts, *codes)
            if not headings.words(name) & headings.STRATUM and not headings.is_calendar(name)
        ]
        if varied := [name for name in unexplained if _splits_dates(source, name, repeated)]:
            source.require("location", varied)


def _finest_first(source: Source, columns: Sequence[str]) -> list[str]:
    """Of a state and a county, the county is the location."""
    return sorted(columns, key=lambda name: -len(source.distinct(name)))


def _fips_columns(source: Source) -> list[str]:
    return [name for name in source.free_of_type("double") if "fips" in headings.words(name)]


def _placelike(source: Source, columns: Sequence[str], repeated: float) -> list[str]:
    return [
        name
        for name in columns
        if (found := headings.words(name)) & headings.PLACE
        and not found & (headings.STRATUM | headings.QUANTITY)
        and (len(source.distinct(name)) == 1 or _splits_dates(source, name, repeated) or is_line_list(source))
    ]


def _splits_dates(source: Source, column: str, repeated: float) -> bool:
    """Whether its values share dates, as places do. Those of a season or a status follow one another."""
    return repeats(source, [column]) < repeated * (1 - _FEW_REPEATS)


def is_line_list(source: Source) -> bool:
    """Whether each row is one event: the user says so, or rows describe people and hold no count."""
    if source.sheet.dialect.layout or "value" in source.stated:
        return source.sheet.dialect.layout == "line-list"
    if _possible_counts(source) or source.named(USUAL_NAMES["value"]):
        return False
    numbered = any(_numbers_the_rows(source, name) for name in source.free)
    return (_has_people(source) or numbered or not source.free) and repeats(source) > 0


def may_be_line_list(source: Source) -> bool:
    """Whether its numbers may describe people: beside an age or a sex, "Length of stay" is no count."""
    counting = headings.QUANTITY | headings.COUNT
    counts = [name for name in _possible_counts(source) if headings.words(name) & counting]
    return _has_people(source) and not counts


def _possible_counts(source: Source) -> list[str]:
    """The columns of numbers, but not a person's postal code, or 0 and 1 for no and yes."""
    columns = [name for name in measured_columns(source) if not headings.words(name) & headings.POSTAL]
    if not _has_people(source):
        return columns
    return [
        name
        for name in columns
        if headings.words(name) & headings.COUNT or {*source.distinct(name)} - {"0", "1"}
    ]


def _has_people(source: Source) -> bool:
    return any(headings.is_personal(name) and len(source.distinct(name)) > 1 for name in source.free)


def location_columns(source: Source, recognise: Recogniser | None) -> list[str]:
    """The columns of a table that is wide by location; empty for any other table."""
    measured = measured_columns(source)
    if recognise and (known := recognise(source.free)):
        # A location's column counts even if it is empty or mistyped, so that it is never lost unseen.
        unknown = [name for name in measured if not headings.is_total(name) and not _quantity(name)]
        return [name for name in source.free if name in known or name in unknown]
    if source.sheet.dialect.layout == "wide":
        return measured
    # "Adams cases" and "Baker cases" are places, but "Cases" and "Deaths" are not.
    parts = [name for name in measured if not headings.is_total(name)]
    one_quantity = len({_quantity(name) for name in parts}) == 1
    wide = not recognise and len(parts) > 1 and one_quantity and repeats(source) < 1 / 3
    return measured if wide else []


def _quantity(heading: str) -> frozenset[str]:
    return headings.words(heading) & headings.QUANTITY


def take_value(source: Source, named: Sequence[str]) -> None:
    candidates = list(named) or measured_columns(source)
    personal = not named and may_be_line_list(source)
    if "value" in source.stated or (len(candidates) == 1 and not personal):
        source.take("value", candidates)
        return
    # Among an export's hundreds of columns, the short headings of headline counts are the likely ones.
    if len(candidates) > 4:
        candidates.sort(key=lambda name: (-len(headings.words(name) & _HEADLINE_WORDS), len(name)))
    fixes = []
    if candidates and "location" not in source.taken and repeats(source) < 1 / 3:
        fixes.append("If each column is a location, give --layout wide.")
    if not candidates or personal:
        fixes.append(_COUNT_THE_ROWS)
    raise source.which_column("value", candidates, *fixes)


def take_one_stratum(source: Source, busy: Collection[str]) -> None:
    """Where rows are broken down further, as by age: take the rows for all together, or else ask."""
    measured = measured_columns(source)
    others = [
        name for name in source.free if name not in (*measured, *busy) and not headings.is_calendar(name)
    ]
    splitting: list[str] = []
    for name in sorted(others, key=lambda name: not headings.words(name) & headings.STRATUM):
        repeated = repeats(source, splitting)
        if repeated < _FEW_REPEATS:
            break
        if repeats(source, [*splitting, name]) == repeated:
            continue
        totals = [text for text in source.distinct(name) if headings.is_total(text)]
        if len(totals) == 1:
            source.keep_only(name, totals[0])
        else:
            splitting.append(name)
    for name in splitting:
        source.questions.append(_which_stratum(source, name))


def _which_stratum(source: Source, column: str) -> HubcoreError:
    values = source.distinct(column)
    as_location = (
        ""
        if "location" in source.taken and len(source.distinct(source.taken["location"])) > 1
        else f", or keep each as a series with --column {shlex.quote(f'location={column}')}"
    )
    or_count = f" {_COUNT_THE_ROWS}" if headings.is_personal(column) else ""
    return HubcoreError(
        f"{source.sheet.name}: has a row for each {column} ({listing(values)}). Choose one, as in "
        f"--only {shlex.quote(f'{column}={values[0]}')}{as_location}.{or_count}"
    )
