"""How every kernel is compiled and cached."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from streamlls._base import arrays

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the result on disk."""
    return _cached(function)


def sample_kernel(function: Function) -> Function:
    """Compile a `kernel` that may be called for every sample, at a seventh of the overhead.

    The function may not allocate or return an array. Its argument types are checked only at the
    first call, so every caller must pass arrays of the same type, in C order.
    """
    compiled, entry = _cached(function, _nrt=False), None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = compiled.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(Function, call)


def subroutine(function: Function) -> Function:
    """Compile a function that only other kernels call; it is cached as a part of them."""
    _fingerprint(function)
    # Without `_nrt=True`, it would inherit a `sample_kernel`'s ban on allocating whenever that kind
    # of kernel was the first to call it.
    return numba.njit(no_cpython_wrapper=True, _nrt=True, **_OPTIONS)(function)


def _cached(function: Any, **options: Any) -> Any:
    # Numba invalidates its cache only when the kernel's own file changes. Putting a checksum of all
    # the files that the kernel depends on into its name keeps an upgrade from running old code.
    function.__qualname__ += f"_{_fingerprint(function):08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # No folder is writable, so every process compiles.
        return numba.njit(**_OPTIONS, **options)(function)


def _fingerprint(function: Any) -> int:
    """Checksum the function's file, and those of the constants and kernels that it can use."""
    files = {__file__, arrays.__file__, function.__code__.co_filename}
    for value in list(function.__globals__.values()):
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            files |= getattr(value.py_func, "_sources", set())
        elif isinstance(value, numba.core.extending._Intrinsic):
            files.add(value.__wrapped__.__code__.co_filename)
    function._sources = files
    return sum(map(_checksum, files)) & 0xFFFFFFFF


@functools.cache
def _checksum(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())
