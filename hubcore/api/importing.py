"""The commands that bring data, forecasts and rounds into a hub."""

from hubcore.api import command
from hubcore.importing.fix import fix as fix_step
from hubcore.importing.import_data import import_data as import_data_step
from hubcore.importing.new_rounds import add_rounds as add_rounds_step
from hubcore.importing.updating.update import update as update_step
from hubcore.inference.resolve import TASKS, VERSIONS
from hubcore.inference.timing import infer_cutoff

import_data = command(import_data_step, needs=(*TASKS, infer_cutoff), writes=True)
fix = command(fix_step, needs=TASKS, writes=True)
add_rounds = command(add_rounds_step, needs=TASKS, writes=True)
update = command(update_step, needs=VERSIONS, writes=True)
