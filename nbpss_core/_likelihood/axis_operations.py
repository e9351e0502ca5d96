"""Torch's operations along a short axis, such as that of a response's categories.

A rule takes the operation's own arguments and says what it does to one row: a function from the
expressions that each tensor has along the axis to those of the result.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from nbpss_core._likelihood.expression import Expression
from nbpss_core._likelihood.operations import NoRule, where

Line = list[Expression]


class Along(NamedTuple):
    """Unless it is to `keep` the axis, the function gives one entry and the axis is dropped."""

    axis: int
    tensors: Sequence[Any]
    function: Callable[..., Sequence[Any]]
    keep: bool = True


def _only(axes: int | Sequence[int] | None) -> int:
    if isinstance(axes, int):
        return axes
    if axes is None or len(axes) != 1:
        raise NoRule("other than one axis")
    return axes[0]


def _sum(line: Line) -> Expression:
    return sum(line[1:], line[0])


def _dot(first: Line, second: Line) -> Expression:
    return _sum([x * y for x, y in zip(first, second, strict=True)])


def _extreme(function: str, line: Line) -> Expression:
    return functools.reduce(lambda x, y: x.apply(function, y), line)


def _log_sum_exp(line: Line) -> Expression:
    top = _extreme("maximum", line)
    top = where(top.apply("isinf"), 0.0, top)
    return _sum([(x - top).apply("exp") for x in line]).apply("log") + top


def _below_top(line: Line) -> tuple[Line, Expression]:
    """The entries less their maximum, and the sum of the exponentials of those."""
    top = _extreme("maximum", line)
    return [x - top for x in line], _sum([(x - top).apply("exp") for x in line])


def _softmax(line: Line) -> Line:
    shifted, total = _below_top(line)
    return [x.apply("exp") * (1.0 / total) for x in shifted]


def _log_softmax(line: Line) -> Line:
    shifted, total = _below_top(line)
    return [x - total.apply("log") for x in shifted]


def _softmax_slope(grads: Line, values: Line) -> Line:
    mean = _dot(grads, values)
    return [value * (grad - mean) for grad, value in zip(grads, values, strict=True)]


def _log_softmax_slope(grads: Line, values: Line) -> Line:
    total = _sum(grads)
    return [grad - value.apply("exp") * total for grad, value in zip(grads, values, strict=True)]


def _gather(line: Line, positions: Line) -> Line:
    def chosen(position: Expression) -> Expression:
        # A position beyond the line is an error, which torch reports when the two are compared.
        result = line[0]
        for k, entry in enumerate(line[1:], 1):
            result = where(position.apply("equal", k), entry, result)
        return result

    return list(map(chosen, positions))


def _scatter_add(line: Line, positions: Line, added: Line) -> Line:
    pairs = list(zip(positions, added, strict=False))
    return [
        _sum([entry, *(where(position.apply("equal", k), x, 0.0) for position, x in pairs)])
        for k, entry in enumerate(line)
    ]


def _among_zeros(length: int, places: slice, line: Line) -> list[Any]:
    result: list[Any] = [0.0] * length
    result[places] = line
    return result


def _select_backward(grad: Any, shape: Sequence[int], dim: int, index: int) -> Along:
    return _slice_backward(grad.unsqueeze(dim), shape, dim, index, index + 1 or None, 1)


def _slice_backward(grad: Any, shape: Sequence[int], dim: int, *bounds: int | None) -> Along:
    return Along(dim, [grad], functools.partial(_among_zeros, shape[dim], slice(*bounds)))


def _pad(x: Any, widths: Sequence[int], value: float = 0.0) -> Along:
    if any(widths[2:]):
        raise NoRule("other than the last axis")
    left, right = widths[:2]

    def padded(line: Line) -> list[Any]:
        kept = line[max(-left, 0) : len(line) + min(right, 0)]
        return [*[value] * left, *kept, *[value] * right]

    return Along(-1, [x], padded)


def _cat(tensors: Sequence[Any], dim: int = 0) -> Along:
    return Along(dim, tensors, lambda *lines: list(itertools.chain(*lines)))


def _reduction(function: Callable[[Line], Expression]) -> Callable[..., Along]:
    return lambda x, dim=None, keepdim=False, dtype=None: Along(
        _only(dim), [x], lambda line: [function(line)], keepdim
    )


AXIS_RULES: dict[str, Callable[..., Along]] = {
    "cat": _cat,
    "stack": lambda tensors, dim=0: _cat([tensor.unsqueeze(dim) for tensor in tensors], dim),
    "sum": _reduction(_sum),
    "mean": _reduction(lambda line: _sum(line) / len(line)),
    "amax": _reduction(functools.partial(_extreme, "maximum")),
    "amin": _reduction(functools.partial(_extreme, "minimum")),
    "logsumexp": _reduction(_log_sum_exp),
    "cumsum": lambda x, dim, dtype=None: Along(dim, [x], lambda v: list(itertools.accumulate(v))),
    "flip": lambda x, dims: Along(_only(dims), [x], lambda line: line[::-1]),
    "_softmax": lambda x, dim, _half: Along(dim, [x], _softmax),
    "_log_softmax": lambda x, dim, _half: Along(dim, [x], _log_softmax),
    "_softmax_backward_data": lambda grad, y, dim, _: Along(dim, [grad, y], _softmax_slope),
    "_log_softmax_backward_data": lambda grad, y, dim, _: Along(dim, [grad, y], _log_softmax_slope),
    "gather": lambda x, dim, index, sparse_grad=False: Along(dim, [x, index], _gather),
    "scatter_add": lambda x, dim, index, added: Along(dim, [x, index, added], _scatter_add),
    "select_backward": _select_backward,
    "slice_backward": _slice_backward,
    "constant_pad_nd": _pad,
}
