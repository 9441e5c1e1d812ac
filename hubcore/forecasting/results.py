"""What a forecaster or an ensemble made of one round."""

from dataclasses import dataclass, field
from typing import Any

from hubcore.errors import listing
from hubcore.submissions.blocks import Block


@dataclass
class RoundResult:
    """A job's result.

    Attributes
    ----------
    failures
        What failed, by cause.
    details
        More for each target's run record.
    left_out
        The locations at which a target cannot be had, by target and cause. That is no failure.
    derived
        The targets that follow from another one. The file is written without them if they spoil it.
    """

    blocks: list[Block] = field(default_factory=list)
    failures: dict[str, list[str]] = field(default_factory=dict)
    details: dict[str, dict[str, Any]] = field(default_factory=dict)
    left_out: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    derived: set[str] = field(default_factory=set)

    def fail(self, what: str, cause: str) -> None:
        self.failures.setdefault(cause.rstrip("."), []).append(what)

    def leave_out(self, target: str, location: str, cause: str) -> None:
        self.left_out.setdefault((target, cause.rstrip(".")), []).append(location)

    def detail(self) -> str:
        """All that failed or was left out, in one line."""
        written = {block.target for block in self.blocks if len(block.tasks)}
        parts = [f"{listing(dict.fromkeys(what))}: {cause}" for cause, what in self.failures.items()]
        for (target, cause), locations in self.left_out.items():
            where = f" at {listing(dict.fromkeys(locations))}" if target in written else ""
            parts.append(f"left out {target!r}{where}: {cause}")
        return "; ".join(parts)
