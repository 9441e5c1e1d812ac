"""Digests of a plugin's code and data, and of all that decides a forecast, to tell stale results."""

import ast
import dis
import hashlib
import os
import re
import shlex
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, lru_cache, partial
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from hubcore import __version__
from hubcore.cache import cached, digest
from hubcore.plugin.declaration import Declaration
from hubcore.plugin.registry import BUILT_IN_PACKAGE, registry

_KNOWN_PACKAGES = ("builtins", "datetime", "pathlib", "numpy", "pandas", "hubcore")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
# What Python itself keeps in a class, and adds to as the class is used.
_CLASS_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}
_FILE_NAME = re.compile(r"\w[\w./-]*")


def fingerprint(*parts: Any) -> str:
    """Return a digest of a job's inputs, which may hold plugins, tables and the caller's own objects."""
    import numpy as np
    import pandas as pd

    from hubcore.tables.keys import column_codes

    def describe(value: Any) -> Any:
        if isinstance(value, Declaration):
            return plugin_digest(value)
        if isinstance(value, np.random.Generator):  # it follows from the seed
            return None
        if isinstance(value, pd.DataFrame):
            labels = value.columns.tolist(), value.index.to_numpy()
            if (value.dtypes == np.float64).all():
                return labels, value.to_numpy()
            coded = (column_codes(column) for _, column in value.items())
            return labels, [(codes, distinct.to_numpy()) for codes, distinct in coded]
        # A function's option may be anything, and the repr of most things leaves out what they hold.
        is_known = type(value).__module__.partition(".")[0] in _KNOWN_PACKAGES
        return (
            code_digest(value) if callable(value) or isinstance(value, pd.Series) or not is_known else value
        )

    return digest(__version__, parts, describe=describe)


def plugin_digest(plugin: Declaration) -> str:
    """Return a digest of the code and the data files that a plugin can depend on.

    For an installed plugin these are the modules that it imports, other than libraries, and their data
    files. Another package's plugin also counts the rest of its distribution. A built-in does not, as that
    is other plugins. A function that is not installed counts as ``code_digest`` describes.
    """
    entry = registry().entry_of(plugin)
    if entry is None or not entry.package:
        return code_digest(plugin)
    function = plugin.function
    while isinstance(function, partial):
        function = function.func
    modules = frozenset({entry.module, getattr(function, "__module__", None) or entry.module})
    code, data_files = _code_and_data(modules, entry.package)
    # Loaded code stays as it is until the process ends, but data files may be read at each call.
    return digest(plugin.name, entry.package, code, [_data_digest(path) for path in data_files])


def all_plugins_digest() -> str:
    """Return a digest that changes with the ``plugin_digest`` of any installed plugin.

    The built-ins count as one folder, which is ten times quicker than following the imports of each.
    """
    folders = _locations(BUILT_IN_PACKAGE)[1]
    built_in = [_data_digest(path) for folder in folders for path in sorted(_files_under(folder))]
    others = [one for one in registry().entries if not one.module.startswith(f"{BUILT_IN_PACKAGE}.")]
    return digest(built_in, [plugin_digest(one.plugin) for one in others], registry().broken)


def named_files(options: object, hub_root: Path) -> list[str]:
    """Return the digests of the files that options name, such as a stored fit or the script of a command.

    A plugin may open any file, so each text, and each word of it, is tried as a path: from the current
    folder and from the hub's.
    """
    if isinstance(options, Mapping | list | tuple):
        values = options.values() if isinstance(options, Mapping) else options
        return [found for value in values for found in named_files(value, hub_root)]
    if not isinstance(options, str | Path):
        return []
    names = [str(options)]
    with suppress(ValueError):  # an unclosed quotation mark
        names += shlex.split(names[0])
    paths = (folder / os.path.expanduser(name) for name in names for folder in (Path(), hub_root))  # noqa: PTH111
    files = (path for path in paths if os.path.isfile(path))  # noqa: PTH113 - Path.is_file raises on odd names
    return list(dict.fromkeys(map(_data_digest, files)))


@cache
def _code_and_data(modules: frozenset[str], package: str) -> tuple[str, list[Path]]:
    """Return a digest of the code that these modules depend on, and the paths of their data files."""
    packages = {module.partition(".")[0] for module in modules}
    files = set() if packages == {BUILT_IN_PACKAGE} else _distribution_files(package, packages)
    waiting, seen = list(modules), set(modules)
    while waiting:
        name = waiting.pop()
        if (path := _source_file(name)) is None:
            continue
        imports, file_names = _references(path)
        files |= {path, *_data_files(name, path, file_names)}
        parent = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for imported in (*imports, parent):
            with suppress(ImportError):  # a relative import that leads nowhere
                imported = resolve_name(imported, parent)
            top = imported.partition(".")[0]
            is_own = top in (*packages, BUILT_IN_PACKAGE)
            if top and imported not in seen and (is_own or not _is_library(top)):
                seen.add(imported)
                waiting.append(imported)
    ordered = sorted(files)
    code = [(path.name, _source(path)) for path in ordered if path.suffix == ".py"]
    return digest(code), [path for path in ordered if path.suffix != ".py"]


def _distribution_files(package: str, packages: Iterable[str]) -> set[Path]:
    """Return the files that a distribution installed, and those of its packages, which may be editable."""
    listed = registry().distributions[package].files if package in registry().distributions else None
    files = {Path(str(file.locate())) for file in listed or () if not _is_installers(file.parts)}
    folders = [folder for name in packages for folder in _locations(name)[1]]
    return {path for path in files if path.is_file()} | {
        path for one in folders for path in _files_under(one)
    }


def _is_installers(parts: tuple[str, ...]) -> bool:
    """Tell whether a listed file is metadata, a script or bytecode, which differ from install to install."""
    return parts[0].startswith(("..", "__editable__")) or parts[0].endswith("-info") or "__pycache__" in parts


def _data_files(module: str, path: Path, file_names: Iterable[str]) -> Iterator[Path]:
    """Yield the data files of a module's own package, and the files beside it that its code names."""
    is_shared_folder = module.startswith(BUILT_IN_PACKAGE) and module.count(".") < 2
    if path.name == "__init__.py" and not is_shared_folder:
        yield from (file for file in _files_under(path.parent) if file.suffix not in (".py", ".md"))
    for name in file_names:
        with suppress(OSError):  # most texts are no file's name
            if (named := path.parent / name).is_file():
                yield named
            elif named.is_dir() and not module.startswith(BUILT_IN_PACKAGE):
                yield from _files_under(named)


def _files_under(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.is_file() and not path.name.startswith("."):
            yield path
        elif path.is_dir() and not (path.is_symlink() or path.name.startswith((".", "__pycache__"))):
            yield from _files_under(path)


@cache
def _locations(package: str) -> tuple[Path | None, list[Path]]:
    """Return the file of a top-level module and, if it is a package, its folders."""
    spec = getattr(sys.modules.get(package), "__spec__", None)
    with suppress(ValueError, ImportError):
        spec = spec or find_spec(package)
    if spec is None:
        return None, []
    folders = [Path(folder) for folder in spec.submodule_search_locations or () if Path(folder).is_dir()]
    return Path(spec.origin) if spec.has_location and spec.origin else None, folders


def _source_file(module: str) -> Path | None:
    """Return a module's file without importing it, or None if the name is no module's."""
    top, *rest = module.split(".")
    file, folders = _locations(top)
    places = [folder.joinpath(*rest) for folder in folders]
    candidates = [path for place in places for path in (place / "__init__.py", Path(f"{place}.py"))]
    return next((path for path in (candidates if rest else [file]) if path and path.is_file()), None)


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n")


@cache
def _references(path: Path) -> list[list[str]]:
    """Return the names that a module imports, even inside functions, and its texts that may name a file."""

    def parse() -> list[list[str]]:
        imports, texts = set[str](), set[str]()
        for node in ast.walk(ast.parse(_source(path))):
            if isinstance(node, ast.Import):
                imports |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                prefix = "." * node.level + (f"{node.module}." if node.module else "")
                imports |= {
                    "." * node.level + (node.module or ""),
                    *(prefix + one.name for one in node.names),
                }
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                texts.add(node.value)
        return [sorted(imports), sorted(filter(_FILE_NAME.fullmatch, texts))]

    try:
        return cached("module references", _source(path), parse)
    except (SyntaxError, ValueError):  # a compiled extension, or a helper that fails when it is imported
        return [[], []]


def _data_digest(path: Path) -> str:
    try:
        status = path.stat()
        return _digest_of_version(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError as error:
        return type(error).__name__


@lru_cache(maxsize=4096)
def _digest_of_version(path: Path, *version: int) -> str:
    with path.open("rb") as file:  # in pieces, as a fit may be large
        return hashlib.file_digest(file, "sha256").hexdigest()


def code_digest(value: object) -> str:
    """Return a digest of code that no installed plugin declares, such as a function in a notebook.

    It covers the function's bytecode, defaults and closure, and the globals that it names, followed through
    the caller's own functions, classes and modules. Libraries count by name and version. Comments do not
    count, nor do files that it opens. If a part cannot be read, the digest is different each time.

    >>> def scaled(factor):
    ...     return lambda value: factor * value
    >>> code_digest(scaled(2)) == code_digest(scaled(2)), code_digest(scaled(2)) == code_digest(scaled(3))
    (True, False)
    """
    hasher = hashlib.sha256()
    try:
        _CodePickler(SimpleNamespace(write=hasher.update)).dump(value)
    except Exception:  # an object's own pickling may raise anything
        return uuid.uuid4().hex
    return hasher.hexdigest()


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
        return [type(value), wrapped] if wrapped and _is_library(type(value).__module__) else None


def _function_parts(function: FunctionType) -> list[Any]:
    scope, enclosed = function.__globals__, []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            enclosed.append(cell.cell_contents)
    if _is_library(module := scope.get("__name__", "")):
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
    """Yield what a name such as ``helpers.smooth`` may stand for, as the module is loaded now."""
    modules = [value for value in values if isinstance(value, ModuleType)]
    for module in modules:
        members = [vars(module)[name] for name in names if name in vars(module)]
        if not _is_library(module.__name__):
            yield members
            modules += [one for one in members if isinstance(one, ModuleType) and one not in modules]


def _source_of(imported: str, scope: dict[str, Any]) -> list[bytes]:
    """Return the source behind an import inside a function, which may not have run yet."""
    packages = {imported.partition(".")[0], (scope.get("__package__") or "").partition(".")[0]}
    sources = []
    for package in sorted(packages - {"", "__main__"}):
        spec = find_spec(package)
        if spec is not None and not _is_library(package):
            folders = spec.submodule_search_locations or ()
            files = [file for folder in folders for file in Path(folder).rglob("*.py")]
            sources += [file.read_bytes() for file in sorted(files) or [Path(spec.origin or "")]]
    return sources


def _class_parts(defined: type) -> list[Any]:
    if _is_library(defined.__module__):
        return [_module_parts(defined.__module__), defined.__qualname__]
    members = {name: member for name, member in vars(defined).items() if name not in _CLASS_BOOKKEEPING}
    return [defined.__qualname__, list(defined.__bases__), members]


def _module_parts(name: str) -> list[str]:
    package = sys.modules.get(name.partition(".")[0])
    return [name, str(vars(package).get("__version__", "")) if package else ""]


@cache
def _is_library(module: str) -> bool:
    package = module.partition(".")[0]
    if package == "hubcore" or package in sys.stdlib_module_names:
        return True
    spec = None
    with suppress(ValueError, ImportError):
        spec = None if package == "__main__" else find_spec(package)
    places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return any(_LIBRARY_FOLDERS & set(Path(place).parts) for place in places if place)
