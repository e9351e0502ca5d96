"""Recording what torch does to the predictors, in the log-density and in autograd's derivatives.

Operations on the data alone run for real and become constants. Operations that involve a predictor
are not computed: they return a placeholder, which is known by the address of its one element.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from nbpss_core._likelihood.eager import Eager
from nbpss_core._likelihood.expression import Expression, Graph
from nbpss_core._likelihood.operations import RULES, NoRule
from nbpss_core._likelihood.quantities import Quantity
from nbpss_core._likelihood.replay import Replay

_VIEWS = ("detach", "alias", "expand", "view", "_unsafe_view")
_SHAPE_ONLY = ("zeros_like", "ones_like", "full_like", "new_zeros", "new_ones", "new_full")


def record(eager: Eager, quantities: Sequence[Quantity]) -> Replay | None:
    """None if the family does something other than elementwise arithmetic on its parameters."""
    recorder = _Recorder(len(eager.response.y))
    count = len(eager.family.parameters)
    eta = [recorder.placeholder(recorder.graph.add("eta", k), torch.float64) for k in range(count)]
    try:
        with recorder:
            tensors = eager.tensors(eta, quantities)
        places = [recorder.expression(tensor).place for tensor in tensors]
    except Exception:
        # The family has already run under plain torch, so the fault is the recording's.
        return None
    outputs = dict(zip(quantities, places, strict=True))
    return Replay(recorder.graph.nodes, recorder.graph.columns, outputs)


class _Recorder(TorchDispatchMode):
    def __init__(self, rows: int) -> None:
        super().__init__()
        self.graph = Graph()
        self._rows = rows
        # Holding the tensor keeps its address from being reused. A sum has no expression.
        self._followed: dict[int, tuple[torch.Tensor, Expression | None]] = {}

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        # Otherwise torch imports its compiler, which takes seconds.
        return False

    def placeholder(self, expression: Expression | None, dtype: torch.dtype) -> torch.Tensor:
        tensor = torch.ones((), dtype=dtype)
        tensor = tensor if expression is None else tensor.expand(self._rows)
        self._followed[_address(tensor)] = (tensor, expression)
        return tensor

    def expression(self, argument: Any) -> Any:
        if isinstance(argument, bool | int | float):
            return self.graph.constant(argument)
        if not isinstance(argument, torch.Tensor):
            return argument
        if self._is_followed(argument):
            expression = self._followed[_address(argument)][1]
            if expression is None:
                raise NoRule("a sum over rows")
            return expression
        if argument.numel() != 1 and argument.shape != (self._rows,):
            raise NoRule("data that are not a column")
        return self.graph.constant(0.0 if argument._is_zerotensor() else argument.detach().numpy())

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        name = func.overloadpacket.__name__
        if name in _SHAPE_ONLY or not self._is_followed([*args, *kwargs.values()]):
            return func(*args, **kwargs)
        if name in _VIEWS:
            view = func(*args, **kwargs)
            if view.shape != args[0].shape or not self._is_followed(view):
                raise NoRule("a change of shape")
            return view
        if name == "sum":
            return self.placeholder(None, args[0].dtype)
        if name.removesuffix("_") not in RULES:
            raise NoRule(name)
        options = {key: self.expression(value) for key, value in kwargs.items()}
        result = RULES[name.removesuffix("_")](*map(self.expression, args), **options)
        if name.endswith("_"):
            self._followed[_address(args[0])] = (args[0], result)
            return args[0]
        # Torch decides the type of the result, on one row.
        sample = func(*map(_first_row, args), **kwargs)
        if isinstance(sample, tuple):
            return tuple(self.placeholder(result, entry.dtype) for entry in sample)
        return self.placeholder(result, sample.dtype)

    def _is_followed(self, argument: Any) -> bool:
        if isinstance(argument, list | tuple):
            return any(map(self._is_followed, argument))
        if not isinstance(argument, torch.Tensor) or argument._is_zerotensor():
            return False
        return _address(argument) in self._followed


def _address(tensor: torch.Tensor) -> int:
    return tensor.untyped_storage().data_ptr()


def _first_row(argument: Any) -> Any:
    return argument[:1] if isinstance(argument, torch.Tensor) and argument.ndim else argument
