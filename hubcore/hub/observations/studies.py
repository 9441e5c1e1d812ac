"""All that can be inferred about a hub's observations."""

from hubcore.hub.habits import Study

OBSERVATION_STUDIES: tuple[Study, ...] = ()
