"""Progress on standard error: a bar in a terminal or notebook, and a few plain lines in a log."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

_LOG_LINES = 10


@contextlib.contextmanager
def show_progress(
    label: str | None, total: int, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """A function to call with each amount of work done. Without a label nothing is shown."""
    if label is None or sys.stderr is None or not total:
        yield lambda _amount: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        with _bar(label, total, done) as advance:
            yield advance
    else:
        yield _lines(label, total, done)


@contextlib.contextmanager
def _bar(label: str, total: int, done: int) -> Iterator[Callable[[int], object]]:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0

    # The default lock is a named semaphore, which a killed process would leave behind.
    Bar.set_lock(threading.RLock())
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    with Bar(
        desc=label, total=total, initial=done, bar_format=layout, miniters=1, smoothing=0
    ) as bar:
        yield bar.update


def _lines(label: str, total: int, done: int) -> Callable[[int], None]:
    shown = -1

    def advance(amount: int) -> None:
        nonlocal done, shown
        done += amount
        if _LOG_LINES * done // total > shown:
            shown = _LOG_LINES * done // total
            # A log that is closed or full is no reason to lose the run.
            with contextlib.suppress(OSError):
                print(f"{label}: {100 * done // total}%", file=sys.stderr, flush=True)

    advance(0)
    return advance
