"""What the contracts of all kinds share: judging one case, and telling whether two results are the same."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hubcore.cache import digest
from hubcore.errors import HubcoreError, Refusal, describe
from hubcore.plugin.declaration import Declaration, parameters

PASSED, REFUSED, WARNED, FAILED = "passed", "refused", "warned", "failed"
CHANGED_INPUT = "it changed its input; work on a copy"
NOT_REPEATABLE = (
    "two calls with the same input and seed differ; draw only from request.rng, and keep no state"
)

Request = TypeVar("Request")


class CaseResult(NamedTuple):
    case: str
    status: str
    message: str = ""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise HubcoreError(otherwise)


def judged(case: str, trial: Callable[[], object], *, may_refuse: bool = False) -> CaseResult:
    """Run one case and return its result. Dirty data may be refused, if the refusal gives a reason."""
    try:
        trial()
    except Refusal as refusal:
        if not may_refuse:
            return CaseResult(case, FAILED, f"it refused ordinary data: {refusal}")
        return CaseResult(case, REFUSED if str(refusal) else FAILED, str(refusal) or "it gave no reason")
    except (Exception, SystemExit) as error:
        return CaseResult(case, FAILED, describe(error))
    return CaseResult(case, PASSED)


def call_purely(call: Callable[[Request], Any], request: Callable[[], Request], *, twice: bool = True) -> Any:
    """Call a plugin, and check that it leaves its request untouched and gives the same result twice."""
    given = request()
    before = content_of(given)
    result = call(given)
    require(content_of(given) == before, CHANGED_INPUT)
    if twice:
        first = content_of(result)
        require(content_of(call(request())) == first, NOT_REPEATABLE)
    return result


def signal_names(plugin: Declaration, options: Mapping[str, Any]) -> list[str]:
    """Return the signals that the options name."""
    values = [options[name] for name, one in parameters(plugin).items() if one.option.signal]
    return [name for value in values if value for name in ([value] if isinstance(value, str) else value)]


def content_of(value: object) -> str:
    """Return a digest of what a request or an answer holds, apart from its random generator."""

    def plain(part: Any) -> Any:
        if isinstance(part, pd.DataFrame | pd.Series):
            table = pd.DataFrame(part)
            return table.index.to_numpy(), [(name, column.to_numpy()) for name, column in table.items()]
        return None if isinstance(part, np.random.Generator) else part

    return digest(value, describe=plain)
