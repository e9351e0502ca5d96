"""The seam through which chains, folds and grids run: here, on local workers, or on Dask."""

import collections
import contextlib
import functools
import multiprocessing
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from nbpss_core._errors import InputError
from nbpss_core._run.progress import show_progress
from nbpss_core._run.threads import one_thread

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor:
    """Runs tasks in this process. Subclasses run them elsewhere, with the same results."""

    def drain(
        self, function: Callable[[Item], Result], queue: collections.deque[Item]
    ) -> Iterator[Result]:
        """`function` of each item, in any order, until the queue is empty and all are done.

        The caller may append to the queue between results. `function` travels once to each worker,
        so large arguments belong in it (as in a functools.partial) and not in the items.
        """
        while queue:
            yield function(queue.popleft())

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        progress: str | None = None,
    ) -> list[Result]:
        """`function` of each item, in order. `progress` is the label of a progress bar."""
        queue = collections.deque(enumerate(items))
        results = {}
        with show_progress(progress, len(queue)) as advance:
            for position, result in self.drain(functools.partial(_numbered, function), queue):
                results[position] = result
                advance(1)
        return [results[position] for position in range(len(results))]

    def close(self) -> None:
        """Give up the workers. Closing twice does no harm."""


def _numbered(function: Callable[[Item], Result], task: tuple[int, Item]) -> tuple[int, Result]:
    with one_thread(loading_torch=True):
        return task[0], function(task[1])


@contextlib.contextmanager
def open_executor(
    jobs: int | None = None, client: Any = None, tasks: int | None = None
) -> Iterator[Executor]:
    """An executor for up to `tasks` tasks at a time. Its workers start at once.

    `jobs` is the number of local processes, by default one for each core. `client` is a Dask
    client or a scheduler's address.
    """
    with contextlib.closing(_choose(jobs, client, tasks)) as executor:
        yield executor


def _choose(jobs: int | None, client: Any, tasks: int | None) -> Executor:
    whole = isinstance(jobs, numbers.Integral) and not isinstance(jobs, bool)
    if jobs is not None and (not whole or jobs < 1):
        raise InputError(f"jobs must be a whole number of at least 1, not {jobs!r}.")
    if client is not None:
        if jobs is not None:
            raise InputError(
                "jobs counts local processes, and a Dask cluster has its own workers. "
                "Give one or the other."
            )
        from nbpss_core._run.cluster import connect

        return connect(client)
    # A daemon, such as a worker of some other pool, may not have children.
    if jobs == 1 or tasks == 1 or multiprocessing.current_process().daemon:
        return Executor()
    import loky

    from nbpss_core._run.local import LocalExecutor

    count = jobs or loky.cpu_count()
    count = count if tasks is None else min(count, tasks)
    return LocalExecutor(count) if count > 1 else Executor()
