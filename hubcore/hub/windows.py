"""Former ways to ask the calendar. Use ``hub.rounds``."""

import datetime as dt

from hubcore.hub.hub import Hub
from hubcore.hub.rounds import Rounds


def rounds_with(hub: Hub, days: int | None) -> Rounds:
    return hub.remember(("rounds", days, id(hub.config)), lambda: hub.rounds.with_cutoff_days(days))


def round_dates(hub: Hub) -> dict[str, tuple[dt.date, dt.date]]:
    return hub.remember("round dates", lambda: {r.id: (r.reference, r.deadline.date()) for r in hub.rounds})


def days_open_after_reference(hub: Hub) -> int:
    return hub.rounds.longest_window


def cutoff_with(hub: Hub, round_id: str, cutoff_days: int | None) -> dt.date:
    return rounds_with(hub, cutoff_days)[round_id].cutoff_day


def version_delay(hub: Hub, version_dates: str, lag_days: int, cutoff_days: int | None) -> int:
    return rounds_with(hub, cutoff_days).version_delay(version_dates, lag_days)
