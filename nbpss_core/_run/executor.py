"""The seam through which chains, folds and grids run: here, on local workers, or on Dask."""

import collections
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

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
