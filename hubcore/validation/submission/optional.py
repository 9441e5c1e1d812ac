"""The checks that a hub switches on: hubValidations' optional ones, and those of ``hubcore.yml``."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hubcore.errors import HubcoreError, Refusal, listing
from hubcore.hub.config.validation_settings import Cap
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.tables.types import cell_text
from hubcore.validation.findings.checklist import Unusable
from hubcore.validation.findings.wording import as_day, as_number, folded, number, plain, quoted
from hubcore.validation.submission.contents import Submission
from hubcore.validation.submission.values import sums_to_one

Populations = Mapping[str | None, float]
IN_TARGET_UNITS = ("mean", "median", "quantile", "sample")


def _needs_column(file: Submission, name: str, column_type: str | None = None) -> None:
    if name not in file.table.names:
        raise HubcoreError(
            f"The check is set up with the column {name!r}, which the round lacks. Correct hub-config."
        )
    if column_type and file.config.column_types[name] != column_type:
        raise HubcoreError(
            f"The check needs {name} to be {column_type}, and it is {file.config.column_types[name]}. "
            "Correct hub-config."
        )


def time_difference(
    file: Submission,
    *,
    t0_colname: str,
    t1_colname: str,
    timediff: dt.timedelta,
    horizon_colname: str | None = None,
) -> Iterator[Finding]:
    """t1 is t0 plus ``timediff``, times the horizon if there is one."""
    table, step = file.table, timediff / dt.timedelta(days=1)
    _needs_column(file, t0_colname, "Date")
    _needs_column(file, t1_colname, "Date")
    expected = table[t0_colname].map(as_day)
    if horizon_colname:
        _needs_column(file, horizon_colname, "integer")
    expected += step * (table[horizon_colname].map(as_number) if horizon_colname else 1)
    off_by = table[t1_colname].map(as_day) - expected
    if np.isnan(off_by).all():
        raise Refusal("No row has all of these columns filled.")
    rows = np.flatnonzero(np.abs(off_by) > 0)
    given = [t0_colname, *filter(None, [horizon_colname])]

    def describe(row: int) -> tuple[str, str]:
        in_range = 1 <= expected[row] <= dt.date.max.toordinal()
        return (
            f"{table.describe(given, row)}: {t1_colname} is {plain(table[t1_colname][row])}, "
            f"{abs(off_by[row]):g} days too {'late' if off_by[row] > 0 else 'early'}.",
            f"Write {dt.date.fromordinal(int(expected[row]))}." if in_range else "Correct the row.",
        )

    if len(rows):
        yield from folded(rows, table.group([*given, t1_colname], rows).labels, describe, "combination")


def _populations_of(
    file: Submission, rows: np.ndarray, populations: Populations, location: str
) -> np.ndarray:
    _needs_column(file, location)
    column = file.table[location]
    sizes = column.map(lambda text: populations.get(text, np.nan))
    unknown = rows[np.isnan(sizes[rows])]
    if len(unknown):
        names = listing(quoted(column.texts[code]) for code in np.unique(column.codes[unknown]))
        fix = "Add it to the hub's table of populations."
        raise Unusable(Finding(f"No population is known for {location} {names}.", fix, rows=unknown))
    return sizes


def _too_high(file: Submission, rows: np.ndarray, limits: np.ndarray, verdict: str) -> Iterator[Finding]:
    def describe(row: int) -> tuple[str, str]:
        problem = f"{file.describe(row)}: the value {number(file.values[row])} {verdict}, {limits[row]:.12g}."
        return problem, "Check the location and the units, or cap the forecast."

    return folded(rows, rows, describe)


def below_population(
    file: Submission,
    *,
    targets: Sequence[Mapping[str, Any]] | None,
    populations: Populations,
    location_col: str,
) -> Iterator[Finding]:
    selected = np.full(len(file.table), targets is None)
    known = [target for task in file.round.model_tasks for target in task.targets]
    for keys in targets or ():
        wanted = {name: cell_text(value) for name, value in keys.items()}
        matching = [target for target in known if target.keys == wanted]
        if not matching:
            raise HubcoreError(
                f"The round has no target with the keys {wanted}. Correct hub-config/validations.yml."
            )
        selected |= file.of_target(matching[0])
    rows = np.flatnonzero(selected)
    if not len(rows):
        raise Refusal("The file has no rows of these targets.")
    sizes = _populations_of(file, rows, populations, location_col)
    if (null := np.isnan(file.values[rows])).any():
        raise Unusable(
            Finding("A null value cannot be compared with a population.", "Give a number.", rows=rows[null])
        )
    yield from _too_high(file, rows[file.values[rows] >= sizes[rows]], sizes, "is not below the population")


def within_caps(
    file: Submission, *, caps: Mapping[str, Cap], populations: Populations, location: str
) -> Iterator[Finding]:
    for name, cap in caps.items():
        rows = np.flatnonzero(file.of_target(file.config.target(name)) & file.of_type(*IN_TARGET_UNITS))
        limits = np.full(len(file.table), np.inf if cap.maximum is None else cap.maximum)
        if cap.population_share and len(rows):
            limits = np.minimum(
                limits, cap.population_share * _populations_of(file, rows, populations, location)
            )
        yield from _too_high(file, rows[file.values[rows] > limits[rows]], limits, "is above the hub's cap")


def sample_sums(file: Submission, *, across: Mapping[str, str]) -> Iterator[Finding]:
    for name, task_id in across.items():
        rows = np.flatnonzero(file.of_target(file.config.target(name)) & file.of_type("sample"))
        if len(rows):
            _needs_column(file, task_id)
            key = [*(other for other in file.key if other != task_id), "output_type_id"]
            yield from sums_to_one(file, rows, key, f"the values across {task_id}")
