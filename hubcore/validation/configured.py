"""The checks that a hub switches on: plugins, hubValidations' optional ones, and those of ``hubcore.yml``."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hubcore.errors import HubcoreError, Refusal, describe, listing
from hubcore.hub.config.sections import Cap
from hubcore.hub.config.tasks import NUMERIC_TYPES
from hubcore.plugin.evaluation_kinds import CheckRequest, Finding
from hubcore.submissions.table import SubmissionTable, as_float
from hubcore.tables.types import cell_text
from hubcore.validation.findings import Checklist, Unusable
from hubcore.validation.matching import Submission, sums_to_one
from hubcore.validation.strict import typed_frame
from hubcore.validation.wording import as_day, folded, number, plain, quoted


class NeedsR(HubcoreError):
    """Something that only R can run."""


@dataclass(frozen=True)
class Subject:
    """The file that a configured check is run on. ``siblings`` are the names of all metadata files."""

    path: str
    hub: Path
    round_id: str | None = None
    model_id: str | None = None
    table: SubmissionTable | None = None
    submission: Submission | None = None
    metadata: Mapping[str, Any] | None = None
    siblings: Sequence[str] = ()


@dataclass(frozen=True)
class Configured:
    """A check that the hub switched on, under its name there. ``run`` may be the reason why it cannot run."""

    name: str
    run: Callable[[Subject], Iterable[Finding]] | HubcoreError

    @property
    def needs_r(self) -> bool:
        return isinstance(self.run, NeedsR)

    @property
    def is_plugin(self) -> bool:
        return getattr(self.run, "func", None) is call_plugin

    def findings(self, subject: Subject) -> Iterator[Finding]:
        if isinstance(self.run, HubcoreError):
            raise HubcoreError(str(self.run))
        yield from self.run(subject)


def run_configured(checklist: Checklist, checks: Sequence[Configured], subject: Subject) -> None:
    """Run checks in order until one gives an error. A check that needs R does not stop the others."""
    for check in checks:
        if checklist.check(check.name, check.findings(subject)).status == "error" and not check.needs_r:
            checklist.stop()


def on_submission(
    function: Callable[..., Iterable[Finding]], options: Mapping[str, Any], subject: Subject
) -> Iterable[Finding]:
    if subject.submission is None:
        raise HubcoreError("The check needs a submission's rows. List it under validate_model_data.")
    return function(subject.submission, **options)


def team_size(n_max: int, subject: Subject) -> Iterator[Finding]:
    if subject.metadata is None:
        raise HubcoreError("The check needs a metadata file. List it under validate_model_metadata.")
    file_name = subject.path.rpartition("/")[2]
    team = file_name.partition("-")[0]
    models = sorted(name for name in {file_name, *subject.siblings} if name.partition("-")[0] == team)
    if len(models) > n_max:
        yield Finding(
            f"The team {team} has {len(models)} models, and the hub allows {n_max}: {listing(models)}.",
            "Withdraw a model, or ask the hub's maintainers.",
        )


def call_plugin(function: Callable[..., Any], options: Mapping[str, Any], subject: Subject) -> list[Finding]:
    """Call a check plugin, and hold its answer to the contract."""
    from hubcore.plugin.invoke import sound_finding

    request = CheckRequest(
        path=subject.path,
        round_id=subject.round_id,
        model_id=subject.model_id,
        table=None if subject.table is None else typed_frame(subject.table),
        metadata=subject.metadata,
        hub=subject.hub,
    )
    try:
        return [sound_finding(found, subject.table) for found in function(request, **options) or ()]
    except HubcoreError:
        raise
    except (Exception, SystemExit) as error:
        raise HubcoreError(f"The check's plugin failed with {describe(error)}. Tell its author.") from error


Populations = Mapping[str | None, float]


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
    """Find rows where t1 is not t0 plus ``timediff``, times the horizon if there is one."""
    table, step = file.table, timediff / dt.timedelta(days=1)
    _needs_column(file, t0_colname, "Date")
    _needs_column(file, t1_colname, "Date")
    expected = table[t0_colname].map(as_day)
    if horizon_colname:
        _needs_column(file, horizon_colname, "integer")
    expected += step * (table[horizon_colname].map(as_float) if horizon_colname else 1)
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
        rows = np.flatnonzero(file.of_target(file.config.target(name)) & file.of_type(*NUMERIC_TYPES))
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
