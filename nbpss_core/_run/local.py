"""Worker processes on this machine.

loky starts them, so a script needs no main guard. Each has a pipe of its own in place of a pool's
shared queues: a function is then sent once per worker, and a worker's death is always seen as the
end of its pipe, even halfway through a result.
"""

import collections
import contextlib
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from multiprocessing import Pipe
from multiprocessing.connection import wait
from typing import Any

from loky.backend import get_context

from nbpss_core._run import worker
from nbpss_core._run.executor import Executor, Item, Result
from nbpss_core._run.shipping import pack, unpack
from nbpss_core._run.threads import ONE_THREAD


class _Worker:
    def __init__(self) -> None:
        self.pipe, far_end = Pipe()
        watched, self._lifeline = Pipe(duplex=False)
        self._process = get_context("loky").Process(
            target=worker.serve, args=(far_end, watched), env=ONE_THREAD, daemon=True
        )
        with far_end, watched:
            self._process.start()

    def send(self, kind: bytes, packed: bytes) -> None:
        with self._noticing_death():
            self.pipe.send_bytes(kind)
            self.pipe.send_bytes(packed)

    def result(self) -> Any:
        with self._noticing_death():
            packed = self.pipe.recv_bytes()
        outcome: worker.Outcome = unpack(packed)
        for category, message in outcome.warnings:
            warnings.warn(message, category, stacklevel=1)
        if outcome.error is not None:
            raise outcome.error
        return outcome.result

    def kill(self) -> None:
        self._lifeline.close()
        self._process.terminate()

    def join(self) -> None:
        self._process.join()
        self.pipe.close()

    @contextlib.contextmanager
    def _noticing_death(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            self._process.join(5)
            code = self._process.exitcode
            how = f"signal {-code}" if code is not None and code < 0 else f"exit code {code}"
            raise ChildProcessError(
                f"A worker process died ({how}). If the machine ran out of memory, use fewer "
                "jobs. To see the crash of a plugin, use one job."
            ) from None


class LocalExecutor(Executor):
    def __init__(self, count: int) -> None:
        self._count = count
        self._workers: list[_Worker] = []
        self._start()

    def drain(
        self, function: Callable[[Item], Result], queue: collections.deque[Item]
    ) -> Iterator[Result]:
        self._start()
        idle = list(self._workers)
        busy: dict[Any, _Worker] = {}

        def hand_out() -> None:
            while idle and queue:
                free = idle.pop()
                free.send(worker.ITEM, pack(queue.popleft()))
                busy[free.pipe] = free

        try:
            self._broadcast(pack(function))
            hand_out()
            while busy:
                finished = busy.pop(wait(list(busy))[0])
                result = finished.result()
                idle.append(finished)
                hand_out()
                yield result
                hand_out()
        except BaseException:
            # The others are halfway through tasks that nobody wants any more.
            self.close()
            raise

    def close(self) -> None:
        workers, self._workers = self._workers, []
        for each in workers:
            each.kill()
        for each in workers:
            each.join()

    def _start(self) -> None:
        try:
            with _interrupts_ignored():
                while len(self._workers) < self._count:
                    self._workers.append(_Worker())
        except BaseException:
            self.close()
            raise

    def _broadcast(self, packed: bytes) -> None:
        for each in self._workers:
            each.send(worker.FUNCTION, packed)


@contextlib.contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """Ctrl-C reaches workers too. They inherit this deafness, and their parent ends them."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
