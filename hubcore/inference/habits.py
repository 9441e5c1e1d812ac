"""A former way to the settings. Use ``hub.settings``."""

from hubcore.hub.config.settings import Settings
from hubcore.hub.hub import Hub


def settled(hub: Hub, *_: object) -> Settings:
    return hub.settings
