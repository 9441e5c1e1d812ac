"""Work out which task id is the location, the horizon and so on, whatever the hub calls them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hubcore.errors import HubcoreError, unknown
from hubcore.hub.config.settings import SETTINGS_FILE, Settings
from hubcore.hub.config.tasks import HubConfig

# For task ids and for the columns of any table: the usual names of a place, the best first, and other words.
PLACE_NAMES = (
    *("location", "location_code", "fips", "geo_value", "location_name", "abbreviation"),
    *("county", "county_name", "state", "state_name", "jurisdiction", "region", "country"),
)
PLACE_WORDS = """location loc geography geographic geo jurisdiction state county parish borough region
    province territory country district area city town municipality neighborhood fips hsa lhd hospital
    facility site catchment"""
_PLACE = re.compile(rf"(^|_)({'|'.join(PLACE_WORDS.split())})(_(id|code|name))?$", re.IGNORECASE)
# Where a hub has several, its stored forecasts and settings rest on this order.
_PLACES_FIRST = ("location", "geo_value", "region", "state", "county", "fips")
_HORIZON = re.compile(r"(^|_)(horizon|lead|ahead|steps?)(_|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Roles:
    """The task id that plays each part; None where the hub has none.

    ``strata`` are the task ids that name neither a time, a round nor a target: the location, an age group.
    """

    reference_date: str | None
    horizon: str | None
    location: str | None
    target_end_date: str | None
    strata: tuple[str, ...] = ()

    @property
    def scenario(self) -> str | None:
        """The task id whose name suggests that it tells scenarios apart."""
        return next((name for name in self.strata if "scenario" in name.lower()), None)


def find_roles(config: HubConfig, settings: Settings) -> Roles:
    """Find the task id that plays each part.

    ``hubcore.yml`` decides. Otherwise it goes by the config's own hints, then by the usual names, and last
    by the only task id of a fitting type that is left.
    """
    types = config.task_id_types
    stated = settings.columns.model_dump(exclude_none=True)
    for column in stated.values():
        if column not in types:
            raise HubcoreError(f"{SETTINGS_FILE}: columns: {unknown('task id', column, types)}")
    taken = {*stated.values(), *(key for target in config.targets.values() for key in target.keys)}

    def choose(
        role: str, names: Sequence[str | None], column_types: Sequence[str], *, or_sole: str
    ) -> str | None:
        free = [
            name for name, column_type in types.items() if column_type in column_types and name not in taken
        ]
        sole = [name for name in free if types[name] == or_sole]
        chosen = stated.get(role) or next(
            (n for n in names if n in free), sole[0] if len(sole) == 1 else None
        )
        taken.add(chosen)
        return chosen

    hinted = [name for spec in config.rounds for name in (spec.id_column, spec.due.get("relative_to"))]
    date_column = (config.target_data or {}).get("date_col")
    places = [*_PLACES_FIRST, *filter(_PLACE.search, types), *PLACE_NAMES]
    horizons = ["horizon", *filter(_HORIZON.search, types)]
    roles = Roles(
        reference_date=choose(
            "reference_date",
            [*hinted, "reference_date", "origin_date", "forecast_date"],
            ["Date"],
            or_sole="",
        ),
        target_end_date=choose(
            "target_end_date", [date_column, "target_end_date", "target_date"], ["Date"], or_sole="Date"
        ),
        location=choose("location", places, ["character", "integer"], or_sole="character"),
        horizon=choose("horizon", horizons, ["integer", "double", "character"], or_sole="integer"),
    )
    others = {*taken, *(spec.id_column for spec in config.rounds)} - {roles.location}
    return replace(roles, strata=tuple(name for name in types if name not in others))
