"""Recording what torch does to the predictors, in the log-density and in autograd's derivatives.

Operations on the data alone run for real and become constants. Operations that involve a predictor
are not computed: they return a placeholder, which is known by the address of its one element.
"""

import threading
from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from nbpss_core._likelihood.eager import Eager, torch_settings
from nbpss_core._likelihood.expression import Expression, ExpressionGraph
from nbpss_core._likelihood.operations import RULES, NoRule
from nbpss_core._likelihood.quantities import Quantity
from nbpss_core._likelihood.replay import Replay

_VIEWS = ("detach", "alias", "expand", "view", "_unsafe_view")
_SHAPE_ONLY = ("zeros_like", "ones_like", "full_like", "new_zeros", "new_ones", "new_full")
# These reach a tensor's numbers without an operation that the recorder would see.
_MEMORY_READERS = frozenset(
    {"numpy", "tolist", "item", "__array__", "__dlpack__", "__repr__", "__format__"}
    | {"data_ptr", "const_data_ptr", "storage", "untyped_storage", "_typed_storage"}
    | {"__reduce_ex__", "__deepcopy__", "apply_", "map_", "map2_"}
)
# A dispatch mode saves and restores flags of the whole process.
_ONE_AT_A_TIME = threading.RLock()


def record(eager: Eager, quantities: Sequence[Quantity]) -> Replay:
    """Raises NoRule if the family does other than elementwise arithmetic on its parameters."""
    recorder = _Recorder(len(eager.response.y))
    count, graph = len(eager.family.parameters), recorder.graph
    try:
        with _ONE_AT_A_TIME, torch_settings():
            eta = [recorder.placeholder(graph.add("eta", k), torch.float64) for k in range(count)]
            with recorder, _MemoryGuard(recorder):
                tensors = eager.tensors(eta, quantities)
        places = [recorder.expression(tensor).place for tensor in tensors]
    except Exception as error:
        # A fault of the family's own comes up again under plain torch.
        recorder.obstacles.append(f"recording it failed ({type(error).__name__}: {error})")
    if recorder.lent_memory():
        recorder.obstacles.append("it reads a tensor's memory with numpy")
    # The family may have caught the exception and gone another way.
    if recorder.obstacles:
        raise NoRule(recorder.obstacles[0])
    return Replay(graph.nodes, graph.columns, dict(zip(quantities, places, strict=True)))


class _MemoryGuard(TorchFunctionMode):
    """What is read from a placeholder would be frozen into the recording as a constant."""

    def __init__(self, recorder: "_Recorder") -> None:
        super().__init__()
        self._recorder = recorder

    def __torch_function__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        name = getattr(func, "__name__", "")
        if name in _MEMORY_READERS and self._recorder.follows(args):
            self._recorder.give_up(f"it reads a tensor's memory with {name}")
        return func(*args, **(kwargs or {}))


class _Recorder(TorchDispatchMode):
    def __init__(self, rows: int) -> None:
        super().__init__()
        self.graph = ExpressionGraph()
        self.obstacles: list[str] = []
        self._rows = rows
        self._placeholders: list[torch.Tensor] = []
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
        self._placeholders.append(tensor)
        return tensor

    def expression(self, argument: Any) -> Any:
        if isinstance(argument, bool | int | float):
            return self.graph.constant(argument)
        if not isinstance(argument, torch.Tensor):
            return argument
        if self.follows(argument):
            expression = self._followed[_address(argument)][1]
            if expression is None:
                raise NoRule("a sum over rows")
            return expression
        if argument.numel() != 1 and argument.shape != (self._rows,):
            raise NoRule("data that are not a column")
        return self.graph.constant(0.0 if argument._is_zerotensor() else argument.detach().numpy())

    def give_up(self, why: str) -> NoReturn:
        self.obstacles.append(why)
        raise NoRule(why)

    def lent_memory(self) -> bool:
        """Torch pins what it lends to NumPy. That shows in `backward`, where no guard is active."""
        return not all(t.untyped_storage().resizable() for t in self._placeholders)

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        name = func.overloadpacket.__name__
        if name in _SHAPE_ONLY or not self.follows([*args, *kwargs.values()]):
            return func(*args, **kwargs)
        if name in ("_local_scalar_dense", "is_nonzero"):
            self.give_up("it takes a number out of a tensor, with item, float, bool or `if`")
        try:
            return self._follow(func, name, args, kwargs)
        except (NoRule, TypeError) as error:
            detail = f" with {error}" if isinstance(error, NoRule) and error.args else ""
            self.give_up(f"the operation {name}{detail} cannot be compiled")

    def _follow(self, func: Any, name: str, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        if name in _VIEWS:
            view = func(*args, **kwargs)
            if view.shape != args[0].shape or not self.follows(view):
                raise NoRule("a change of shape")
            return view
        if name == "sum":
            return self.placeholder(None, args[0].dtype)
        if name.removesuffix("_") not in RULES:
            raise NoRule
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

    def follows(self, argument: Any) -> bool:
        if isinstance(argument, list | tuple):
            return any(map(self.follows, argument))
        if not isinstance(argument, torch.Tensor) or argument._is_zerotensor():
            return False
        return _address(argument) in self._followed


def _address(tensor: torch.Tensor) -> int:
    with torch._C.DisableTorchFunction():
        return tensor.untyped_storage().data_ptr()


def _first_row(argument: Any) -> Any:
    return argument[:1] if isinstance(argument, torch.Tensor) and argument.ndim else argument
