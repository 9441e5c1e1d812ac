"""The pull request that started this job, as GitHub describes it."""

import datetime as dt
import json
import os
from pathlib import Path

from pydantic import AliasPath, BaseModel, Field

from hubcore.errors import HubcoreError

COMMIT_ID = "^[0-9a-f]{40,64}$"


class Event(BaseModel, frozen=True):
    """Only the head is needed to judge. Without the other fields, nothing counts in the request's favour."""

    name: str
    action: str = ""
    head: str = Field(validation_alias=AliasPath("pull_request", "head", "sha"), pattern=COMMIT_ID)
    head_branch: str = Field("", validation_alias=AliasPath("pull_request", "head", "ref"))
    head_repository: str = Field("", validation_alias=AliasPath("pull_request", "head", "repo", "full_name"))
    base_branch: str = Field("", validation_alias=AliasPath("pull_request", "base", "ref"))
    opened_at: dt.datetime | None = Field(None, validation_alias=AliasPath("pull_request", "created_at"))
    time: dt.datetime | None = Field(None, validation_alias=AliasPath("pull_request", "updated_at"))
    is_draft: bool = Field(False, validation_alias=AliasPath("pull_request", "draft"))
    opener: str = Field("", validation_alias=AliasPath("pull_request", "user", "login"))
    sender: str = Field("", validation_alias=AliasPath("sender", "login"))

    @property
    def accounts(self) -> list[str]:
        """Who answers for the files: whoever opened the request, and whoever has just pushed to it."""
        return [self.opener, self.sender] if self.action == "synchronize" else [self.opener]


def current_event() -> Event | None:
    """None unless this job was started by a pull request."""
    name, path = os.environ.get("GITHUB_EVENT_NAME", ""), os.environ.get("GITHUB_EVENT_PATH", "")
    if not name.startswith("pull_request"):
        return None
    try:
        return Event.model_validate(json.loads(Path(path).read_bytes()) | {"name": name})
    except (OSError, TypeError, ValueError) as error:
        raise HubcoreError(
            f"The {name} event in GITHUB_EVENT_PATH ({path}) names no head commit, so the request's changes "
            "cannot be seen. Leave that variable as the runner sets it."
        ) from error
