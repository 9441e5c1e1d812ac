"""What the contracts of all kinds share: judging one case, and telling whether two results are the same."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hubcore.errors import Refusal, describe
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


class ContractBreach(Exception):
    """A broken rule of the contract; the message says which."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ContractBreach(otherwise)


def judged(case: str, trial: Callable[[], object], *, may_refuse: bool = False) -> CaseResult:
    """Run one case and return its result. Dirty data may be refused, if the refusal gives a reason."""
    try:
        trial()
    except Refusal as refusal:
        if not may_refuse:
            return CaseResult(case, FAILED, f"it refused ordinary data: {refusal}")
        return (
            CaseResult(case, REFUSED, str(refusal))
            if str(refusal)
            else CaseResult(case, FAILED, "it gave no reason")
        )
    except ContractBreach as breach:
        return CaseResult(case, FAILED, str(breach))
    except (Exception, SystemExit) as error:
        return CaseResult(case, FAILED, describe(error))
    return CaseResult(case, PASSED)


def call_purely(call: Callable[[Request], Any], request: Callable[[], Request], *, twice: bool = True) -> Any:
    """Call a plugin, and check that it leaves its request untouched and gives the same result twice."""
    given = request()
    before = fingerprint(given)
    result = call(given)
    require(fingerprint(given) == before, CHANGED_INPUT)
    if twice:
        first = fingerprint(result)
        require(fingerprint(call(request())) == first, NOT_REPEATABLE)
    return result


def signal_names(plugin: Declaration, options: Mapping[str, Any]) -> list[str]:
    """The signals that the options name."""
    values = [options[name] for name, one in parameters(plugin).items() if one.option.signal]
    return [name for value in values if value for name in ([value] if isinstance(value, str) else value)]


def fingerprint(value: object) -> bytes:
    """A digest of nested dataclasses, containers, tables and arrays. Random generators are left out."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(part)
    return digest.digest()


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, pd.DataFrame | pd.Series):
        table = pd.DataFrame(value)
        yield repr(table.columns.tolist()).encode()
        yield from _parts(table.index.to_numpy())
        for _, column in table.items():
            yield from _parts(column.to_numpy())
    elif isinstance(value, np.ndarray):
        yield repr(value.shape).encode()
        yield repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
    elif dataclasses.is_dataclass(value):
        yield from _parts(vars(value))
    elif isinstance(value, Mapping):
        yield from _parts(list(value.items()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _parts(item)
    elif not isinstance(value, np.random.Generator):
        yield repr(value).encode()
