"""Compilation of hot loops. Importing this module loads numba, so kernels are imported on first use."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

from netexp.runtime.progress import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _fingerprint(folder: Path) -> str:
    """A hash of all the kernels in a folder."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*kernels.py")))
    return hashlib.sha256(sources).hexdigest()


class _Cache(FunctionCache):
    """numba's cache of compiled code, which by itself misses a change to a callee in another file."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return *super()._index_key(signature, codegen), _fingerprint(
            Path(inspect.getfile(self._py_func)).parent
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # a damaged file can raise nearly anything, and the cache is only a speed-up
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            announce_compiling()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # as when the disk is full
            super().save_overload(signature, compiled)


def kernel(function: Function, **options: Any) -> Function:
    """Compile without the interpreter lock, so that plain threads run it in parallel.

    A kernel may call those in its own folder's other `*kernels.py` files, and no others.
    """
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError):  # neither the install folder nor the user's cache folder can be written
        compiled._cache = _Cache(function)
    return compiled


def lean(function: Function) -> Function:
    """A kernel that allocates nothing. Without reference counts it compiles in about half the time."""
    return kernel(function, _nrt=False)


def step(function: Function) -> Function:
    """A lean kernel that only other kernels call, so that it needs no way in from Python."""
    return numba.njit(error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)(
        function
    )


def inlined(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(
        forceinline=True, error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False
    )(function)
