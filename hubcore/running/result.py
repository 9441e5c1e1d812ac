"""What a run did, and how a step that fails becomes part of that."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from hubcore.errors import HubcoreError, NotApplicable
from hubcore.forecasting.writing import OUTCOME_COLUMNS
from hubcore.scoring.collector import NoTruthYet


@dataclass
class RunResult:
    """What a run did.

    ``problems`` has a sentence for each step with findings or failed work, and ``notes`` for each
    that cannot apply to the hub, and for new data that reach no forecast. In the ``leaderboard``, models
    with too little ``participation`` are not ``ranked``, and come last.
    """

    rounds: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=OUTCOME_COLUMNS))
    leaderboard: pd.DataFrame | None = None
    selection: pd.DataFrame | None = None
    report: Path | None = None
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.problems


@contextmanager
def noting_failure(result: RunResult, what: str) -> Iterator[None]:
    try:
        yield
    except NoTruthYet:
        result.notes.append(f"No {what} yet: no forecast has an observed value.")
    except NotApplicable as error:
        result.notes.append(f"{what} is left out: {error}")
    except HubcoreError as error:
        result.problems.append(f"{what}: {error}")
