"""A digest of code that no installed plugin declares, such as a function in a notebook.

It covers what the function would do if called now: its bytecode, defaults and closure, and the globals
that it names, followed through the caller's own functions, classes and modules. Libraries count by
name and version. Line numbers, comments and file names do not count, nor do files that it opens.
"""

import dis
import hashlib
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
# What Python itself keeps in a class, and adds to as the class is used.
_CLASS_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


def code_digest(value: object) -> str:
    """Where some part cannot be read, such as a database connection, it never gives the same digest twice.

    >>> def scaled(factor):
    ...     return lambda value: factor * value
    >>> code_digest(scaled(2)) == code_digest(scaled(2)), code_digest(scaled(2)) == code_digest(scaled(3))
    (True, False)
    """
    digest = hashlib.sha256()
    try:
        _CodePickler(SimpleNamespace(write=digest.update)).dump(value)
    except Exception:  # an object's own pickling may raise anything
        return uuid.uuid4().hex
    return digest.hexdigest()


class _CodePickler(cloudpickle.Pickler):
    """Pickles data as usual, and code as its content. Nothing ever loads the result."""

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self._visited: dict[int, tuple[int, object]] = {}

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # pickle would also record which equal strings are one object
            return value.encode(errors="surrogatepass")
        if type(value) in (set, frozenset):
            return sorted(map(code_digest, value))
        if isinstance(value, CodeType):
            layout = [value.co_varnames, value.co_argcount, value.co_kwonlyargcount, value.co_exceptiontable]
            return [value.co_code, list(value.co_consts), list(value.co_names), repr(layout)]
        if not (callable(value) or isinstance(value, ModuleType)):
            return None
        if id(value) in self._visited:
            return self._visited[id(value)][0]
        self._visited[id(value)] = len(self._visited), value
        if isinstance(value, FunctionType):
            return _function_parts(value)
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, ModuleType):
            return _module_parts(value.__name__)
        # A decorator such as functools.cache or numba.njit pickles by name, or with a random id.
        wrapped = getattr(value, "__dict__", {}).get("__wrapped__")
        return [type(value), wrapped] if wrapped and is_library(type(value).__module__) else None


def _function_parts(function: FunctionType) -> list[Any]:
    scope, enclosed = function.__globals__, []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            enclosed.append(cell.cell_contents)
    if is_library(module := scope.get("__name__", "")):
        return [_module_parts(module), function.__qualname__, enclosed]
    instructions = list(_instructions(function.__code__))
    names = sorted({one.argval for one in instructions if one.opcode in dis.hasname})
    loaded = {one.argval for one in instructions if one.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    used = {name: scope[name] for name in sorted(loaded) if name in scope}
    imported = [_source_of(one.argval, scope) for one in instructions if one.opname == "IMPORT_NAME"]
    members = list(_members_named(names, [*used.values(), *enclosed]))
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [function.__code__, defaults, vars(function), enclosed, used, members, imported]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _members_named(names: list[str], values: list[Any]) -> Iterator[Any]:
    """What ``helpers.smooth`` may stand for. A module that was reloaded differs, whatever its file says."""
    modules = [value for value in values if isinstance(value, ModuleType)]
    for module in modules:
        members = [vars(module)[name] for name in names if name in vars(module)]
        if not is_library(module.__name__):
            yield members
            modules += [one for one in members if isinstance(one, ModuleType) and one not in modules]


def _source_of(imported: str, scope: dict[str, Any]) -> list[bytes]:
    """The files behind an import inside a function, which may be relative and may not have run yet."""
    packages = {imported.partition(".")[0], (scope.get("__package__") or "").partition(".")[0]}
    sources = []
    for package in sorted(packages - {"", "__main__"}):
        spec = find_spec(package)
        if spec is not None and not is_library(package):
            folders = spec.submodule_search_locations or ()
            files = [file for folder in folders for file in Path(folder).rglob("*.py")]
            sources += [file.read_bytes() for file in sorted(files) or [Path(spec.origin or "")]]
    return sources


def _class_parts(defined: type) -> list[Any]:
    if is_library(defined.__module__):
        return [_module_parts(defined.__module__), defined.__qualname__]
    members = {name: member for name, member in vars(defined).items() if name not in _CLASS_BOOKKEEPING}
    return [defined.__qualname__, list(defined.__bases__), members]


def _module_parts(name: str) -> list[str]:
    package = sys.modules.get(name.partition(".")[0])
    return [name, str(vars(package).get("__version__", "")) if package else ""]


@cache
def is_library(module: str) -> bool:
    package = module.partition(".")[0]
    if package == "hubcore" or package in sys.stdlib_module_names:
        return True
    spec = None
    with suppress(ValueError, ImportError):
        spec = None if package == "__main__" else find_spec(package)
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return any(_LIBRARY_FOLDERS & set(Path(place).parts) for place in places if place)
