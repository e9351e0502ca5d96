"""A setting of the whole process that several threads need for a while."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

T = TypeVar("T")


class SharedSetting(Generic[T]):
    """The first thread to come enters `impose()`, and the last to go leaves it."""

    def __init__(self, impose: Callable[[], contextlib.AbstractContextManager[T]]) -> None:
        self._impose = impose
        self._lock = threading.Lock()
        self._holders = 0
        self._undo = contextlib.ExitStack()
        self._value: T

    @contextlib.contextmanager
    def held(self) -> Iterator[T]:
        with self._lock:
            if not self._holders:
                self._value = self._undo.enter_context(self._impose())
            self._holders += 1
        try:
            yield self._value
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()
