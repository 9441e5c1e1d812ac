"""Read the two layouts of outside forecasts into one."""

import re

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.tasks import OUTPUT_COLUMNS
from hubcore.observations.guessing import Recogniser
from hubcore.observations.headings import USUAL_NAMES
from hubcore.observations.input_table import ColumnPicker, InputTable
from hubcore.tables.sheet import name_key

DATE_IN_NAME = re.compile(r"\d{4}-\d{2}-\d{2}")
_LEGACY_COLUMNS = ("forecast_date", "target", "target_end_date", "location", "type", "quantile", "value")
_LEGACY_TARGET = re.compile(r"-?\d+ (?P<unit>day|wk) ahead (?P<quantity>.+)", re.I)
_LEVEL = re.compile(r"(?:quantile|percentile|[qpx])?[ _.]?(\d+(?:[._,]\d+)?)(?:th)? ?%?", re.I | re.A)


def holds_forecasts(source: InputTable, recognise: Recogniser) -> bool:
    """Whether the columns are those of a forecast. Whole numbers above them may be locations instead."""
    if _is_legacy(source) or len(source.named(OUTPUT_COLUMNS)) == len(OUTPUT_COLUMNS):
        return True
    numbers = _numbers_in_headings(source)
    is_triangle = sorted(numbers.values()) == list(range(len(numbers)))  # of reports after 0, 1, 2 weeks
    if len(numbers) < 2 or max(numbers.values()) > 100 or is_triangle:
        return False
    if "value" in source.stated or source.named(USUAL_NAMES["value"]):
        return False
    return any(0 < number < 1 for number in numbers.values()) or not recognise(list(numbers))


def is_hubverse(source: InputTable) -> bool:
    return bool(source.column_named("output_type"))


def _is_legacy(source: InputTable) -> bool:
    return len(source.named(["forecast_date", "target", "type", "quantile"])) == 4


def _numbers_in_headings(source: InputTable) -> dict[str, float]:
    found = ((name, _LEVEL.fullmatch(name)) for name in source.free)
    return {name: float(re.sub("[_,]", ".", level_match[1])) for name, level_match in found if level_match}


def read_forecast_rows(source: ColumnPicker, location_name: str | None) -> pd.DataFrame:
    """Columns: type, level, value, date or horizon; perhaps location, forecast_date, unit and quantity."""
    rows = _legacy(source) if _is_legacy(source) else _wide(source, location_name)
    source.refuse_blanks(rows, [name for name in rows if name != "level"])
    return rows.reset_index(drop=True)


def _legacy(source: ColumnPicker) -> pd.DataFrame:
    sheet = source.sheet
    names = {part: source.require(part, source.named([part])) for part in _LEGACY_COLUMNS}
    sheet.note("It is in the COVID-19 Forecast Hub's format; a point forecast counts as a median.")
    parts = {}
    for text in source.distinct(names["target"]):
        if not (found := _LEGACY_TARGET.fullmatch(text)):
            raise sheet.bad_cell(names["target"], text, "is not like `1 wk ahead inc death`. Correct it.")
        parts[text] = found
    for text in source.distinct(names["type"]):
        if text.lower() not in ("point", "quantile"):
            raise sheet.bad_cell(names["type"], text, "is neither point nor quantile. Correct it.")
    targets = source.values(names["target"], "character")
    types = source.values(names["type"], "character").str.lower().replace("point", "median")
    rows = pd.DataFrame(
        {
            "forecast_date": source.values(names["forecast_date"], "Date"),
            "date": source.values(names["target_end_date"], "Date"),
            "location": source.values(names["location"], "character"),
            **{
                key: targets.map({t: part[key].lower() for t, part in parts.items()})
                for key in ("unit", "quantity")
            },
            "type": types,
            "level": source.values(names["quantile"], "double").where(types == "quantile"),
            "value": source.values(names["value"], "double"),
        }
    )
    source.refuse_blanks(rows[types == "quantile"], ["level"])
    return rows


def _wide(source: ColumnPicker, location_name: str | None) -> pd.DataFrame:
    sheet, levels = source.sheet, _levels(source)
    outputs = {name: ("quantile", level) for name, level in levels.items()}
    outputs |= {
        name: (name_key(name), float("nan"))
        for name in source.named(["mean", "median"])
        if name not in levels
    }
    fixed = {}
    if name := source.take("forecast_date", source.named(["reference_date", "forecast_date", "origin_date"])):
        fixed["forecast_date"] = source.values(name, "Date")
    if name := source.take("location", source.named([location_name, *USUAL_NAMES["location"]])):
        fixed["location"] = source.values(name, "character")
    if name := source.take("target", source.named(["target"])):
        texts = source.values(name, "character")
        parts = texts.str.lower().str.extract(_LEGACY_TARGET.pattern)
        fixed |= {"unit": parts["unit"].fillna(""), "quantity": parts["quantity"].fillna(texts)}
    dates = source.named(USUAL_NAMES["date"])[:1] or source.free_of_type("Date")
    if (
        not dates
        and "date" not in source.stated
        and (name := source.take("horizon", source.named(["horizon"])))
    ):
        fixed["horizon"] = source.values(name, "integer").clip(-10_000, 10_000)
    else:
        fixed["date"] = source.values(source.require("date", dates), "Date")
    rows = pd.concat(
        pd.DataFrame(fixed | {"type": type_name, "level": level, "value": source.values(name, "double")})
        for name, (type_name, level) in outputs.items()
    )
    sheet.note(
        f"It has a column for each quantile: {listing((f'{n} → {p:g}' for n, p in levels.items()), 3)}."
    )
    sheet.table = sheet.table.drop_columns(list(outputs))
    source.note_columns(source.taken)
    if empty := rows["value"].isna().sum():
        sheet.note(f"Left out {empty:,} empty cell(s).")
    return rows.dropna(subset="value").sort_values("level", kind="stable").sort_index(kind="stable")


def _levels(source: ColumnPicker) -> dict[str, float]:
    """The level of each column that is named by one, as a share (q0.025) or a percentage (2.5%, p10)."""
    numbers = _numbers_in_headings(source)
    if not numbers:
        raise HubcoreError(
            f"{source.sheet.name}: is not in the COVID-19 Forecast Hub's format, and none of its columns "
            f"({listing(source.free)}) names a quantile. Name them like 0.025, q0.025 or 2.5%."
        )
    percent = max(numbers.values()) > 1 or any(name.endswith("%") for name in numbers)
    for name, number in numbers.items():
        # q025 is 2.5% to some and 25% to others.
        if number > 100 or re.fullmatch(r"\D*0\d{2,}\D*", name):
            raise HubcoreError(
                f"{source.sheet.name}: the level of {name!r} is unclear. Name it like 0.025 or 2.5%."
            )
    levels = {name: round(number / 100 if percent else number, 10) for name, number in numbers.items()}
    if 0.5 not in levels.values():
        levels |= dict.fromkeys(source.named(["median"]), 0.5)
    return levels
