"""Recording what torch does to the predictors, in the log-density and in autograd's derivatives.

Operations on the data alone run for real and become constants. Operations that involve a predictor
are not computed: they return a placeholder.
"""

import threading
from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from nbpss_core._likelihood.eager import Eager, torch_settings
from nbpss_core._likelihood.operations import NoRule
from nbpss_core._likelihood.placeholders import Placeholders, single
from nbpss_core._likelihood.quantities import Quantity
from nbpss_core._likelihood.replay import Replay
from nbpss_core._likelihood.tensor_operations import follow

_SHAPE_ONLY = frozenset(
    {"zeros_like", "ones_like", "full_like", "empty_like"}
    | {"new_zeros", "new_ones", "new_full", "new_empty", "new_empty_strided"}
)
# These reach a tensor's numbers without an operation that the recorder would see.
_MEMORY_READERS = frozenset(
    {"numpy", "tolist", "item", "__array__", "__dlpack__", "__repr__", "__format__"}
    | {"data_ptr", "const_data_ptr", "storage", "untyped_storage", "_typed_storage"}
    | {"__reduce_ex__", "__deepcopy__", "apply_", "map_", "map2_"}
)
# A dispatch mode saves and restores flags of the whole process.
_ONE_AT_A_TIME = threading.RLock()


def record(eager: Eager, quantities: Sequence[Quantity]) -> Replay:
    """Raises NoRule if the family does other than arithmetic on the parameters of each row."""
    held = Placeholders(len(eager.response.y))
    recorder, graph, rows = _Recorder(held), held.graph, held.all_rows
    try:
        with _ONE_AT_A_TIME, torch_settings():
            eta = [
                held.new(single(graph.add("eta", k)), [rows.size], rows, torch.float64)
                for k in range(len(eager.family.parameters))
            ]
            with recorder, _MemoryGuard(recorder):
                tensors = eager.tensors(eta, quantities)
        if not held.rows_of(tensors).same(rows):
            recorder.give_up("it returns the rows of a mask")
        places = [held.cells(tensor, rows).item().place for tensor in tensors]
    except Exception as error:
        # A fault of the family's own comes up again under plain torch.
        recorder.obstacles.append(f"recording it failed ({type(error).__name__}: {error})")
    if held.lent_memory():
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
        if name in _MEMORY_READERS and self._recorder.held.follows(args):
            self._recorder.give_up(f"it reads a tensor's memory with {name}")
        return func(*args, **(kwargs or {}))


class _Recorder(TorchDispatchMode):
    def __init__(self, held: Placeholders) -> None:
        super().__init__()
        self.held = held
        self.obstacles: list[str] = []

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        # Otherwise torch imports its compiler, which takes seconds.
        return False

    def give_up(self, why: str) -> NoReturn:
        self.obstacles.append(why)
        raise NoRule(why)

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        name = func.overloadpacket.__name__
        if name in _SHAPE_ONLY or not self.held.follows([*args, *kwargs.values()]):
            return func(*args, **kwargs)
        if name in ("_local_scalar_dense", "is_nonzero"):
            self.give_up("it takes a number out of a tensor, with item, float, bool or `if`")
        try:
            return follow(self.held, func, args, kwargs)
        except (NoRule, TypeError) as error:
            detail = f" with {error}" if isinstance(error, NoRule) and error.args else ""
            self.give_up(f"the operation {name}{detail} cannot be compiled")
