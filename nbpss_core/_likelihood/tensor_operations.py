"""What one torch operation makes of placeholders, by the rule for its kind."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from nbpss_core._likelihood.axis_operations import AXIS_RULES, Along
from nbpss_core._likelihood.operations import RULES, NoRule, where
from nbpss_core._likelihood.placeholders import Cells, Placeholders, Rows, single

_VIEWS = frozenset(
    {"detach", "alias", "expand", "view", "_unsafe_view", "as_strided", "squeeze", "unsqueeze"}
    | {"select", "slice", "unbind", "split", "split_with_sizes", "t", "transpose", "permute"}
)


def follow(held: Placeholders, func: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    """Raises NoRule if there is none, or if rows would interact."""
    name = func.overloadpacket.__name__
    plain = name.removesuffix("_")
    if name in _VIEWS:
        return _view(held, func(*args, **kwargs), args[0])
    if name == "sum" and len(args) == 1:
        if args[0].numel() == 1 and args[0].ndim:
            return args[0].view(())
        return held.sum_over_rows(args[0].dtype)
    if str(kwargs.get("device")) == "meta":
        # A copy without numbers, from which autograd works out a shape.
        return func(*args, **kwargs)
    if name == "index":
        return _index(held, *args)
    if plain in ("index_put", "_index_put_impl"):
        cells, rows = _index_put(held, *args[:4])
        return _result(held, name, args[0], cells, rows)
    rows = held.rows_of([args, *kwargs.values()])
    if plain in AXIS_RULES:
        along = AXIS_RULES[plain](*args, **kwargs)
        cells, shape = _along(held, along, rows)
        if name != plain:
            return _result(held, name, args[0], cells, rows)
        kinds = {tensor.dtype for tensor in along.tensors}
        counted = kinds == {torch.bool} and plain in ("sum", "cumsum")
        dtype = torch.float64 if torch.float64 in kinds else along.tensors[0].dtype
        return held.new(cells, shape, rows, torch.int64 if counted else dtype)
    if name == "copy_":
        return _result(held, name, args[0], held.cells(args[1], rows), rows)
    if plain not in RULES:
        raise NoRule
    cells = _elementwise(RULES[plain], held, rows, args, kwargs)
    if name != plain:
        return _result(held, name, args[0], cells, rows)
    tensors = [each for each in (*args, *kwargs.values()) if isinstance(each, torch.Tensor)]
    shape = list(np.broadcast_shapes(*(tensor.shape for tensor in tensors)))
    # Torch decides the type of the result, on one element.
    sample = func(*map(_corner, args), **kwargs)
    if isinstance(sample, tuple):
        return tuple(held.new(cells, shape, rows, entry.dtype) for entry in sample)
    return held.new(cells, shape, rows, sample.dtype)


def _result(held: Placeholders, name: str, like: Any, cells: Cells, rows: Rows) -> Any:
    if not name.endswith("_"):
        return held.new(cells, like.shape, rows, like.dtype)
    held.write(like, cells, rows)
    return like


def _view(held: Placeholders, view: Any, source: torch.Tensor) -> Any:
    if getattr(view, "shape", None) != source.shape:
        held.rows_of(view)
    if not held.follows(view) or getattr(view, "dtype", source.dtype) != source.dtype:
        raise NoRule("a change of type")
    return view


def _corner(argument: Any) -> Any:
    if isinstance(argument, torch.Tensor) and argument.ndim:
        return argument[(slice(1),) * argument.ndim]
    return argument


def _elementwise(
    rule: Callable[..., Any], held: Placeholders, rows: Rows, args: Sequence[Any], kwargs: Any
) -> Cells:
    options = {key: held.cells(value, rows).item() for key, value in kwargs.items()}
    entries = np.broadcast(*(held.cells(argument, rows) for argument in args))
    return np.array([rule(*entry, **options) for entry in entries]).reshape(entries.shape)


def _along(held: Placeholders, along: Along, rows: Rows) -> tuple[Cells, list[int]]:
    """The cells of the result, and its shape."""
    if any(rows.axis(tensor.shape) == along.axis % tensor.ndim for tensor in along.tensors):
        raise NoRule("the axis of the rows")
    inputs = [np.moveaxis(held.cells(tensor, rows), along.axis, -1) for tensor in along.tensors]
    across = inputs[0].shape[:-1]
    if any(cells.shape[:-1] != across for cells in inputs):
        raise NoRule("tensors of different shapes")
    lines = [along.function(*(list(cells[at]) for cells in inputs)) for at in np.ndindex(across)]
    cells = np.array([list(map(held.graph.constant, line)) for line in lines])
    cells = np.moveaxis(cells.reshape(*across, -1), -1, along.axis)
    shape = list(along.tensors[0].shape)
    shape[along.axis] = cells.shape[along.axis]
    if not along.keep:
        del shape[along.axis]
    return (cells if along.keep else cells.squeeze(along.axis)), shape


def _masked(held: Placeholders, x: torch.Tensor, indices: Sequence[Any]) -> Rows | None:
    """The rows of `x[mask]`, if that is what the indices are."""
    mask, everything = indices[0], held.all_rows
    if len(indices) != 1 or mask is None or mask.dtype != torch.bool:
        return None
    if mask.shape != (everything.size,) or not held.rows_of([x, mask]).same(everything):
        raise NoRule("a mask that is not one of all rows")
    expression = held.cells(mask, everything).item()
    if held.follows(mask):
        return Rows(everything.size, expression)
    return Rows(int(mask.sum()), expression, mask.numpy().copy())


def _positions(x: torch.Tensor, indices: Sequence[Any], rows: Rows, held: Placeholders) -> Any:
    """The positions in `x[torch.arange(len(x)), positions]`, as a column for `gather`."""
    if (
        x.ndim != 2
        or held.follows(indices)
        or [getattr(index, "shape", None) for index in indices] != [(rows.size,)] * 2
        or not torch.equal(indices[0], torch.arange(rows.size))
    ):
        raise NoRule("indices other than a mask, or one position for each row")
    return indices[1][:, None] % x.shape[1]


def _index(held: Placeholders, x: torch.Tensor, indices: Sequence[Any]) -> torch.Tensor:
    if chosen := _masked(held, x, indices):
        return held.new(held.cells(x, held.all_rows), [chosen.size, *x.shape[1:]], chosen, x.dtype)
    rows = held.rows_of(x)
    along = AXIS_RULES["gather"](x, 1, _positions(x, indices, rows, held))
    return held.new(*_along(held, along._replace(keep=False), rows), rows, x.dtype)


def _index_put(
    held: Placeholders, x: torch.Tensor, indices: Sequence[Any], values: Any, add: bool = False
) -> tuple[Cells, Rows]:
    chosen = _masked(held, x, indices)
    if chosen is None:
        rows = held.rows_of([x, values])
        positions = _positions(x, indices, rows, held)
        if not add:
            raise NoRule("an assignment by position")
        along = AXIS_RULES["scatter_add"](x, 1, positions, values[:, None])
        return _along(held, along, rows)[0], rows
    if held.follows(values) and not held.rows_of(values).same(chosen):
        raise NoRule("rows of different masks")
    entries = np.broadcast(
        single(chosen.mask), held.cells(x, held.all_rows), held.cells(values, chosen)
    )
    cells = [where(mask, old + new if add else new, old) for mask, old, new in entries]
    return np.array(cells).reshape(entries.shape), held.all_rows
