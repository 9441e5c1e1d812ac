"""Digests of a plugin's code and data, and of all that decides a forecast, to tell stale results."""

import ast
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache, partial
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from hubcore import __version__
from hubcore.cache import cached, content_digest, digest
from hubcore.plugin.code_digest import code_digest, is_library
from hubcore.plugin.kinds.declaration import Declaration
from hubcore.plugin.registry import registry

BUILT_IN_PACKAGE = "hubcore_plugins"
_KNOWN_PACKAGES = ("builtins", "datetime", "pathlib", "numpy", "pandas", "hubcore")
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
            if top and imported not in seen and (top in (*packages, BUILT_IN_PACKAGE) or not is_library(top)):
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
        return _digest_of_version(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError as error:
        return type(error).__name__


@lru_cache(maxsize=4096)
def _digest_of_version(path: Path, *version: int) -> str:
    return content_digest(path.read_bytes())
