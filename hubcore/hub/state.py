"""The versioned JSON files in which hubcore keeps its own state, under ``.hubcore``."""

import json
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from hubcore.errors import HubcoreError, ReadFailure
from hubcore.hub.hub import Hub


class State(BaseModel, defer_build=True):
    """The content of one state file. A subclass with a later format raises the default of ``version``."""

    version: int = 1

    def to_bytes(self) -> bytes:
        return (json.dumps(self.model_dump(mode="json"), indent=2, sort_keys=True) + "\n").encode()


S = TypeVar("S", bound=State)


def read_state(hub: Hub, name: str, model: type[S], *, if_damaged: str | None = None) -> S | None:
    """Read a state file; None if the hub has none. One from a newer hubcore is an error.

    So is a damaged one, unless ``if_damaged`` says what follows from doing without it, for a warning.
    """
    try:
        if not hub.path(name).exists():
            return None
    except OSError as error:
        raise ReadFailure(f"{name}: cannot be read ({error.strerror}). Check its permissions.") from error
    data = hub.read(name).removeprefix(b"\xef\xbb\xbf")
    try:
        stated = State.model_validate_json(data)
        if stated.version > model.model_fields["version"].default:
            raise HubcoreError(
                f"{name}: has version {stated.version}, from a newer hubcore. Upgrade hubcore."
            )
        if stated.model_fields_set and stated.version > 0:
            return model.model_validate_json(data)
    except ValidationError:
        pass
    if if_damaged is None:
        raise HubcoreError(f"{name}: is damaged. Restore it from git, or remove it.")
    hub.warn_once(f"{name} is damaged, so {if_damaged}. Restore it from git.")
    return None
