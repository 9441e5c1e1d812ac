"""A round's dates as the config gives them, and the day at which given settings cut its data."""

import datetime as dt
from contextlib import suppress

from hubcore.errors import HubcoreError
from hubcore.hub.hub import Hub

LONG_WINDOW_DAYS = 14  # a round that is open this long after its reference date outlasts its own forecasts


def round_dates(hub: Hub) -> dict[str, tuple[dt.date, dt.date]]:
    """The reference date and the deadline of each round that has them. Validation reports the others."""

    def find() -> dict[str, tuple[dt.date, dt.date]]:
        dates = {}
        for round_id in hub.config.round_by_id:
            with suppress(HubcoreError):
                dates[round_id] = _dates_of(hub, round_id)
        return dates

    return hub.remember("round dates", find)


def _dates_of(hub: Hub, round_id: str) -> tuple[dt.date, dt.date]:
    spec = hub.config.round(round_id)
    return spec.reference_date(hub.roles.reference_date, round_id), spec.window(round_id)[1]


def days_open_after_reference(hub: Hub) -> int:
    """For the round that stays open longest."""
    return max(((deadline - reference).days for reference, deadline in round_dates(hub).values()), default=0)


def cutoff_with(hub: Hub, round_id: str, cutoff_days: int | None) -> dt.date:
    """The deadline, or ``cutoff_days`` after the reference date if that is sooner."""
    reference, deadline = round_dates(hub).get(round_id) or _dates_of(hub, round_id)
    return deadline if cutoff_days is None else min(deadline, reference + dt.timedelta(cutoff_days))


def version_delay(hub: Hub, version_dates: str, lag_days: int, cutoff_days: int | None) -> int:
    """The days from a version's date to its release."""
    if version_dates == "reference_date" and round_dates(hub):
        round_id, (reference, _) = list(round_dates(hub).items())[-1]
        return (cutoff_with(hub, round_id, cutoff_days) - reference).days
    return lag_days if version_dates == "last_date" else 0
