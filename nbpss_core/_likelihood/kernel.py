"""A run of elementwise operations as one loop of machine code.

LLVM, which numba brings along, only has to select instructions here. That takes milliseconds, and
needs no compiler on the machine.
"""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import binding

from nbpss_core._arrays import Floats
from nbpss_core._likelihood.llvm_instructions import DOUBLES, INTRINSICS, NATIVE, WIDTH, Code

# An operation with its arguments: numbers, or places among the inputs followed by the steps.
Step = tuple[str, tuple[int | float, ...]]


class Kernel:
    """At `address` is the C function `void kernel(int64 rows, int64 array, ...)`.

    It takes the addresses of the inputs, then of the outputs, and needs at least WIDTH rows.
    """

    def __init__(self, inputs: int, steps: Sequence[Step], outputs: Sequence[int]) -> None:
        self._outputs = len(outputs)
        self._engine = _engine(_source(inputs, steps, outputs))
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * (1 + inputs + len(outputs)))
        self.address: int = self._engine.get_function_address("kernel")
        self._function = signature(self.address)

    def __call__(self, inputs: Sequence[Floats]) -> list[Floats]:
        """The inputs are contiguous float64 vectors of one length."""
        rows = len(inputs[0])
        if rows < WIDTH:
            return [result[:rows] for result in self([np.resize(x, WIDTH) for x in inputs])]
        results = [np.empty(rows) for _ in range(self._outputs)]
        self._function(rows, *[array.ctypes.data for array in (*inputs, *results)])
        return results


def _source(inputs: int, steps: Sequence[Step], outputs: Sequence[int]) -> str:
    """The last vector of rows overlaps the one before it, so no loop for the rest is needed."""
    code = Code()

    def pointer(array: int) -> str:
        address = code.emit(f"add i64 %array{array}, %offset")
        return f"{DOUBLES}* " + code.emit(f"inttoptr i64 {address} to {DOUBLES}*")

    values = [code.emit(f"load {DOUBLES}, {pointer(array)}, align 8") for array in range(inputs)]
    for operation, arguments in steps:
        operands = [values[a] if isinstance(a, int) else a for a in arguments]
        values.append(NATIVE[operation](code, *operands))
    for array, place in enumerate(outputs, inputs):
        store = f"store {DOUBLES} {values[place]}, {pointer(array)}, align 8"
        code.lines.append(store)
    arrays = "".join(f", i64 %array{array}" for array in range(inputs + len(outputs)))
    return "\n".join(
        [
            *(
                f"declare {DOUBLES} @llvm.{name}.v{WIDTH}f64({', '.join([DOUBLES] * count)})"
                for name, count in INTRINSICS.items()
            ),
            f"define void @kernel(i64 %rows{arrays}) nounwind {{",
            "entry:",
            f"%last = sub i64 %rows, {WIDTH}",
            "br label %loop",
            "loop:",
            "%wanted = phi i64 [0, %entry], [%next, %loop]",
            "%inside = icmp slt i64 %wanted, %last",
            "%row = select i1 %inside, i64 %wanted, i64 %last",
            "%offset = shl i64 %row, 3",
            *code.lines,
            f"%next = add i64 %wanted, {WIDTH}",
            "br i1 %inside, label %loop, label %done",
            "done:",
            "ret void",
            "}",
        ]
    )


@functools.lru_cache(maxsize=256)
def _engine(source: str) -> Any:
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
    return engine
