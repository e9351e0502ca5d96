"""The command line, `nbpss-run`. Each command imports what it needs when it runs."""

import atexit
import contextlib
import gc
import os
import signal
import sys
from typing import NoReturn

from nbpss_core._run.threads import limit_whole_process

# Importing torch and pandas makes many objects and no garbage.
_ALLOCATIONS_PER_COLLECTION = 100_000


def main() -> None:
    limit_whole_process()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    from nbpss_core._cli import console
    from nbpss_core._cli.app import app

    console.tolerate_any_text()
    signal.signal(signal.SIGTERM, console.raise_terminated)
    try:
        app(prog_name="nbpss-run")
    except SystemExit as end:
        if isinstance(end.code, int) and "torch" in sys.modules:
            _exit_without_teardown(end.code)
        raise


def _exit_without_teardown(code: int) -> NoReturn:
    """All files are closed by now, and taking torch and LLVM apart would only cost time."""
    atexit._run_exitfuncs()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(code)
