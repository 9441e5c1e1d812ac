"""The check contract: a hub's own rule, switched on in ``validations.yml``."""

from dataclasses import dataclass
from typing import ClassVar

from hubcore.plugin.declaration import Declaration


@dataclass(frozen=True)
class Check(Declaration):
    """Declares ``function(request: CheckRequest, *, options...) -> Iterable[Finding]``."""

    kind: ClassVar[str] = "check"
