"""What readers call a hub's locations."""

from collections import Counter
from collections.abc import Iterable

from hubcore.hub.hub import Hub
from hubcore.hub.observations.signals import read_locations

_NAME_COLUMNS = ("location_name", "name", "county", "state_name", "state")


def place_names(hub: Hub, codes: Iterable[str]) -> dict[str, str]:
    """Each code's name in ``locations.csv``, or else the code. A shared name gets the code too."""
    facts = read_locations(hub)
    column = next((name for name in _NAME_COLUMNS if name in facts), None)
    known = {} if column is None else facts[column].dropna().astype(str).to_dict()
    names = {code: known.get(code, code) for code in codes}
    uses = Counter(names.values())
    return {code: name if uses[name] == 1 else f"{name} ({code})" for code, name in names.items()}
