"""From LLVM's assembly language to a C function in this process.

LLVM, which numba brings along, only has to select instructions here. That takes milliseconds, and
needs no compiler on the machine. The source keeps to what LLVM 14 and all later versions read, and
only integers and single doubles pass between functions, as every calling convention allows.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding


class Function(NamedTuple):
    """The code at `address` lives as long as `engine`."""

    address: int
    engine: Any


_SHARED: dict[str, Function] = {}
_SHARING = threading.RLock()


def compiled(source: str) -> Function:
    """The function that the source calls `run`."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(binding.get_host_cpu_name(), features, opt=1, jit=True)
    module = binding.parse_assembly(source, binding.create_context())
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return Function(engine.get_function_address("run"), engine)


def shared(name: str, source: Callable[[], str]) -> int:
    """The address of a function that is compiled once, and kept for as long as the process runs."""
    with _SHARING:
        if name not in _SHARED:
            _SHARED[name] = compiled(source())
        return _SHARED[name].address
