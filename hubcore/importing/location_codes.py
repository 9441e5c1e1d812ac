"""Turn the names, abbreviations and damaged codes of locations into a hub's codes."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.hub.hub import Hub
from hubcore.observations.codes import listed_values, location_aliases
from hubcore.observations.signals import LOCATIONS_FILE, read_locations
from hubcore.tables.cells import code_key, match_codes
from hubcore.tables.sheet import Sheet


def _aliases(hub: Hub) -> list[tuple[str, str]]:
    return location_aliases(hub, listed_values(hub, hub.roles.location or ""))


def location_codes(hub: Hub, texts: Iterable[str]) -> Mapping[str, str]:
    """The location of the hub that each text stands for, where just one fits."""
    return match_codes(texts, listed_values(hub, hub.roles.location or ""), _aliases(hub))


def with_location_codes(
    hub: Hub, rows: pd.DataFrame, sheet: Sheet, *, skip_unknown: bool, only_forecast: bool = True
) -> pd.DataFrame:
    """The rows with codes as their ``location``; with ``only_forecast``, those that tasks.json lists."""
    texts, listed = list(rows["location"].unique()), listed_values(hub, hub.roles.location or "")
    codes = dict(location_codes(hub, texts))
    codes |= match_codes(
        [t for t in texts if t not in codes], {*listed, *read_locations(hub).index.dropna()}, _aliases(hub)
    )
    if changed := [f"{text} → {code}" for text, code in codes.items() if text != code]:
        sheet.note(f"Gave {len(changed):,} location(s) their codes: {listing(changed, 3)}.")
    if unknown := [text for text in texts if text not in codes]:
        if not skip_unknown or not codes:
            names = [*listed, *dict(_aliases(hub))]
            hint = "".join(f" Is {unknown[0]!r} {n!r}?" for n in get_close_matches(unknown[0], names, 1, 0.8))
            raise HubcoreError(
                f"{sheet.name}: no single location of the hub fits {listing(map(repr, unknown))}.{hint} "
                f"Correct the file, add the names to {LOCATIONS_FILE}, or leave those rows out with "
                "--skip-unknown."
            )
        sheet.note(f"Left out {len(unknown):,} location(s) that the hub does not have: {listing(unknown)}.")
    if only_forecast and (idle := [text for text, code in codes.items() if code not in listed]):
        if len(idle) == len(codes):
            raise HubcoreError(
                f"{sheet.name}: no round asks for {listing(idle)}. Add them to tasks.json first."
            )
        sheet.note(f"Left out {len(idle):,} location(s) that no round asks for: {listing(idle)}.")
        codes = {text: code for text, code in codes.items() if code in listed}
    return rows.assign(location=rows["location"].map(codes)).dropna(subset="location")


def with_one_spelling(rows: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Where no hub lists the codes yet: 6 and 06, or us and US, are one place unless they share a date."""
    spellings: dict[str, list[str]] = {}
    for text in rows["location"].value_counts().index:
        spellings.setdefault(code_key(text.rstrip(".")), []).append(text)
    codes: dict[str, str] = {}
    for texts in (variants for variants in spellings.values() if len(variants) > 1):
        if not rows[rows["location"].isin(texts)].duplicated(["date", *{"as_of"} & set(rows)]).any():
            code = max(texts, key=lambda text: len(text) * text.isdigit())  # or else the most common
            codes |= {text: code for text in texts if text != code}
    if codes:
        sheet.note(f"Joined the spellings of locations: {listing(f'{a} → {b}' for a, b in codes.items())}.")
    return rows.assign(location=rows["location"].replace(codes))
