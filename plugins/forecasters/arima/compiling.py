"""Compile functions with numba, and keep the machine code between runs wherever it can be written."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """Compile on first call, cached beside the source or else in the user's cache folder.

    numba renews a cache only when the function's own file changes, so compiled functions that call
    one another must share a file.
    """
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # numba found no folder to write to
        _warn_of_no_cache()
        return numba.njit(function, **_OPTIONS)


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger("hubcore").warning(
        "No cache folder is writable, so the ARIMA kernel is compiled on every run. "
        "Set NUMBA_CACHE_DIR to a writable folder."
    )
