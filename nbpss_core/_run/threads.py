"""One thread for numerical libraries: sums split over threads round differently."""

import contextlib
import importlib
import os
import sys
import threading
from collections.abc import Iterator

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OMP_THREAD_LIMIT",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "POLARS_MAX_THREADS",
    ),
    "1",
)


class _Limit:
    """The limit belongs to the process, so the last thread to leave lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.undo = contextlib.ExitStack()


_LIMIT = _Limit()


def limit_whole_process() -> None:
    """For a process of our own, before it loads NumPy: no library starts a pool of threads."""
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)
        _LIMIT.holders += 1


@contextlib.contextmanager
def one_thread(*, loading_torch: bool = False) -> Iterator[None]:
    """One BLAS, OpenMP and torch thread within the block. The user's settings return after it."""
    with _LIMIT.lock:
        if not _LIMIT.holders:
            _impose(_LIMIT.undo, loading_torch)
        _LIMIT.holders += 1
    try:
        yield
    finally:
        with _LIMIT.lock:
            _LIMIT.holders -= 1
            if not _LIMIT.holders:
                _LIMIT.undo.close()


def _impose(undo: contextlib.ExitStack, loading_torch: bool) -> None:
    import threadpoolctl

    # Only a library that is loaded can be limited, and each of these brings a BLAS of its own.
    importlib.import_module("scipy.linalg")
    with contextlib.suppress(ImportError):
        importlib.import_module("sksparse.cholmod")
    if loading_torch or "torch" in sys.modules:
        import torch

        undo.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
    undo.enter_context(threadpoolctl.threadpool_limits(1))
