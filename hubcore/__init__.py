"""Run a forecast hub: validate, forecast, ensemble, score, report.

The names in ``__init__.pyi`` and in ``numerics.__all__`` are the whole public API. They load on first use,
so importing hubcore costs almost nothing. Each function checks its arguments against its annotations.
"""

import re
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

__version__ = "0.1.0"

_STUB = Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_MODULE_OF = {name: module for module, name in re.findall(r"from (hubcore\.\S+) import (\w+)", _STUB)}
__all__ = sorted(_MODULE_OF)


def __dir__() -> list[str]:
    return [*__all__, "numerics"]


def __getattr__(name: str) -> Any:
    if name == "numerics":
        return import_module("hubcore.numerics")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'hubcore' has no attribute {name!r}")
    member = getattr(import_module(_MODULE_OF[name]), name)
    if isinstance(member, FunctionType):
        member = import_module("hubcore.arguments").checked(member)
    return globals().setdefault(name, member)
