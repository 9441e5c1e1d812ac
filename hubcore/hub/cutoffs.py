"""The last day whose data a round's forecasts may use."""

import datetime as dt

from hubcore.hub.hub import Hub
from hubcore.hub.rounds import LONG_WINDOW_DAYS
from hubcore.hub.windows import cutoff_with, days_open_after_reference
from hubcore.inference.habits import settled
from hubcore.inference.studies import OBSERVATION_STUDIES


def cutoff_days(hub: Hub) -> int | None:
    """The cut-off in days after the reference date; None where it is the deadline."""

    def find() -> int | None:
        if hub.settings.cutoff_days is not None or days_open_after_reference(hub) < LONG_WINDOW_DAYS:
            return hub.settings.cutoff_days
        return settled(hub, *OBSERVATION_STUDIES, needed=[("cutoff_days",)]).cutoff_days

    return hub.remember("cutoff days", find)


def cutoff(hub: Hub, round_id: str) -> dt.date:
    """The deadline; or, where the window stays open for long, the day on which teams really forecast."""
    return cutoff_with(hub, round_id, cutoff_days(hub))
