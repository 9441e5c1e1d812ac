"""The check contract: a hub's own rule, switched on in ``validations.yml``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from hubcore.plugin.kinds.declaration import Declaration

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


@dataclass(frozen=True)
class Check(Declaration):
    """Declares ``function(request: CheckRequest, *, options...) -> Iterable[Finding]``.

    The check passes if it yields nothing. It raises ``hubcore.Refusal`` where it does not apply, and is
    then reported as skipped.
    """

    kind: ClassVar[str] = "check"


@dataclass(frozen=True, kw_only=True)
class CheckRequest:
    """What a check is asked about.

    Attributes
    ----------
    path
        The file or dataset, relative to the hub.
    round_id, model_id
        From the file's name; None where it has none.
    table
        The typed rows, in the stages ``validate_model_data`` and ``validate_target_data``.
    metadata
        The parsed YAML, in the stage ``validate_model_metadata``.
    hub
        The hub's folder. A cluster worker may not see it, and a pull request can change what is in
        it: take reference data through an ``Option(table=True)``, which has neither problem.
    """

    path: str
    round_id: str | None = None
    model_id: str | None = None
    table: pd.DataFrame | None = None
    metadata: Mapping[str, Any] | None = None
    hub: Path = Path()


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong, and what to do about it.

    Attributes
    ----------
    rows
        The positions in ``request.table``, from 0, of the rows at fault, or a boolean mask of them.
    line
        The line of the file, for a finding that is not about rows.
    warning
        Shown, but the file still passes.
    code
        A fixed name for this kind of finding, for programs to go by. Default: the name of the check.
    """

    problem: str
    fix: str = ""
    _: KW_ONLY
    rows: Sequence[int] | np.ndarray = ()
    line: int | None = None
    warning: bool = False
    code: str = ""
