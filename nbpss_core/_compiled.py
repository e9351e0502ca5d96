"""Compiling hot loops with numba, and keeping its cache true to the sources."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

Function = Callable[..., Any]

_PACKAGE = Path(__file__).parent
# Compiled code allocates nothing, so it need not count references to arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_NO_WAY_IN: dict[str, Any] = {"no_cpython_wrapper": True}
# The compiler may reorder sums, which lets it vectorise them.
_SUMS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}}


@functools.cache
def sources_digest() -> str:
    """Of every module that compiles. Such a module takes constants only from its like.

    Numba watches a function's own file alone, although it builds in what the function calls.
    """
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if f"from {__name__} import".encode() in source:
            digest.update(source)
    return digest.hexdigest()[:12]


def compiled(function: Function, **options: Any) -> Function:
    """Compiled on first use, and cached on disk wherever numba finds a writable folder."""
    # Numba names the cache's files after the function.
    function.__qualname__ += f"_v{sources_digest()}"
    try:
        dispatcher: Any = numba.njit(function, cache=True, **_OPTIONS, **options)
    except RuntimeError:
        return numba.njit(function, **_OPTIONS, **options)
    _remove_stale(Path(dispatcher.stats.cache_path))
    return dispatcher


def inner(function: Function, **options: Any) -> Function:
    """For compiled callers alone. Without a way in from Python, it compiles much faster."""
    return numba.njit(function, **_OPTIONS, **_NO_WAY_IN, **options)


def compiled_sums(function: Function) -> Function:
    return compiled(function, **_SUMS)


def inner_sums(function: Function) -> Function:
    return inner(function, **_SUMS)


def is_ready(dispatcher: Any) -> bool:
    """Whether this compiled function can be called without compiling it first."""
    folder, name = dispatcher.stats.cache_path, dispatcher.py_func.__qualname__
    return bool(dispatcher.signatures or (folder and any(Path(folder).glob(f"*.{name}-*.nbi"))))


@functools.cache
def _remove_stale(folder: Path) -> None:
    for path in folder.glob("*.nb[ic]"):
        if sources_digest() not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()
