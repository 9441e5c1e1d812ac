"""A former way to ask the calendar. Use ``hub.rounds``."""

import datetime as dt

from hubcore.hub.hub import Hub


def cutoff(hub: Hub, round_id: str) -> dt.date:
    return hub.rounds[round_id].cutoff_day
