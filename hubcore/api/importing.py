"""The commands that bring data, forecasts and rounds into a hub."""

from collections.abc import Sequence
from typing import Any

from hubcore.api import command
from hubcore.hub.hub import Hub
from hubcore.importing.fix import fix as fix_step
from hubcore.importing.import_data import import_data as import_data_step
from hubcore.importing.new_rounds import add_rounds as add_rounds_step
from hubcore.importing.updating.update import update as update_step
from hubcore.inference.resolve import EVERYTHING, TASKS, VERSIONS
from hubcore.inference.steps import Step
from hubcore.inference.timing import infer_cutoff
from hubcore.observations.oracle import ORACLE_OUTPUT


def _may_rederive(hub: Hub) -> bool:
    """Tell whether the oracle output may hold the truth of derived targets, which a revision changes."""
    return len(hub.config.targets) > 1 and any(hub.root.glob(f"{ORACLE_OUTPUT}*"))


def _needs_of_import(hub: Hub, oracle: bool, **others: Any) -> Sequence[Step]:
    return EVERYTHING if oracle and _may_rederive(hub) else (*TASKS, infer_cutoff)


def _needs_of_update(hub: Hub, **others: Any) -> Sequence[Step]:
    return EVERYTHING if hub.stated.update.refresh_oracle and _may_rederive(hub) else VERSIONS


import_data = command(import_data_step, needs=_needs_of_import, writes=True)
fix = command(fix_step, needs=TASKS, writes=True)
add_rounds = command(add_rounds_step, needs=TASKS, writes=True)
update = command(update_step, needs=_needs_of_update, writes=True)
