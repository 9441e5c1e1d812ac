"""Name hubcore's models so that they never meet a file of the hub's."""

import itertools

from hubcore.hub.hub import Hub
from hubcore.hub.records import read_record


def free_model_id(hub: Hub, wanted: str) -> str:
    """``wanted``, or that with a number. Some file systems ignore case, so this does too."""
    taken = {
        file.model_id.lower()
        for file in hub.submissions()
        if file.model_id.lower().startswith(wanted) and not read_record(hub, file.model_id, file.round_id)
    }
    numbered = (f"{wanted}{number}" for number in itertools.count(2))
    return next(model_id for model_id in itertools.chain([wanted], numbered) if model_id not in taken)
