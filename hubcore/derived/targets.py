"""A hub's derived targets: those that ``hubcore.yml`` states, and those that its files show."""

from hubcore.derived.derived_target import DerivedTarget
from hubcore.derived.resolving import NO_DERIVATION, resolve
from hubcore.errors import HubcoreError, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub
from hubcore.inference.derived.study import study_derived
from hubcore.inference.habits import settled


def derived_targets(hub: Hub) -> dict[str, DerivedTarget]:
    """By the id of the target."""

    def find() -> dict[str, DerivedTarget]:
        for name in sorted(hub.settings.derived.keys() - hub.config.targets.keys()):
            raise HubcoreError(f"{SETTINGS_FILE}: derived: {unknown('target', name, hub.config.targets)}")
        entries, found = settled(hub, study_derived, needed=()).derived, {}
        for name, target in hub.config.targets.items():
            if name in entries and entries[name].derivation != NO_DERIVATION:
                try:
                    found[name] = resolve(hub, target, entries)
                except HubcoreError as error:
                    raise HubcoreError(f"{SETTINGS_FILE}: derived.{name}: {error}") from error
        return found

    return hub.remember("derived targets", find)
