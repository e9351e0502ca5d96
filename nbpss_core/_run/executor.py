"""The seam through which chains, folds and grids run: here, on local workers, or on Dask."""

import collections
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from nbpss_core._run.checkpoint import Checkpoint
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
        checkpoint: Checkpoint | None = None,
    ) -> list[Result]:
        """`function` of each item, in order. `progress` is the label of a progress bar.

        A `checkpoint` keeps the results as they come, so they must be plain data.
        """
        tasks = list(enumerate(items))
        results: dict[int, Any] = {} if checkpoint is None else checkpoint.results(len(tasks))
        queue = collections.deque(task for task in tasks if task[0] not in results)
        with show_progress(progress, len(tasks), len(results)) as advance:
            for position, result in self.drain(functools.partial(_numbered, function), queue):
                results[position] = result
                if checkpoint is not None:
                    checkpoint.keep_result(position, result)
                advance(1)
        return [results[position] for position in range(len(results))]

    def close(self) -> None:
        """Give up the workers. Closing twice does no harm."""


def _numbered(function: Callable[[Item], Result], task: tuple[int, Item]) -> tuple[int, Result]:
    with one_thread(loading_torch=True):
        return task[0], function(task[1])
