"""One thread for numerical libraries: sums split over threads round differently."""

import contextlib
import importlib
import os
import sys
import threading
from collections.abc import Iterator

from nbpss_core._shared_setting import SharedSetting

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


class _Limited(threading.local):
    everywhere = False
    here = False


_LIMITED = _Limited()


def limit_whole_process() -> None:
    """For a process of our own, before it loads NumPy: no library starts a pool of threads."""
    if "numpy" not in sys.modules:
        os.environ.update(ONE_THREAD)
        _Limited.everywhere = True


@contextlib.contextmanager
def one_thread(*, loading_torch: bool = False) -> Iterator[None]:
    """One BLAS, OpenMP and torch thread within the block. The user's settings return after it.

    BLAS has one limit for the process. OpenMP, and torch through it, have one for each thread.
    """
    if _LIMITED.everywhere or _LIMITED.here:
        yield
        return
    # Only a library that is loaded can be limited, and each of these brings a BLAS of its own.
    importlib.import_module("scipy.linalg")
    with contextlib.suppress(ImportError):
        importlib.import_module("sksparse.cholmod")
    with contextlib.ExitStack() as undo:
        if loading_torch or "torch" in sys.modules:
            import torch

            undo.callback(torch.set_num_threads, undo.enter_context(_TORCH_THREADS.held()))
            torch.set_num_threads(1)
        undo.enter_context(_limit("openmp"))
        undo.enter_context(_ONE_BLAS_THREAD.held())
        undo.callback(setattr, _LIMITED, "here", False)
        _LIMITED.here = True
        yield


def _limit(api: str) -> contextlib.AbstractContextManager[object]:
    import threadpoolctl

    # Selected first, as leaving the block resets every library that the controller holds.
    return threadpoolctl.ThreadpoolController().select(user_api=api).limit(limits=1)


_ONE_BLAS_THREAD = SharedSetting(lambda: _limit("blas"))
# The user's number is the one that the first thread finds: a later thread inherits our limit.
_TORCH_THREADS = SharedSetting(
    lambda: contextlib.nullcontext(sys.modules["torch"].get_num_threads())
)
