"""How a loop is compiled, and the machine operations that Numba lacks."""

import mmap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64, njit, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing import signature
from numba.extending import intrinsic

# Python never calls these functions, and wrappers for it would be slow to compile.
_jit = partial(njit, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
allocating = _jit(_nrt=True, fastmath={"contract"})
# Without its runtime, Numba does not count references to each array that a helper is handed.
subroutine = _jit(_nrt=False, fastmath={"contract"})
inline = _jit(_nrt=False, forceinline=True, fastmath={"contract"})
reordered = _jit(_nrt=False, forceinline=True, fastmath={"contract", "reassoc"})
# Numba's types do not show that an intrinsic is called without its first parameter.
primitive: Callable[[Callable], Callable] = intrinsic

_HUGE_PAGE = 2**21
# 32-bit numbers in a vector register
LANES = 16 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 8


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Inside a primitive: the pointer to the first entry of an array or a row."""
    if isinstance(kind, types.CPointer):
        return array
    return context.make_array(kind)(context, builder, array).data


@primitive
def pointer_to(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


def _word_at(builder: Any, address: Any, offset: Any) -> Any:
    return builder.gep(builder.inttoptr(address, address.type.as_pointer()), [offset])


@primitive
def word(_: Any, address: Any, offset: Any) -> Any:
    """The 64-bit word that lies `offset` words after an address."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.load(_word_at(builder, *arguments))

    return types.int64(types.int64, types.int64), generate


@primitive
def set_word(_: Any, address: Any, offset: Any, value: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        builder.store(arguments[2], _word_at(builder, *arguments[:2]))

    return types.void(types.int64, types.int64, types.int64), generate


def emit_prefetch(builder: Any, pointer: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])


@primitive
def prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data = data_of(context, builder, array, arguments[0])
        emit_prefetch(builder, builder.gep(data, [arguments[1]]))

    return types.void(array, types.int64), generate


_madvise = types.ExternalFunction("madvise", types.intc(types.int64, types.int64, types.intc))
_ADVICE = getattr(mmap, "MADV_HUGEPAGE", None)


@subroutine
def _advise(array: Any, advice: Any) -> None:
    start = -(-int64(array.ctypes.data) // _HUGE_PAGE) * _HUGE_PAGE
    size = int64(array.ctypes.data) + array.nbytes - start
    if advice is not None and size >= _HUGE_PAGE:
        _madvise(start, size // _HUGE_PAGE * _HUGE_PAGE, advice)


@allocating
def on_huge_pages(array: Any) -> Any:
    """Ask Linux for large pages, as NumPy does, to spare page faults and TLB misses."""
    _advise(array, _ADVICE)
    return array


@allocating
def aligned(size: int, dtype: Any) -> Any:
    """Zeros of a 32-bit type that start at a cache line."""
    memory = np.zeros(size + 16, dtype)
    return memory[-int64(memory.ctypes.data) % 64 // 4 :][: int64(size)]


@primitive
def row_of(_: Any, table: Any, document: Any) -> Any:
    """A pointer to a row of a (document, topic) table. None stands for all ones, and is kept."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if table == types.none:
            return arguments[0]
        return cgutils.get_item_pointer(
            context,
            builder,
            table,
            context.make_array(table)(context, builder, arguments[0]),
            [arguments[1], cgutils.intp_t(0)],
        )

    row = table if table == types.none else types.CPointer(table.dtype)
    return signature(row, table, types.intp), generate


@primitive
def part_of(_: Any, array: Any, start: Any, size: Any) -> Any:
    """`array[start:start + size]`, unchecked. Parts at constant starts need only one register."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        part = context.make_array(array)(context, builder, arguments[0])
        part.data, part.nitems = builder.gep(part.data, [arguments[1]]), arguments[2]
        part.shape = cgutils.pack_array(builder, [arguments[2]])
        part.meminfo = part.meminfo.type(None)
        return part._getvalue()

    return array(array, types.int64, types.int64), generate


@primitive
def retyped(_: Any, array: Any, dtype: Any) -> Any:
    """`array.view(dtype)` for a type of the same size, unchecked."""
    result = array.copy(dtype=dtype.instance_type)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        given = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(result)(context, builder)
        view.data = builder.bitcast(given.data, view.data.type)
        view.nitems, view.itemsize = given.nitems, given.itemsize
        view.shape, view.strides = given.shape, given.strides
        return view._getvalue()

    return result(array, dtype), generate


@primitive
def rarely(_: Any, flag: Any) -> Any:
    """`flag`, which LLVM is told is seldom true."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(cgutils.bool_t, [cgutils.bool_t] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [arguments[0], cgutils.false_bit])

    return types.boolean(types.boolean), generate


@inline
def entry(row: Any, topic: Any) -> float:
    if row is None:
        return 1.0
    return row[topic]
