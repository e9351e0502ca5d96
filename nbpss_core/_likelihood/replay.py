"""Recorded torch operations, replayed without torch or the family.

Arithmetic, exp and log are fused into loops of machine code. SciPy and NumPy compute the other
functions between those loops.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._likelihood.kernel import Kernel, Step
from nbpss_core._likelihood.llvm_instructions import NATIVE
from nbpss_core._likelihood.numpy_functions import numpy_function
from nbpss_core._likelihood.quantities import Quantity


class Node(NamedTuple):
    """An operation on earlier nodes, or a leaf: "eta" or "column" by position, or a "number"."""

    operation: str
    arguments: tuple[Any, ...]


_LEAVES = ("eta", "column", "number")
_Fuse = Callable[[int, list[Step], list[int]], Callable[[list[Any]], Sequence[Floats]]]


class _Stage(NamedTuple):
    """A function from the values of some nodes to those of others."""

    function: Callable[[list[Any]], Sequence[Floats]]
    inputs: list[int]
    outputs: list[int]


class _Program(NamedTuple):
    constants: dict[int, Any]
    predictors: dict[int, int]
    stages: list[_Stage]
    outputs: list[int]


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

    def compile(self, quantities: Sequence[Quantity]) -> None:
        """Make the machine code for these quantities now, and let any failure show."""
        self._programs[tuple(quantities)] = self._program(quantities, Kernel)

    def evaluate(self, eta: Sequence[Floats], quantities: Sequence[Quantity]) -> list[Floats]:
        key = tuple(quantities)
        if key not in self._programs:
            try:
                self.compile(key)
            except Exception:
                # As on a worker of another kind, which has neither the family nor torch at hand.
                self._programs[key] = self._program(key, _in_numpy)
        program, rows = self._programs[key], len(eta[0])
        if self._columns and len(self._columns[0]) != rows:
            raise ValueError(f"Expected predictors of {len(self._columns[0])} rows, not {rows}.")
        values = dict(program.constants)
        for place, k in program.predictors.items():
            values[place] = _vector(eta[k], rows)
        for function, inputs, outputs in program.stages:
            values.update(zip(outputs, function([values[place] for place in inputs]), strict=True))
        results: list[Floats] = []
        for position, place in enumerate(program.outputs):
            shared = self._nodes[place].operation in _LEAVES or place in program.outputs[:position]
            results.append(np.full(rows, values[place]) if shared else values[place])
        return results

    def _program(self, quantities: Sequence[Quantity], fuse: _Fuse) -> _Program:
        """Only what the outputs need, in as few stages as the other functions allow."""
        outputs = [self._outputs[quantity] for quantity in quantities]
        needed = set(outputs)
        for place in reversed(range(len(self._nodes))):
            if place in needed and self._nodes[place].operation not in _LEAVES:
                needed.update(self._nodes[place].arguments)
        program = _Program({}, {}, [], outputs)
        # Even levels are fused loops, and odd levels hold the other functions.
        levels: dict[int, int] = {}
        for place in sorted(needed):
            operation, arguments = self._nodes[place]
            if operation == "eta":
                program.predictors[place] = arguments[0]
            elif operation in _LEAVES:
                number = operation == "number"
                program.constants[place] = arguments[0] if number else self._columns[arguments[0]]
            else:
                level = max(levels.get(argument, 0) for argument in arguments)
                levels[place] = level + (level % 2 == (operation in NATIVE))
        for level in sorted(set(levels.values())):
            places = [place for place in levels if levels[place] == level]
            if level % 2:
                program.stages.extend(self._numpy_call(place) for place in places)
                continue
            later = (self._nodes[place].arguments for place in levels if levels[place] > level)
            program.stages.append(self._loop(places, set(outputs).union(*later), fuse))
        return program

    def _numpy_call(self, place: int) -> _Stage:
        operation, arguments = self._nodes[place]
        function = numpy_function(operation)

        @np.errstate(all="ignore")
        def call(values: list[Any]) -> list[Floats]:
            first, *others = values
            # A parameter with an intercept alone has one value, and these functions are slow.
            if not others and len(first) > 1 and first[0] == first[-1] and np.ptp(first) == 0:
                return [np.full(len(first), function(first[:1])[0], dtype=np.float64)]
            return [np.asarray(function(*values), dtype=np.float64)]

        return _Stage(call, list(arguments), [place])

    def _loop(self, places: list[int], wanted: set[int], fuse: _Fuse) -> _Stage:
        nodes = self._nodes
        outside = {a for place in places for a in nodes[place].arguments}.difference(places)
        inputs = sorted(place for place in outside if nodes[place].operation != "number")
        operand: dict[int, Any] = {place: nodes[place].arguments[0] for place in outside}
        operand.update({place: position for position, place in enumerate(inputs + places)})
        steps: list[Step] = [
            (nodes[place].operation, tuple(operand[a] for a in nodes[place].arguments))
            for place in places
        ]
        outputs = [place for place in places if place in wanted]
        return _Stage(fuse(len(inputs), steps, [operand[p] for p in outputs]), inputs, outputs)


def _in_numpy(
    _inputs: int, steps: list[Step], outputs: list[int]
) -> Callable[[list[Any]], list[Floats]]:
    """What a Kernel computes, without machine code."""

    @np.errstate(all="ignore")
    def run(inputs: list[Any]) -> list[Floats]:
        values = list(inputs)
        for operation, arguments in steps:
            operands = (values[a] if isinstance(a, int) else a for a in arguments)
            values.append(np.asarray(numpy_function(operation)(*operands), dtype=np.float64))
        return [values[place] for place in outputs]

    return run


def _vector(values: Any, rows: int) -> Floats:
    """Machine code trusts its inputs, so their type and length are settled here."""
    vector = np.ascontiguousarray(values, dtype=np.float64)
    if vector.shape != (rows,):
        raise ValueError(f"Expected a vector of {rows} rows, not an array of shape {vector.shape}.")
    return vector
