"""A digest of everything that decides a forecast, to tell a finished round from a stale one."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hubcore import __version__
from hubcore.cache.store import content_digest, source_digest
from hubcore.plugin.code_digest import code_digest
from hubcore.plugin.kinds.declaration import Declaration, package_name
from hubcore.plugin.registry import registry
from hubcore.tables.keys import column_codes

_KNOWN_PACKAGES = ("builtins", "datetime", "pathlib", "numpy", "pandas", "hubcore")


def fingerprint(*parts: Any) -> str:
    digest = hashlib.sha256(__version__.encode())
    _feed(digest, parts)
    return digest.hexdigest()


def _is_callers_object(value: object) -> bool:
    """A function's option may be anything, and the ``repr`` of most things leaves out what they hold."""
    package = type(value).__module__.partition(".")[0]
    return callable(value) or isinstance(value, pd.Series) or package not in _KNOWN_PACKAGES


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, Declaration) and not registry().package_of(value):
        _feed(digest, code_digest(value))
    elif isinstance(value, Declaration):
        # The whole package counts, so that editing a model or its helpers makes it stale.
        _feed(digest, (value.name, registry().package_of(value), source_digest(package_name(value))))
    elif isinstance(value, pd.DataFrame):
        _feed(digest, (value.columns.tolist(), value.index.to_numpy()))
        if (value.dtypes == np.float64).all():
            _feed(digest, value.to_numpy())
        else:
            for _, column in value.items():
                codes, distinct = column_codes(column)
                _feed(digest, (codes, distinct.to_numpy()))
    elif isinstance(value, np.ndarray):
        digest.update(f"{value.shape}{value.dtype}".encode())
        cells = repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
        digest.update(content_digest(cells).encode())
    elif isinstance(value, Mapping):
        _feed(digest, sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, list | tuple):
        digest.update(f"[{len(value)}".encode())
        for item in value:
            _feed(digest, item)
    elif _is_callers_object(value):
        _feed(digest, code_digest(value))
    elif dataclasses.is_dataclass(value):
        _feed(digest, [getattr(value, field.name) for field in dataclasses.fields(value)])
    elif not isinstance(value, np.random.Generator):  # a generator follows from the seed
        digest.update(f"{value!r},".encode())
