"""What time it is at a hub: the present, or the moment that ``--at`` names."""

import datetime as dt
from zoneinfo import ZoneInfo

from hubcore.errors import HubcoreError

Moment = dt.datetime | dt.date | str


def parse_moment(at: Moment) -> dt.datetime:
    """A day alone means its first second."""
    text = at.isoformat() if isinstance(at, dt.date) else at.strip()
    try:
        moment = dt.datetime.now(dt.UTC) if text == "now" else dt.datetime.fromisoformat(text)
    except ValueError:
        moment = dt.datetime.min
    if not 1900 <= moment.year < 9000:
        raise HubcoreError(
            f"--at {text!r} is not a time. Write it as 2025-01-08T17:00:00Z, 2025-01-08 or now."
        )
    return moment


def in_zone(moment: dt.datetime, timezone: str) -> dt.datetime:
    """The moment in a hub's time zone. A time without a zone is the hub's own."""
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError) as error:
        raise HubcoreError(
            f"hub-config/admin.json: {timezone!r} is not a time zone. Use one such as America/New_York."
        ) from error
    return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)
