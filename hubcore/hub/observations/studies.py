"""All that can be inferred about a hub's observations. Each study builds on those before it."""

from hubcore.hub.habits import Study
from hubcore.hub.observations.inference.history import study_history
from hubcore.hub.observations.inference.offset import study_offset
from hubcore.hub.observations.inference.sources import study_sources
from hubcore.hub.observations.inference.timing import study_cutoff, study_timing

OBSERVATION_STUDIES: tuple[Study, ...] = (
    study_sources,
    study_history,
    study_offset,
    study_cutoff,
    study_timing,
)
