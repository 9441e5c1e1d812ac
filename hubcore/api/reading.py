"""The commands that read a hub's forecasts, observations and tasks."""

from hubcore.api import command
from hubcore.inference.resolve import SUBMISSIONS, TASKS, VERSIONS
from hubcore.observations.targets import read_observations as read_observations_step
from hubcore.submissions.batches import read_forecasts as read_forecasts_step
from hubcore.validation.template import template as template_step

read_forecasts = command(read_forecasts_step, needs=SUBMISSIONS)
read_observations = command(read_observations_step, needs=VERSIONS)
template = command(template_step, needs=TASKS)
