"""The command line, `nbpss-run`. Each command imports what it needs when it runs."""

import gc
import signal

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
    finally:
        gc.freeze()  # spares the interpreter its last collections
