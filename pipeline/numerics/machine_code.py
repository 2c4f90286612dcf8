"""Compiling with numba, through a cache that cannot go stale."""

import hashlib
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache

PACKAGE = __name__.partition(".")[0]


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit` that frees the GIL and keeps its machine code on disk.

    numba checks only a function's own file, so after an edit or an upgrade it would go on running
    the old version of a function called from another. It files code under the function's name, so
    the name here carries a hash of all that the module draws on.
    """

    options["no_cfunc_wrapper"] = True

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_fingerprint(function.__module__)[:12]}"
        try:
            compiled = njit(cache=True, nogil=True, **options)(function)
            compiled._cache = _MendingCache(function)
            return compiled
        except RuntimeError:  # neither the package nor the user's cache folder can be written
            _warn_once()
            return njit(nogil=True, **options)(function)

    return decorate


# For parts of kernels, which Python must not call. They compile sooner for want of a wrapper, and
# count no references, so they may not make or return an array.
_BARE: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
internal: Any = njit(error_model="numpy", **_BARE)
inlined: Any = njit(error_model="numpy", forceinline=True, **_BARE)


def lean(function: Callable[..., Any]) -> Any:
    """A kernel that is given all its arrays, and so need not count references."""
    return cached_njit(error_model="numpy", _nrt=False)(function)


class _MendingCache(FunctionCache):
    """numba does not sync its files, so a crash can leave one empty or cut short. Compile anew."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)


@cache
def _fingerprint(name: str) -> str:
    """Of a module's source and numbers, and of our other modules that it has imported from."""
    module = sys.modules[name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for value in list(vars(module).values()):
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if isinstance(value, int | float | np.ndarray):
            digest.update(np.asarray(value).tobytes())
        elif str(home).startswith(f"{PACKAGE}.") and home != name:
            digest.update(_fingerprint(home).encode())
    return digest.hexdigest()


@cache
def _warn_once() -> None:
    warnings.warn(
        "Compiled code cannot be cached, so every run compiles it again. Set NUMBA_CACHE_DIR to a "
        "folder that you can write.",
        stacklevel=1,
    )
