"""All that can be inferred about a hub's observations. Each study builds on those before it."""

from hubcore.inference.habits import Study
from hubcore.inference.history import study_history
from hubcore.inference.offset import study_offset
from hubcore.inference.sources import study_sources
from hubcore.inference.timing import study_cutoff, study_timing

OBSERVATION_STUDIES: tuple[Study, ...] = (
    study_sources,
    study_history,
    study_offset,
    study_cutoff,
    study_timing,
)
