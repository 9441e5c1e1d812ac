"""A digest of everything that decides a forecast, to tell a finished round from a stale one."""

import dataclasses
import hashlib
import inspect
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hubcore import __version__
from hubcore.plugin.declaration import Declaration
from hubcore.plugin.registry import registry


def fingerprint(*parts: Any) -> str:
    digest = hashlib.sha256(__version__.encode())
    _feed(digest, parts)
    return digest.hexdigest()


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, Declaration):
        _feed(digest, (value.name, registry().package_of(value), _source_digest(value.function)))
    elif isinstance(value, pd.DataFrame):
        _feed(digest, (value.columns.tolist(), value.index.to_numpy()))
        if (value.dtypes == np.float64).all():
            _feed(digest, value.to_numpy())
        else:
            _feed(digest, pd.util.hash_pandas_object(value, index=False).to_numpy())
    elif isinstance(value, np.ndarray) and value.dtype != object:
        digest.update(f"{value.shape}{value.dtype}".encode())
        digest.update(value.tobytes())
    elif isinstance(value, Mapping):
        _feed(digest, sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, list | tuple | np.ndarray):
        digest.update(f"[{len(value)}".encode())
        for item in value:
            _feed(digest, item)
    elif dataclasses.is_dataclass(value):
        _feed(digest, [getattr(value, field.name) for field in dataclasses.fields(value)])
    elif not isinstance(value, np.random.Generator):  # a generator follows from the seed
        digest.update(f"{value!r},".encode())


@cache
def _source_digest(function: Any) -> str:
    """The plugin's own source, so that editing a model makes its forecasts stale."""
    while isinstance(function, partial):
        function = function.func
    file = getattr(inspect.getmodule(function), "__file__", None)
    if file is None or not Path(file).is_file():
        return ""
    path = Path(file)
    sources = sorted(path.parent.rglob("*.py")) if path.name == "__init__.py" else [path]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
