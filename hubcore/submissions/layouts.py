"""The one reader of forecast tables, in any layout. It needs no hub, and uses hubverse's column names."""

import datetime as dt
import re
import shlex
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hubcore.errors import HubcoreError, listing
from hubcore.submissions.forecast_files import round_in_name
from hubcore.submissions.forecast_rows import END, MADE, MODEL, PARTS, TYPE, UNIT, ForecastRows
from hubcore.submissions.table import ID, VALUE, Column, as_float, coded, column_of
from hubcore.tables.cells import MISSING_CODES
from hubcore.tables.sheet import Sheet, match_names, name_key
from hubcore.tables.typed_columns import as_text, looks_like, typed
from hubcore.tables.types import ColumnType, without_midnight

_TYPES: dict[str, ColumnType] = {MADE: "Date", END: "Date", "horizon": "integer"}
_OUTPUT_TYPES = {"point": "median", **{name: name for name in ("quantile", "median", "mean", "sample")}}
# The heading that may mean something else, the type of the part, and its name in --column.
_VAGUE = {VALUE: ("value", "double", "predicted"), END: ("date", "Date", "date")}
_NOT_FORECAST = re.compile(r"report|issue|made|creat|submi|publi|releas|version|as.?of|run", re.I)  # of dates
_AHEAD = re.compile(r"(?P<horizon>-?\d+) (?P<unit>day|wk|week)s? ahead (?P<quantity>.+)", re.I | re.A)
_LEVEL = re.compile(r"(?:quantile|percentile|[qpx])?[ _.]?(\d+(?:[._,]\d+)?)(?:th)? ?%?", re.I | re.A)
_BOUND = re.compile(r"(?:(.+)[-_ ])?(lo|lower|hi|upper)[-_ .]?(\d+(?:\.\d+)?)%?", re.I | re.A)


def is_hubverse(sheet: Sheet) -> bool:
    return bool(match_names(sheet.table.column_names, [TYPE]))


def holds_forecasts(sheet: Sheet, are_locations: Callable[[list[str]], object]) -> bool:
    """Tell whether the headings are those of forecasts. Whole numbers among them may be locations instead."""
    headings = sheet.table.column_names
    keys = set(map(name_key, headings))
    marks = ("outputtype outputtypeid value", "type quantile value", "quantilelevel predicted")
    if any(keys >= set(mark.split()) for mark in (*marks, "sampleid predicted", "forecastdate quantile")):
        return True
    if keys & {"value", "observation", "count"}:
        return False
    if bounds := list(filter(None, map(_BOUND.fullmatch, headings))):  # observed rates have bounds too
        return "median" in keys or any(bound[2] == "lo" for bound in bounds)
    numbers = _numbers_in(headings)
    is_triangle = sorted(numbers.values()) == list(range(len(numbers)))  # of reports after 0, 1, 2 weeks
    if len(numbers) < 2 or max(numbers.values()) > 100 or is_triangle:
        return False
    return any(0 < number < 1 for number in numbers.values()) or not are_locations(list(numbers))


def read_forecast_table(
    sheet: Sheet,
    stated: Mapping[str, str] | None = None,
    roles: Mapping[str, str] | None = None,
    task_ids: Mapping[str, ColumnType] | None = None,
) -> ForecastRows:
    """Work out a table's layout and read its forecasts. The sheet's notes say how.

    Parameters
    ----------
    stated
        The heading of some parts, as the user gave it.
    roles, task_ids
        A hub's names for some parts, and the columns of its submissions. A hubverse table is then read
        under those names, with no row left out, so that validation can judge it.
    """
    if not sheet.table.num_rows:
        raise HubcoreError(f"{sheet.name}: has no rows. Check the filter that made it.")
    stated, roles = stated or {}, roles or {}
    if task_ids is not None and (is_hubverse(sheet) or TYPE in stated):
        return _read_hubverse(sheet, {roles.get(part, part): name for part, name in stated.items()}, task_ids)
    parts = _find_parts(sheet, stated, roles)
    if ID not in parts and {"range", "boundary"} <= {*sheet.table.column_names}:  # as in scoringutils 1
        sides = np.where(_cells(sheet, "boundary", "character").isin(["lower"]), -1, 1)
        levels = pa.array(0.5 + sides * _numbers(sheet, "range") / 200, from_pandas=True)
        sheet.table = sheet.table.drop_columns(["range", "boundary"]).append_column(ID, levels)
        sheet.note("The range and the boundary give the quantile level.")
        parts[ID] = ID
    free = [name for name in sheet.table.column_names if name not in parts.values()]
    is_long = VALUE in parts and not {TYPE, ID, "sample_id"}.isdisjoint(parts)
    outputs = {} if is_long else _wide_outputs(sheet, free, parts, stated)
    if named := [f"{part} is {name!r}" for part, name in parts.items() if part != name]:
        sheet.note(f"Columns: {', '.join(named)}.")
    labels = {p: n for p, n in parts.items() if p not in (VALUE, "observed", TYPE, ID, "sample_id")}
    further = [
        name for name in free if name not in outputs and not pa.types.is_nested(sheet.table[name].type)
    ]
    labels |= {f"{name}_" if name in PARTS else name: name for name in further}
    columns = {part: _cells(sheet, name, _TYPES.get(part, "character")) for part, name in labels.items()}
    observed = _numbers(sheet, parts["observed"]) if "observed" in parts else None
    rows = ForecastRows(columns, np.zeros(sheet.table.num_rows), sheet.row_numbers, observed)
    rows = _long(sheet, rows, parts) if is_long else _melted(sheet, rows, outputs)
    if len(rows) and np.isnan(rows.values).all():
        raise HubcoreError(f"{sheet.name}: has no forecast value. Fill in the values, or remove the file.")
    rows = rows.without(np.isnan(rows.values), "without a value")
    rows = rows.without(np.isin(rows.values, MISSING_CODES), "with a code for no value, such as -999")
    return _with_targets_apart(sheet, rows)


def _read_hubverse(sheet: Sheet, stated: dict[str, str], task_ids: Mapping[str, ColumnType]) -> ForecastRows:
    """Read a hubverse table under the hub's column names, with every row as it is."""
    headings = sheet.table.column_names
    matches = match_names(set(headings) - set(stated.values()), [MODEL, *task_ids, TYPE, ID, VALUE])
    found = {name: columns[0] for name, columns in matches.items()} | stated
    if VALUE not in found:
        raise HubcoreError(f"{sheet.name}: has no column value, only {listing(headings)}. Add or rename one.")
    if unused := [name for name in headings if name not in found.values()]:
        sheet.note(f"Not used: {listing(unused)}.")
    values = _numbers(sheet, found.pop(VALUE))
    columns = {
        name: _cells(sheet, heading, task_ids.get(name, "character")) for name, heading in found.items()
    }
    return ForecastRows(columns, values, sheet.row_numbers)


def _cells(sheet: Sheet, heading: str, column_type: ColumnType) -> Column:
    """Return a column as coded text, spelt as hubverse spells its type."""
    if column_type == "Date" and sheet.table[heading].type == pa.string():
        column = column_of(sheet.table[heading])
        if all(map(_is_iso_date, filter(None, column.texts))):  # which spares converting each row
            return column
    cells = as_text(sheet, heading) if column_type == "character" else typed(sheet, heading, column_type)
    column = column_of(cells)
    return column.with_texts([text and without_midnight(text) for text in column.texts])


def _is_iso_date(text: str) -> bool:
    return text == str(round_in_name(text))


def _numbers(sheet: Sheet, heading: str) -> np.ndarray:
    return typed(sheet, heading, "double").to_numpy()


def _find_parts(sheet: Sheet, stated: Mapping[str, str], roles: Mapping[str, str]) -> dict[str, str]:
    """Return the heading of each part that the table has."""
    free = {name_key(name): name for name in sheet.table.column_names if name not in stated.values()}
    parts = {}
    for part, usual in PARTS.items():
        keys = (key for key in map(name_key, (roles.get(part, part), *usual)) if key in free)
        if heading := stated.get(part) or free.pop(next(keys, "-"), None):
            parts[part] = heading
    for part in sorted((_VAGUE.keys() & parts.keys()) - stated.keys()):
        if parts[part] != roles.get(part) and not is_hubverse(sheet):
            _refuse_rival(sheet, part, parts[part], free)
    if TYPE not in stated and name_key(parts.get(TYPE, "")) == "type":  # it may be a type of virus
        kinds = {str(text).lower() for text in _cells(sheet, parts[TYPE], "character").texts}
        if kinds.isdisjoint([*_OUTPUT_TYPES, "observed"]):
            del parts[TYPE]
    if END not in parts and "horizon" not in parts:
        dates = [name for name in free.values() if looks_like(sheet, name) == "Date"]
        parts |= {END: dates[0]} if len(dates) == 1 and not _NOT_FORECAST.search(dates[0]) else {}
    if "observed" in parts:  # which needs no calendar, so steps and hours may label the rows
        for part in {MADE, END} & parts.keys() - stated.keys():
            if not all(map(_is_iso_date, filter(None, _day_texts(sheet, parts[part])))):
                del parts[part]
    return parts


def _refuse_rival(sheet: Sheet, part: str, heading: str, free: Mapping[str, str]) -> None:
    """Ask which column is meant, if a vague heading such as ``value`` stands beside a plain one."""
    vague, kind, flag = _VAGUE[part]
    rivals = [free[key] for key in map(name_key, PARTS[part]) if key in free and not key.startswith("point")]
    for rival in rivals if name_key(heading) == vague else ():
        if looks_like(sheet, rival) == kind and not sheet.table[rival].equals(sheet.table[heading]):
            raise HubcoreError(
                f"{sheet.name}: has both {heading!r} and {rival!r}, which differ. Say which one is "
                f"forecast, as in --column {shlex.quote(f'{flag}={rival}')}."
            )


def _day_texts(sheet: Sheet, heading: str) -> Sequence[str | None]:
    """Return a column's distinct cells, as ISO dates if they are days in any spelling."""
    texts = _cells(sheet, heading, "character").texts
    is_day = looks_like(sheet, heading) == "Date" and not any(":" in text for text in texts if text)
    return _cells(sheet, heading, "Date").texts if is_day else texts


def _long(sheet: Sheet, rows: ForecastRows, parts: Mapping[str, str]) -> ForecastRows:
    """Add the outputs of a table that has one value in each row."""
    is_plain = not is_hubverse(sheet) and name_key(parts.get(ID, "")) != name_key(ID)
    kinds: dict[str, ColumnType] = {
        TYPE: "character",
        ID: "double" if is_plain else "character",
        "sample_id": "character",
    }
    given = replace(rows, values=_numbers(sheet, parts[VALUE])).assign(
        {part: _cells(sheet, parts[part], kind) if part in parts else None for part, kind in kinds.items()}
    )

    def output_type(kind: str | None, level: str | None, sample: str | None) -> str:
        if kind is None:
            return "sample" if sample else "quantile" if level else "median"
        if kind.lower() == "point":
            sheet.note("A point forecast counts as a median.")
        if kind.lower() not in (*_OUTPUT_TYPES, "observed", "pmf", "cdf", "category"):
            raise sheet.bad_cell(parts[TYPE], kind, f"is none of {listing(_OUTPUT_TYPES)}. Correct it.")
        return _OUTPUT_TYPES.get(kind.lower(), kind.lower())

    def output_id(kind: str, level: str | None, sample: str | None) -> str | None:
        if kind != "quantile":
            return sample or level if kind == "sample" else None
        if level and not 0 <= as_float(level) <= 1:
            raise HubcoreError(f"{sheet.name}: the level {level} is not from 0 to 1. Write 2.5% as 0.025.")
        return level and _level_text(float(level))

    given = given.assign({TYPE: given.derive(output_type, *kinds)})
    given = given.assign({ID: given.derive(output_id, *kinds)})
    del given.columns["sample_id"]
    for kind in sorted(set(given.texts(TYPE)) - _OUTPUT_TYPES.keys()):
        unscored = given.columns[TYPE].isin([kind])
        targets = sorted(given.take(unscored).texts("target")) if kind != "observed" else []
        given = given.without(unscored, f"of the type {kind}{f' ({listing(targets)})' * bool(targets)}")
    lacking = given.columns[TYPE].isin(["quantile", "sample"]) & given.columns[ID].isin([None])
    if (lacking := lacking & ~np.isnan(given.values)).any():
        raise HubcoreError(
            f"{sheet.name}:{given.row_numbers[lacking.argmax()]}: has no quantile level or sample id. Fill "
            "it in, or name its column with --column quantile=NAME or --column sample=NAME."
        )
    return given


def _level_text(level: float) -> str:
    return f"{level:.7g}"  # which single precision and arithmetic leave alone


class _Output(NamedTuple):
    """What a column of a wide table holds."""

    model: str | None
    output_type: str
    level: float | None = None


def _numbers_in(headings: Iterable[str]) -> dict[str, float]:
    """Return the number in each heading that looks like a quantile level."""
    found = ((name, _LEVEL.fullmatch(name)) for name in headings)
    return {name: float(re.sub("[_,]", ".", match[1])) for name, match in found if match}


def _bounds(headings: Sequence[str]) -> dict[str, _Output]:
    """Read headings such as lower_95. In a pair such as lower_2.5 and upper_97.5, the numbers are levels."""
    found = [bound for bound in map(_BOUND.fullmatch, headings) if bound]
    shares = np.array([float(bound[3]) / (100 if float(bound[3]) >= 1 else 1) for bound in found])
    sides = np.array([-1 if bound[2].lower().startswith("lo") else 1 for bound in found])
    lows, highs = np.sort(shares[sides < 0]), np.sort(1 - shares[sides > 0])
    are_levels = len(lows) == len(highs) and np.allclose(lows, highs) and (lows < 0.5).all()
    levels = shares if are_levels else (1 + sides * shares) / 2
    return {b[0]: _Output(b[1], "quantile", level) for b, level in zip(found, levels.tolist(), strict=True)}


def _levels(sheet: Sheet, headings: Sequence[str]) -> dict[str, _Output]:
    """Find the columns that are named by a level, such as q0.025 or 2.5%, or by a bound, such as lower_95."""
    numbers = _numbers_in(headings)
    percent = max(numbers.values(), default=0) > 1 or any(name.endswith("%") for name in numbers)
    outputs = {name: _Output(None, "quantile", n / 100 if percent else n) for name, n in numbers.items()}
    outputs |= _bounds(headings)
    for name in headings:
        is_open = name_key(name) in ("lower", "upper", "lo", "hi", "yhatlower", "yhatupper")
        is_open |= name in numbers and bool(re.fullmatch(r"\D*0\d{2,}\D*", name))  # q025: 2.5% or 25%?
        if is_open or (name in outputs and not 0 <= (outputs[name].level or 0) <= 1):
            raise HubcoreError(
                f"{sheet.name}: the level of {name!r} is unclear. Name it like 0.025, 2.5% or lower_95."
            )
    return outputs


def _wide_outputs(
    sheet: Sheet, free: Sequence[str], parts: Mapping[str, str], stated: Collection[str]
) -> dict[str, _Output]:
    """Find the columns of values, in a table that has one for each level or model."""
    outputs = _levels(sheet, free)
    prefixes = {output.model for output in outputs.values()}
    is_nixtla = bool({"unique_id", "ds"} & {*free, *parts.values()}) and not {VALUE, MODEL} & parts.keys()
    for name in (*(name for name in free if name not in outputs), *filter(None, [parts.get(VALUE)])):
        prefix, _, last = name.rpartition("-")
        if name_key(name) == "mean":
            outputs[name] = _Output(None, "mean")
        elif name in prefixes:
            outputs[name] = _Output(name, "median")
        elif name_key(name) == "median" or name == parts.get(VALUE):
            outputs[name] = _Output(None, "median")
        elif (
            is_nixtla and name not in (*PARTS[MADE], *PARTS[END], "h") and looks_like(sheet, name) == "double"
        ):
            outputs[name] = _Output(prefix if last == "median" else name, "median")
    # Nothing but dates, places and a column "value" is more likely a table of observations.
    is_dated = bool({MODEL, MADE, "horizon", "observed"} & parts.keys() or round_in_name(sheet.name))
    if not outputs or (list(map(name_key, outputs)) == [VALUE] and not is_dated and VALUE not in stated):
        numeric = [*outputs, *(name for name in free if looks_like(sheet, name) == "double"), "NAME"]
        raise HubcoreError(
            f"{sheet.name}: none of its columns ({listing(sheet.table.column_names, 12)}) names a quantile "
            "or a prediction. Head a column for each quantile like 0.025, q0.025, 2.5% or lower_95, or name "
            f"the column of forecasts, as in --column {shlex.quote(f'predicted={numeric[0]}')}."
        )
    models = {output.model for output in outputs.values()}
    if MODEL in parts or {None, parts.get(VALUE)} & models:  # a prefix, as in cases_lower_95, is no model
        if len(models - {None}) > 1:
            raise HubcoreError(
                f"{sheet.name}: has bounds of {listing(sorted(filter(None, models)))}. Keep one."
            )
        outputs = {name: output._replace(model=None) for name, output in outputs.items()}
    for name, (model, kind, _) in outputs.items():
        levels = {output.level for output in outputs.values() if output.model == model} - {None}
        if kind == "median" and levels and 0.5 not in levels:
            outputs[name] = _Output(model, "quantile", 0.5)
    meanings = (
        f"{name} → {_level_text(o.level) if o.level else o.output_type}" for name, o in outputs.items()
    )
    sheet.note(f"It has a column for each output: {listing(meanings, 6)}.")
    return dict(sorted(outputs.items(), key=lambda item: item[1].level or 0))


def _melted(sheet: Sheet, rows: ForecastRows, outputs: Mapping[str, _Output]) -> ForecastRows:
    """Return a row for each cell of a wide table's columns of values."""
    row, place = np.divmod(np.arange(len(rows) * len(outputs)), len(outputs))
    values = np.column_stack([_numbers(sheet, name) for name in outputs]).ravel()
    models, kinds, levels = zip(*outputs.values(), strict=True)
    labels = {TYPE: kinds, ID: [None if level is None else _level_text(level) for level in levels]}
    labels |= {MODEL: models} if any(models) else {}
    return replace(rows.take(row), values=values).assign({n: coded(place, t) for n, t in labels.items()})


def _with_targets_apart(sheet: Sheet, rows: ForecastRows) -> ForecastRows:
    """Take targets such as "2 wk ahead inc death" apart, as the COVID-19 Forecast Hub defined them."""
    found = {text: _AHEAD.fullmatch(text) for text in rows.texts("target")}
    if not any(found.values()):
        return rows
    sheet.note("Targets such as '1 wk ahead inc death' give the horizon and the quantity.")
    target = rows.columns["target"]

    def part(name: str) -> list[str | None]:
        matches = (found.get(text or "") for text in target.texts)
        return [match[name].lower().replace("week", "wk") if match else None for match in matches]

    quantities = [quantity or text for quantity, text in zip(part("quantity"), target.texts, strict=True)]
    cells = {"target": quantities, "horizon": part("horizon"), UNIT: part("unit")}
    rows = rows.assign({name: target.with_texts(texts) for name, texts in cells.items()})
    if END not in rows.columns and MADE in rows.columns:
        rows = rows.assign({END: rows.derive(_covid_hub_date, MADE, "horizon", UNIT)})
    if "forecast" in (scenarios := set(rows.texts("scenario_id"))):  # as the European hub marks its forecasts
        rows = rows.without(rows.columns["scenario_id"].isin(scenarios - {"forecast"}), "of scenarios")
        del rows.columns["scenario_id"]
    return rows


def is_shorter_name(quantity: str, name: str) -> bool:
    """Tell whether a quantity says nothing that the name does not.

    >>> is_shorter_name("inc hosp", "wk inc covid hosp"), is_shorter_name("inc case", "inc death")
    (True, False)
    """
    short, full = (set(re.findall(r"[^\W_]+", text.casefold())) - {"inc"} for text in (quantity, name))
    return bool(short) and short <= full and not (full - short) & {"cum", "cumulative"}


def monday_of(made: dt.date) -> dt.date:
    """Return the round of the COVID-19 Forecast Hub that a forecast was for: the next Monday, or that day."""
    return made + dt.timedelta(-made.weekday() % 7)


def _covid_hub_date(made: str | None, horizon: str | None, unit: str | None) -> dt.date | None:
    if made is None or horizon is None:
        return None
    day, steps = dt.date.fromisoformat(made), int(horizon)
    return day + dt.timedelta(steps) if unit == "day" else monday_of(day) + dt.timedelta(7 * steps - 2)
