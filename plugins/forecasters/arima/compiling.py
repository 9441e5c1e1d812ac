"""Compile functions with numba, and keep the machine code between runs wherever it can be written."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import caching, serialize

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """Compile on first call, cached beside the source or else in the user's cache folder.

    numba renews a cache only when the function's own file changes, so compiled functions that call
    one another must share a file.
    """
    dispatcher = numba.njit(function, **_OPTIONS)
    try:
        dispatcher._cache = _ForgivingCache(function)  # what cache=True does, with another class
    except RuntimeError:  # numba found no folder to write to
        _warn_of_no_cache()
    return dispatcher


class _CodeWithDigest(caching.CompileResultCacheImpl):
    """Damaged machine code would crash the process, or give wrong numbers, so it is never loaded."""

    def reduce(self, compile_result: Any) -> tuple[bytes, bytes]:
        code = serialize.dumps(super().reduce(compile_result))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, context: Any, payload: tuple[bytes, bytes]) -> Any:
        digest, code = payload
        if hashlib.sha256(code).digest() != digest:
            raise ValueError("the cached code has changed")
        return super().rebuild(context, pickle.loads(code))


class _ForgivingCache(caching.FunctionCache):
    """What cannot be read is compiled again, and what cannot be written is done without."""

    _impl_class = _CodeWithDigest

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compile_result: Any) -> None:
        try:
            super().save_overload(signature, compile_result)
        except Exception:  # it reads the index first, which may be damaged as well as read-only
            _warn_of_no_cache()


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger("hubcore").warning(
        "numba's cache cannot be written, so the ARIMA kernel is compiled on every run. "
        "Set NUMBA_CACHE_DIR to a writable folder."
    )
