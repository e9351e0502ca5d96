"""Calls from numba code to SciPy's BLAS and LAPACK, and to C functions at a known address."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from nbpss_core._compiled import inner

LOWER, PLAIN, RIGHT, TRANSPOSED = map(ord, "LNRT")

# The address of a C function `double f(int64)`, and its argument.
Call = tuple[int, int]


def _fortran(library: str, name: str) -> Any:
    """A function of a tuple of the routine's arguments. It returns the last, LAPACK's status.

    An array stands for the address of its first entry, and a letter is given by its code.
    """
    # Found by symbol at load time, as an address in the compiled code would forbid caching.
    symbol = f"nbpss_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = []
        for kind, value in zip(
            signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True
        ):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                wanted = types.int32 if isinstance(kind, types.Integer) else types.float64
                number = context.cast(builder, value, kind, wanted)
                pointers.append(cgutils.alloca_once_value(builder, number))
        form = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        routine = cgutils.get_or_insert_function(builder.module, form, symbol)
        builder.call(routine, [builder.bitcast(each, cgutils.voidptr_t) for each in pointers])
        return builder.load(pointers[-1])

    return intrinsic(lambda _typing, arguments: (types.int32(arguments), emit))


dpotrf, dsytrd = (_fortran("lapack", name) for name in ("dpotrf", "dsytrd"))
dsymv, dsyrk, dtrmv, dtrsm, dtrsv = (
    _fortran("blas", name) for name in ("dsymv", "dsyrk", "dtrmv", "dtrsm", "dtrsv")
)


def _call_by_address(_typing: Any, address: Any, argument: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        form = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)])
        return builder.call(builder.inttoptr(arguments[0], form.as_pointer()), arguments[1:])

    return types.float64(types.int64, types.int64), emit


_at_address: Any = intrinsic(_call_by_address)


@inner
def invoke(call: Call) -> float:
    return _at_address(call[0], call[1])
