"""Recorded torch operations, replayed in NumPy. Neither torch nor the family is needed for that."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from nbpss_core._arrays import Floats
from nbpss_core._likelihood.quantities import Quantity

# Intermediate vectors of this length stay in the cache, and below malloc's mmap threshold.
_CHUNK = 12_000


class Node(NamedTuple):
    """An operation on earlier nodes, or a leaf: "eta" or "column" by position, or a "number"."""

    operation: str
    arguments: tuple[Any, ...]


def _trigamma(x: Floats) -> Floats:
    """A recurrence and an asymptotic series, many times faster than SciPy's zeta function."""
    if not np.all(x > 0):
        return special.zeta(2.0, x)
    inverse = 1.0 / (x + 10.0)
    square = inverse * inverse
    series = -1 / 30 + square * (5 / 66 + square * (-691 / 2730 + square * 7 / 6))
    series = 1 / 6 + square * (-1 / 30 + square * (1 / 42 + square * series))
    total = inverse + square * (0.5 + inverse * series)
    for shift in range(10):
        total += 1.0 / np.square(x + shift)
    return total


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "trigamma": _trigamma,
    **{n: getattr(special, n) for n in ("gammaln", "digamma", "erf", "erfc", "erfcx", "log_ndtr")},
}
_LEAVES = ("eta", "column", "number")


class _Program(NamedTuple):
    """Slots start as `numbers`. Each step is (function, argument slots, result slot)."""

    numbers: list[Any]
    predictors: list[tuple[int, int]]
    columns: list[tuple[int, Floats]]
    steps: list[tuple[Callable[..., Any], list[int], int]]
    results: list[int]


class Replay:
    def __init__(
        self, nodes: Sequence[Node], columns: Sequence[Floats], outputs: Mapping[Quantity, int]
    ) -> None:
        self._nodes = nodes
        self._columns = columns
        self._outputs = outputs
        self._programs: dict[tuple[Quantity, ...], _Program] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Replay, (self._nodes, self._columns, self._outputs)

    def evaluate(self, eta: Sequence[Floats], quantities: Sequence[Quantity]) -> list[Floats]:
        key = tuple(quantities)
        if key not in self._programs:
            self._programs[key] = self._compile([self._outputs[quantity] for quantity in key])
        program = self._programs[key]
        rows = len(eta[0])
        results = [np.empty(rows) for _ in key]
        slots = list(program.numbers)
        with np.errstate(all="ignore"):
            for start in range(0, rows, _CHUNK):
                chunk = slice(start, min(start + _CHUNK, rows))
                for slot, k in program.predictors:
                    slots[slot] = eta[k][chunk]
                for slot, column in program.columns:
                    slots[slot] = column[chunk]
                for function, arguments, slot in program.steps:
                    slots[slot] = function(*[slots[argument] for argument in arguments])
                for result, slot in zip(results, program.results, strict=True):
                    result[chunk] = slots[slot]
        return results

    def _compile(self, outputs: list[int]) -> _Program:
        """Only the steps that the outputs need. A slot is reused once its value is dead."""
        last_use = dict.fromkeys(outputs, len(self._nodes))
        for place in reversed(range(len(self._nodes))):
            operation, arguments = self._nodes[place]
            if place in last_use and operation not in _LEAVES:
                for argument in arguments:
                    last_use.setdefault(argument, place)
        program = _Program([], [], [], [], [])
        slot_of: dict[int, int] = {}
        free: list[int] = []
        for place in sorted(last_use):
            operation, arguments = self._nodes[place]
            if operation not in _LEAVES:
                dead = {a for a in arguments if last_use[a] == place}
                free += [slot_of[a] for a in dead if self._nodes[a].operation not in _LEAVES]
            if operation in _LEAVES or not free:
                slot = len(program.numbers)
                program.numbers.append(arguments[0] if operation == "number" else None)
            else:
                slot = free.pop()
            slot_of[place] = slot
            if operation == "eta":
                program.predictors.append((slot, arguments[0]))
            elif operation == "column":
                program.columns.append((slot, self._columns[arguments[0]]))
            elif operation != "number":
                function = _FUNCTIONS.get(operation) or getattr(np, operation)
                program.steps.append((function, [slot_of[a] for a in arguments], slot))
        program.results.extend(slot_of[output] for output in outputs)
        return program
