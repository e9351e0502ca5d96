"""Elementwise operations as one loop of machine code, which may also sum a result over the rows."""

import ctypes
import functools
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._likelihood import machine_code
from nbpss_core._likelihood.llvm_instructions import (
    CHEAP,
    DOUBLES,
    ELEMENTARY,
    FLAGS,
    INTEGERS,
    WIDTH,
    Code,
)
from nbpss_core._likelihood.special_functions import CALLED, NATIVE

# A float is a number. An int is a place among the inputs followed by the steps.
Operand = int | float
Step = tuple[str, tuple[Operand, ...]]

# Calling exp and log, in place of writing them out, halves the time to compile a long kernel and
# hardly slows it.
_MOST_INLINED = 3
_WITH_TABLE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_char_p)
_WITH_ARGUMENT = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)
_NO_BYTES = ctypes.c_char * 0


class Program(NamedTuple):
    """The values `outputs` are stored for each row, and `summed` is added up."""

    inputs: int
    steps: tuple[Step, ...]
    outputs: tuple[Operand, ...]
    summed: Operand | None = None


class BoundKernel:
    """A kernel on fixed vectors, which it keeps alive.

    At `address` is the C function `double f(int64 argument)`. Each call reads the inputs as they
    are then, writes the outputs and returns the sum. It needs no interpreter lock.
    """

    __slots__ = ("_kept", "address", "argument")

    def __init__(self, address: int, table: Sequence[int], kept: Any) -> None:
        memory = np.array(table, dtype=np.uint64)
        self.address = address
        self.argument = address_of(memory)
        self._kept = (memory, kept)

    def __call__(self) -> float:
        return float(_WITH_ARGUMENT(self.address)(self.argument))

    def __reduce__(self) -> Any:
        raise TypeError("A bound kernel holds addresses in this process. Bind again instead.")


class Kernel:
    """It trusts that inputs and outputs are contiguous float64 vectors of `rows` entries."""

    def __init__(self, program: Program) -> None:
        self._inputs = program.inputs
        # The text tells the place 1 from the number 1.0, which compare equal.
        self._code = _compiled(program, repr(program))
        self._function = _WITH_TABLE(self._code.address)
        self._pack = struct.Struct(f"{2 + program.inputs + len(program.outputs)}Q").pack

    def __call__(self, rows: int, vectors: Sequence[Floats]) -> float:
        """`vectors` are the inputs, then the outputs."""
        if rows < WIDTH:
            return self.bind(rows, vectors)()
        return self._function(self._pack(rows, rows, *map(address_of, vectors)))

    def bind(self, rows: int, vectors: Sequence[Floats]) -> BoundKernel:
        addresses, kept = list(map(address_of, vectors)), (self._code, tuple(vectors))
        if rows >= WIDTH:
            return BoundKernel(self._code.address, [rows, rows, *addresses], kept)
        padded = np.ones((len(vectors), WIDTH))
        start = address_of(padded)
        copies = range(start, start + padded.nbytes, 8 * WIDTH)
        table = [self._code.address, self._inputs, len(vectors), WIDTH, rows, *copies, *addresses]
        return BoundKernel(machine_code.shared("padding", lambda: _PADDING), table, (kept, padded))


def address_of(array: Any) -> int:
    try:
        # Several times quicker than `array.ctypes`, but only for writable arrays.
        return ctypes.addressof(_NO_BYTES.from_buffer(array))
    except TypeError:
        return int(array.ctypes.data)


@functools.lru_cache(maxsize=256)
def _compiled(program: Program, _text: str) -> machine_code.Function:
    return machine_code.compiled(_source(program))


def _source(program: Program) -> str:
    """The argument points to: the rows (WIDTH at least), those to sum, and each vector's address.

    The last block of rows overlaps the one before it, so no loop for the rest is needed.
    """
    code = Code()
    fields = [
        code.pointer(code.emit(f"add i64 %table, {8 * field}"), "i64")
        for field in range(2 + program.inputs + len(program.outputs))
    ]
    rows, counted, *vectors = (code.emit(f"load i64, i64* {field}") for field in fields)
    code.lines += [
        f"%last = sub i64 {rows}, {WIDTH}",
        "br label %loop",
        "loop:",
        "%wanted = phi i64 [0, %entry], [%next, %again]",
        "%before = phi i64 [0, %entry], [%offset, %again]",
        f"%sums = phi {DOUBLES} [zeroinitializer, %entry], [%more, %again]",
        "%first = icmp eq i64 %wanted, 0",
        "%inside = icmp slt i64 %wanted, %last",
        "%row = select i1 %inside, i64 %wanted, i64 %last",
        "%offset = shl i64 %row, 3",
    ]
    values = _write_steps(code, program, vectors)
    for vector, output in zip(vectors[program.inputs :], program.outputs, strict=True):
        code.store(_value(values, output), _block(code, vector))
    summed = code.operand(0.0 if program.summed is None else _value(values, program.summed))
    code.lines += [
        "br i1 %inside, label %again, label %done",
        "again:",
        f"%more = fadd {DOUBLES} %sums, {summed}",
        f"%next = add i64 %wanted, {WIDTH}",
        "br label %loop",
        "done:",
    ]
    total = "0.0" if program.summed is None else _write_total(code, summed, counted)
    code.lines.append(f"ret double {total}")
    return code.function("double", ["%table"])


def _value(values: dict[int, str], operand: Operand) -> str | float:
    return values[operand] if isinstance(operand, int) else operand


def _block(code: Code, vector: str, offset: str = "%offset") -> str:
    return code.pointer(code.emit(f"add i64 {vector}, {offset}"))


def _write_steps(code: Code, program: Program, vectors: Sequence[str]) -> dict[int, str]:
    """What depends on one input alone is skipped while that input repeats its last block.

    So a parameter with an intercept alone is worked out once in a pass.
    """
    values = {place: code.load(_block(code, vectors[place])) for place in range(program.inputs)}
    steps = dict(enumerate(program.steps, program.inputs))
    short = sum(operation in ELEMENTARY for operation, _ in program.steps) <= _MOST_INLINED
    writers = NATIVE if short else CALLED
    sources = {place: {place} for place in values}
    for place, (_, operands) in steps.items():
        sources[place] = set().union(*(sources[a] for a in operands if isinstance(a, int)))

    def write(places: Sequence[int]) -> None:
        for place in places:
            operation, operands = steps.pop(place)
            values[place] = writers[operation](code, *(_value(values, a) for a in operands))

    for source in range(program.inputs):
        own = [place for place in steps if sources[place] == {source}]
        if all(steps[place][0] in CHEAP for place in own):
            continue
        changed = code.differ(values[source], code.load(_block(code, vectors[source], "%before")))
        with code.only_if(code.emit(f"or i1 %first, {changed}")):
            write(own)
            read = [*program.outputs, program.summed, *(a for s in steps.values() for a in s[1])]
            wanted = {a for a in read if isinstance(a, int)}
            slots = {place: code.slot() for place in own if place in wanted}
            for place, slot in slots.items():
                code.store(values[place], slot)
        values.update({place: code.load(slot) for place, slot in slots.items()})
    write(list(steps))
    return values


def _write_total(code: Code, last_block: str, counted: str) -> str:
    """Of the last block, only the rows from `%wanted` up to `counted` are added."""

    def shuffled(x: str, kind: str, lanes: Sequence[int]) -> str:
        order = ", ".join(f"i32 {lane}" for lane in lanes)
        return code.emit(f"shufflevector {kind} {x}, {kind} undef, <{WIDTH} x i32> <{order}>")

    def beyond(row: str) -> str:
        lane = code.emit(f"sub i64 {row}, %row")
        single = code.emit(f"insertelement {INTEGERS} undef, i64 {lane}, i32 0")
        lanes = f"<{', '.join(f'i64 {lane}' for lane in range(WIDTH))}>"
        return code.binary("icmp sge", lanes, shuffled(single, INTEGERS, [0] * WIDTH), INTEGERS)

    flags = code.binary("xor", beyond("%wanted"), beyond(counted), FLAGS)
    rest = code.emit(f"select {FLAGS} {flags}, {DOUBLES} {last_block}, {DOUBLES} zeroinitializer")
    sums, half = code.binary("fadd", "%sums", rest), WIDTH
    while half := half // 2:
        partners = [lane ^ half for lane in range(WIDTH)]
        sums = code.binary("fadd", sums, shuffled(sums, DOUBLES, partners))
    return code.emit(f"extractelement {DOUBLES} {sums}, i32 0")


# Runs a kernel on padded copies of vectors that are shorter than a block. The argument points to:
# the kernel, the numbers of inputs and of all vectors, the kernel's own table, and the originals.
_PADDING = """
define internal void @copy(i64** %from, i64** %to, i64 %first, i64 %end, i64 %rows) nounwind {
entry:
  %start = mul i64 %first, %rows
  %stop = mul i64 %end, %rows
  br label %test
test:
  %at = phi i64 [%start, %entry], [%next, %move]
  %more = icmp ult i64 %at, %stop
  br i1 %more, label %move, label %done
move:
  %vector = udiv i64 %at, %rows
  %row = urem i64 %at, %rows
  %from.field = getelementptr i64*, i64** %from, i64 %vector
  %from.vector = load i64*, i64** %from.field
  %from.row = getelementptr i64, i64* %from.vector, i64 %row
  %to.field = getelementptr i64*, i64** %to, i64 %vector
  %to.vector = load i64*, i64** %to.field
  %to.row = getelementptr i64, i64* %to.vector, i64 %row
  %value = load i64, i64* %from.row
  store i64 %value, i64* %to.row
  %next = add i64 %at, 1
  br label %test
done:
  ret void
}
define double @run(i64 %argument) nounwind {
  %table = inttoptr i64 %argument to i64*
  %address = load i64, i64* %table
  %inputs.field = getelementptr i64, i64* %table, i64 1
  %inputs = load i64, i64* %inputs.field
  %vectors.field = getelementptr i64, i64* %table, i64 2
  %vectors = load i64, i64* %vectors.field
  %rows.field = getelementptr i64, i64* %table, i64 4
  %rows = load i64, i64* %rows.field
  %copies.field = getelementptr i64, i64* %table, i64 5
  %copies = bitcast i64* %copies.field to i64**
  %originals = getelementptr i64*, i64** %copies, i64 %vectors
  call void @copy(i64** %originals, i64** %copies, i64 0, i64 %inputs, i64 %rows)
  %kernel = inttoptr i64 %address to double (i64)*
  %inner = add i64 %argument, 24
  %total = call double %kernel(i64 %inner)
  call void @copy(i64** %copies, i64** %originals, i64 %inputs, i64 %vectors, i64 %rows)
  ret double %total
}
"""
