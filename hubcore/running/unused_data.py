"""Say when the newest observations reach no forecast, and what would bring them to one."""

import datetime as dt
from contextlib import suppress

from hubcore.errors import HubcoreError
from hubcore.forecasting.planned_rounds import FRESH_DAYS, PlannedRound, plan_rounds
from hubcore.hub.cutoffs import cutoff
from hubcore.hub.hub import Hub
from hubcore.observations.targets import observations_of
from hubcore.observations.vintages import Vintages


def unused_data_notes(hub: Hub) -> list[str]:
    """A sentence for each date on which some target's data end, if no open round sees that date."""
    notes = []
    for target in hub.config.targets.values():
        with suppress(HubcoreError):  # the steps that need these observations report their defects
            series = observations_of(hub, target) if target.is_step_ahead else None
            rounds = [r for r in plan_rounds(hub, ()) if any(task.has(target) for task in r.spec.model_tasks)]
            if series is not None and (newest := _last_date(series, hub.today)):
                notes.append(_note(hub, series, newest, rounds))
    return list(dict.fromkeys(filter(None, notes)))


def _last_date(series: Vintages, day: dt.date) -> dt.date | None:
    dates = series.known_by(day).index
    return dates[-1].date() if len(dates) else None


def _note(hub: Hub, series: Vintages, newest: dt.date, rounds: list[PlannedRound]) -> str | None:
    days, fresh_days = {r.id: cutoff(hub, r.id) for r in rounds}, FRESH_DAYS + series.lag_days
    timely = [round_ for round_ in rounds if 0 <= (days[round_.id] - newest).days <= fresh_days]
    seeing = [r for r in timely if _last_date(series, min(days[r.id], hub.today)) == newest]
    if any(round_.is_open for round_ in seeing):
        return None
    unused = f"The newest data, of {newest}, reach no forecast"
    if seeing:
        opens = seeing[0].spec.window(seeing[0].id)[0]
        return f"{unused} until round {seeing[0].id} opens on {opens}. Run again then."
    command = "`hubcore update`" if hub.settings.update.sources else "`hubcore rounds add --count 1`"
    if timely:
        return (
            f"{unused}: they were published after round {timely[-1].id} was due, on {days[timely[-1].id]}. "
            f"Add the next round with {command}. If data always take that long, move the end of "
            "submissions_due in hub-config/tasks.json."
        )
    return f"{unused}, as no round is due in the {fresh_days} days after them. Add one with {command}."
