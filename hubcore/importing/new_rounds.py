"""Add rounds to ``tasks.json``."""

import datetime as dt
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

from hubcore.errors import HubcoreError, ReadFailure, counted, listing, log
from hubcore.hub.config.json_edit import append_values
from hubcore.hub.config.parser import ISO_DATE
from hubcore.hub.config.tasks import TASKS_FILE, ModelTask, Round
from hubcore.hub.hub import Hub
from hubcore.hub.records import write_file, write_lock
from hubcore.observations.targets import horizon_offset
from hubcore.tables.documents import decode_text

MAX_NEW_ROUNDS = 2000
SEASON_BREAK = dt.timedelta(weeks=8)
ROUNDS_AHEAD = 2  # the current one, and the next, so that it is listed before its window opens
STALE = dt.timedelta(weeks=3)
YEAR = dt.timedelta(weeks=52)  # keeps the weekday


def add_rounds(
    hub: Hub,
    *,
    start: dt.date | None,
    until: dt.date | None,
    count: int | None,
    every: int | None,
    dry_run: bool,
) -> list[str]:
    """Add rounds like the latest one, and say what was added. Rounds that exist are left as they are."""
    if (until is None) == (count is None):
        raise HubcoreError("Say how far to go with either --until DATE or --count N.")
    with nullcontext() if dry_run else write_lock(hub):
        hub = hub.reopened()  # as it is now that no one else can write
        dated = _dated_rounds(hub)
        days = [day for day in _schedule(sorted(dated), start, until, count, every) if day not in dated]
        if not days:
            return ["The hub already has all of these rounds."]
        text, notes = _edited(hub, days)
        if not dry_run:
            write_file(hub, TASKS_FILE, text.encode())
    done = "Would add" if dry_run else "Added"
    return [f"{done} {counted(len(days), 'round')} to {TASKS_FILE}: {days[0]} to {days[-1]}.", *notes]


def plan_next_rounds(hub: Hub, newest: dt.date) -> tuple[dict[str, bytes], list[str]]:
    """Return ``tasks.json`` with the rounds that are due next, if it lacks them, and what to say of it.

    ``newest`` is the date of the latest observation. Rounds that were missed are not added.
    """
    upcoming = sum(round_.due.date() >= hub.today for round_ in hub.rounds)
    if upcoming >= ROUNDS_AHEAD:
        return {}, []
    try:
        if hub.today - newest > STALE:
            raise HubcoreError(f"The data end on {newest}, too long ago to forecast from.")
        known = sorted(_dated_rounds(hub))
        if (step := _usual_gap(known)) > 7 and step % 7:
            raise HubcoreError("The rounds are not whole weeks apart. Add one with `hubcore rounds add`.")
        overdue = (hub.today - hub.rounds.without_extensions()[str(known[-1])].due.date()).days
        first = max(math.ceil(overdue / step), 1)
        days = [known[-1] + dt.timedelta(step * n) for n in range(first, first + ROUNDS_AHEAD - upcoming)]
        text, notes = _edited(hub, days)
    except ReadFailure:
        raise
    except HubcoreError as error:
        log.warning(f"No round was added. {error}")
        return {}, []
    return {TASKS_FILE: text.encode()}, [f"{counted(len(days), 'new round')}: {listing(days)}.", *notes]


def _dated_rounds(hub: Hub) -> dict[dt.date, Round]:
    dated = {day: spec for key, spec in hub.config.round_by_id.items() if (day := _date(key))}
    if not dated:
        raise HubcoreError(f"{TASKS_FILE}: no round id is a date, so none can be copied to later dates.")
    return dated


def _usual_gap(known: Sequence[dt.date]) -> int:
    gaps = Counter((after - before).days for before, after in itertools.pairwise(known[-20:]))
    return gaps.most_common(1)[0][0] if gaps else 7


def _date(text: object) -> dt.date | None:
    try:
        return dt.date.fromisoformat(text) if isinstance(text, str) and ISO_DATE.fullmatch(text) else None
    except ValueError:
        return None


def _schedule(
    known: Sequence[dt.date],
    start: dt.date | None,
    until: dt.date | None,
    count: int | None,
    every: int | None,
) -> list[dt.date]:
    step = every or _usual_gap(known)
    if start and until and until < start:
        raise HubcoreError(f"--until {until} is before --from {start}. Give a later date.")
    start = start or known[-1] + dt.timedelta(step)
    if every is None and step % 7 == 0 and (slip := (known[-1] - start).days % 7):
        raise HubcoreError(
            f"{start} is a {start:%A}, and the hub's rounds are on {known[-1]:%A}s. Start on "
            f"{start + dt.timedelta(slip)}, or confirm the new weekday with --every {step}."
        )
    count = count if until is None else (until - start).days // step + 1
    if count is None or count > MAX_NEW_ROUNDS or start.year + count * step / 365 > 2200:
        raise HubcoreError(f"That is over {MAX_NEW_ROUNDS:,} rounds, or past the year 2200. Check the dates.")
    return [start + dt.timedelta(step * number) for number in range(count)]


def _edited(hub: Hub, days: list[dt.date]) -> tuple[str, list[str]]:
    last, spec = max(_dated_rounds(hub).items())
    index = hub.config.rounds.index(spec)
    entry = hub.read_json(TASKS_FILE)["rounds"][index]
    text = decode_text(hub.read(TASKS_FILE))
    if spec.id_column is None or "relative_to" not in spec.due:
        if len(spec.ids) > 1:
            raise HubcoreError(
                f"{TASKS_FILE}: the latest rounds share one fixed submissions_due, so a later one cannot be "
                "worked out. Make it relative_to a date column."
            )
        copies = [_shifted(entry, day - last) for day in days]
        return append_values(text, ["rounds"], copies), [f"Each is the round {last} with its dates moved on."]
    additions = [dict(_new_dates(hub, spec, task, last, days)) for task in spec.model_tasks]
    seasonal = {
        target.id: max(ids)
        for task in spec.model_tasks
        for target in task.targets
        if (
            ids := [
                day
                for output_type in task.output_types.values()
                for key in output_type.ids.all
                if (day := _date(key))
            ]
        )
    }
    if seasonal and days[0] - last > SEASON_BREAK:
        # Changing the listed dates in place would make last season's submissions invalid.
        shift = YEAR * ((days[0] - min(seasonal.values())) // YEAR + 1)
        for task, dates in zip(entry["model_tasks"], additions, strict=True):
            task["output_type"] = _shifted(task["output_type"], shift)
            for column, values in dates.items():
                task["task_ids"][column] = {"required": None, "optional": values}
        moved = f"the dates of {listing(seasonal)} move on {shift.days // 7} weeks"
        note = f"They are a new entry of rounds, in which {moved}. Check those dates."
        return append_values(text, ["rounds"], [entry]), [note]
    extended = set()
    for number, (task, dates) in enumerate(zip(spec.model_tasks, additions, strict=True)):
        for column, values in dates.items():
            listed = task.task_ids[column]
            path = ["rounds", index, "model_tasks", number, "task_ids", column]
            if fresh := [value for value in values if value not in listed.all]:
                text = append_values(text, [*path, "optional" if listed.optional else "required"], fresh)  # type: ignore[list-item]
                extended.add(column)
    notes = [f"That extends the dates of {listing(sorted(extended))}."]
    notes += [
        f"The dates that {name!r} offers still end on {end}."
        for name, end in seasonal.items()
        if end < days[-1]
    ]
    return text, notes


def _new_dates(
    hub: Hub, spec: Round, task: ModelTask, last: dt.date, days: Sequence[dt.date]
) -> Iterator[tuple[str, list[str]]]:
    """Yield, for each task id of dates, those that the new rounds need."""
    horizons = task.task_ids.get(hub.roles.horizon or "")
    steps = {hub.step_days(t) for t in task.targets if hub.days_per_step(t)}
    for column, values in task.task_ids.items():
        dates = [day for value in values.all if (day := _date(value))]
        if column == spec.id_column:
            offsets = [0]
        elif not dates:
            continue
        elif column == hub.roles.target_end_date and horizons and any(horizons.all) and steps:
            ahead = [float(horizon) for horizon in horizons.all if horizon is not None]
            offsets = [round(h * step) + horizon_offset(hub) for h in ahead for step in steps]
        else:  # as far from each new round as the listed dates are from the latest one
            offsets = [(day - last).days for day in dates if day > last - dt.timedelta(7)]
        if offsets:
            yield column, sorted({str(day + dt.timedelta(offset)) for day in days for offset in offsets})


def _shifted(node: Any, shift: dt.timedelta) -> Any:
    """Return a copy of a JSON value with all dates moved."""
    if isinstance(node, dict):
        return {key: _shifted(value, shift) for key, value in node.items()}
    if isinstance(node, list):
        return [_shifted(item, shift) for item in node]
    return str(day + shift) if (day := _date(node)) else node
