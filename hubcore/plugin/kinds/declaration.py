"""What the declarations of all six plugin kinds share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from hubcore.arguments import conformed


@dataclass(frozen=True)
class Declaration:
    """A name and a function. The function's keyword-only arguments are the plugin's options."""

    kind: ClassVar[str]
    name: str
    function: Callable[..., Any]
    description: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        for name, wanted in (("name", str), ("function", Callable)):
            conformed(f"hubcore.{type(self).__name__}(name, function): {name}", getattr(self, name), wanted)

    @property
    def summary(self) -> str:
        """The description, or else the first paragraph of the function's docstring."""
        text = self.description or (inspect.getdoc(self.function) or "").split("\n\n")[0]
        return " ".join(text.split())
