"""A graph of elementwise NumPy operations, in which equal subexpressions are one node."""

from __future__ import annotations

import hashlib
from typing import Any

import attrs
import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._likelihood.llvm_instructions import CHEAP
from nbpss_core._likelihood.numpy_functions import numpy_function
from nbpss_core._likelihood.replay import Node


class ExpressionGraph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.columns: list[Floats] = []
        self._places: dict[Node, int] = {}
        self._column_places: dict[bytes, int] = {}

    def add(self, operation: str, *arguments: Any) -> Expression:
        node = Node(operation, arguments)
        if node not in self._places:
            self._places[node] = len(self.nodes)
            self.nodes.append(node)
        return Expression(self, self._places[node])

    def constant(self, value: Any) -> Expression:
        """A number, or a vector over the rows that no predictor affects."""
        if isinstance(value, Expression):
            return value
        array = np.asarray(value)
        if array.size == 1 or (array == array.flat[0]).all():
            return self.add("number", float(array.flat[0]))
        array = np.array(array, dtype=np.float64, order="C")
        key = hashlib.sha1(array.data, usedforsecurity=False).digest()
        if key not in self._column_places:
            self._column_places[key] = len(self.columns)
            self.columns.append(array)
        return self.add("column", self._column_places[key])


@attrs.frozen(eq=False)
class Expression:
    """A node of the graph. Signs are moved outward, where they cancel or merge into a sum."""

    graph: ExpressionGraph
    place: int

    @property
    def number(self) -> float | None:
        operation, arguments = self.graph.nodes[self.place]
        return arguments[0] if operation == "number" else None

    @property
    def negated(self) -> Expression | None:
        """x, if this is -x."""
        operation, arguments = self.graph.nodes[self.place]
        return Expression(self.graph, arguments[0]) if operation == "negative" else None

    def apply(self, function: str, *others: Any) -> Expression:
        places = [self.place, *(self.graph.constant(other).place for other in others)]
        nodes = [self.graph.nodes[place] for place in places]
        # What is cheap is sooner computed from a column than read from another.
        known = ("number",) if function in CHEAP else ("number", "column")
        if all(node.operation in known for node in nodes):
            values = (
                np.float64(value) if operation == "number" else self.graph.columns[value]
                for operation, (value,) in nodes
            )
            with np.errstate(all="ignore"):
                return self.graph.constant(numpy_function(function)(*values))
        if function in ("add", "multiply"):
            places.sort()
        return self.graph.add(function, *places)

    def __neg__(self) -> Expression:
        return self.negated or self.apply("negative")

    def __abs__(self) -> Expression:
        return (self.negated or self).apply("absolute")

    def __add__(self, other: Any) -> Expression:
        other = self.graph.constant(other)
        if self.number == 0 or other.number == 0:
            return other if self.number == 0 else self
        if self.negated and other.negated:
            return -(self.negated + other.negated)
        if other.negated:
            return self.apply("subtract", other.negated)
        return other.apply("subtract", self.negated) if self.negated else self.apply("add", other)

    def __sub__(self, other: Any) -> Expression:
        return self + -self.graph.constant(other)

    def __mul__(self, other: Any) -> Expression:
        other = self.graph.constant(other)
        for first, second in ((self, other), (other, self)):
            if first.number in (1, -1):
                return second if first.number == 1 else -second
            if first.negated:
                return -(first.negated * second)
        return self.apply("multiply", other)

    def __truediv__(self, other: Any) -> Expression:
        other = self.graph.constant(other)
        if other.number:
            return self * (1.0 / other.number)
        if self.negated:
            return -(self.negated / other)
        return self.apply("divide", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: Any) -> Expression:
        return -self + other

    def __rtruediv__(self, other: Any) -> Expression:
        return self.graph.constant(other) / self
