"""Small dense linear algebra for use inside compiled loops."""

import math
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import get_cython_function_address

from xtvd._core.arrays import Floats
from xtvd._core.kernels.compiling import intrinsic, subroutine

_POINTER = ir.IntType(8).as_pointer()


def on_stack(builder: Any, value: Any) -> Any:
    """A pointer to a copy of `value`. It is allocated on entry, so that no loop grows the stack."""
    with builder.goto_entry_block():
        slot = builder.alloca(value.type)
        builder.store(value.type(None), slot)  # zeroed, as numba's own slots are
    builder.store(value, slot)
    return slot


def _pair(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, i) for i in range(2)]


def _declared(module: Any, kind: Any, name: str) -> Any:
    return module.globals.get(name) or ir.Function(module, kind, name)


# Calling BLAS by a symbol's name, and not by its address, keeps the callers cacheable.
for _name in ("sgemm", "dgemm"):
    binding.add_symbol(
        f"xtvd_{_name}", get_cython_function_address("scipy.linalg.cython_blas", _name)
    )


@intrinsic
def gemm(typing: Any, alpha: Any, a: Any, ta: Any, b: Any, tb: Any, beta: Any, c: Any) -> Any:
    """c ← alpha·a·b + beta·c, with a or b transposed if `ta` or `tb`.

    The matrices share one precision. They may be views, but a row that is not contiguous raises.
    """

    # numba's `context` is the only way to reach an array's strides, and to raise, from here.
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte, integer = ir.IntType(8), ir.IntType(32)

        def pointer(value: Any) -> Any:
            return builder.bitcast(on_stack(builder, value), _POINTER)

        def count(value: Any) -> Any:
            return pointer(builder.trunc(value, integer))

        def flag(transposed: Any) -> Any:
            return pointer(builder.select(transposed, byte(ord("T")), byte(ord("N"))))

        def matrix(position: int) -> tuple[list[Any], list[Any]]:
            array = context.make_array(signature.args[position])(
                context, builder, arguments[position]
            )
            shape = _pair(builder, array.shape)
            stride, step = _pair(builder, array.strides)
            entry = stride.type(c.dtype.bitwidth // 8)
            wide = builder.icmp_signed(">", shape[1], shape[1].type(1))
            strided = builder.and_(wide, builder.icmp_signed("!=", step, entry))
            with builder.if_then(strided, likely=False):
                context.call_conv.return_user_exc(builder, ValueError, ("rows are not contiguous",))
            stride = builder.sdiv(stride, entry)
            # The stride of a matrix with one row is arbitrary, but BLAS checks it.
            stride = builder.select(builder.icmp_signed("<", stride, shape[1]), shape[1], stride)
            return shape, [builder.bitcast(array.data, _POINTER), count(stride)]

        (shape_a, left), (_, right), (shape_c, out) = matrix(1), matrix(3), matrix(6)
        inner = builder.select(arguments[2], shape_a[0], shape_a[1])
        # BLAS stores by column, so it is asked for the transposed product.
        values = [flag(arguments[4]), flag(arguments[2]), count(shape_c[1]), count(shape_c[0])]
        values += [count(inner), pointer(arguments[0]), *right, *left, pointer(arguments[5]), *out]
        kind = ir.FunctionType(ir.VoidType(), [_POINTER] * len(values))
        name = "xtvd_dgemm" if c.dtype == types.float64 else "xtvd_sgemm"
        builder.call(_declared(builder.module, kind, name), values)
        return context.get_dummy_value()

    if not a.dtype == b.dtype == c.dtype:
        return None
    real, flag = c.dtype, types.boolean
    return types.void(real, a, flag, b, flag, real, c), generate


_LINE = 64  # bytes


@intrinsic
def _prefetch_line(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, integer = builder.inttoptr(arguments[0], _POINTER), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, integer, integer, integer])
        function = _declared(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, integer(0), integer(3), integer(1)])
        return context.get_dummy_value()

    return types.void(types.intp), generate


@subroutine
def prefetch(matrix: Floats, row: int, start: int, count: int) -> None:
    """Ask for `count` entries of a row to be brought into the cache."""
    first = np.intp(matrix.ctypes.data) + row * matrix.strides[0] + start * matrix.itemsize
    for offset in range(0, count * matrix.itemsize + _LINE, _LINE):
        _prefetch_line(first + offset)


def aligned(shape: tuple[int, ...], kind: Any) -> Floats:
    """Zeros that start on a cache line, so that fewer loads straddle two."""
    raw = np.zeros(math.prod(shape) + _LINE, kind)
    skip = (-raw.ctypes.data % _LINE) // raw.itemsize
    return raw[skip : skip - _LINE].reshape(shape)


_BLOCK = 16


@subroutine
def _invert_factor_of_block(a: Floats, root: Floats, start: int, stop: int) -> float:
    """`invert` for one diagonal block, by plain loops; `root` gets the inverse Cholesky factor."""
    log_determinant, size, first = 0.0, np.uint64(stop - start), np.uint64(start)
    one = np.uint64(1)  # unsigned indices spare the check for negative ones
    for j in range(first, first + size):
        pivot = a[j, j]
        for k in range(first, j):
            pivot -= a[j, k] * a[j, k]
        log_determinant += np.log(pivot)
        scale = 1.0 / np.sqrt(pivot)
        for i in range(j + one, first + size):
            total = a[i, j]
            for k in range(first, j):
                total -= a[i, k] * a[j, k]
            a[i, j] = total * scale
        for i in range(first, j):
            total = 0.0
            for k in range(i, j):
                total -= a[j, k] * root[k, i]
            root[j, i] = total * scale
        root[j, j] = scale
    return log_determinant


@subroutine
def invert(a: Floats, root: Floats, scratch: Floats) -> float:
    """Replace a positive definite `a` (its lower triangle is read) by its whole inverse.

    Returns the log determinant of `a`; NaN if it is not positive definite. `root`, whose upper
    triangle must be zero, gets the inverse of the Cholesky factor. That is grown a block of rows
    at a time by matrix products, which at these sizes is twice as fast as LAPACK's routines.
    """
    size, log_determinant = len(a), 0.0
    for start in range(0, size, _BLOCK):
        stop = min(start + _BLOCK, size)
        factor, rows, known = (
            scratch[start:stop, :start],
            a[start:stop, :start],
            root[:start, :start],
        )
        if start:
            gemm(1.0, rows, False, known, True, 0.0, factor)
            gemm(-1.0, factor, False, factor, True, 1.0, a[start:stop, start:stop])
            gemm(1.0, factor, False, known, False, 0.0, rows)
        log_determinant += _invert_factor_of_block(a, root, start, stop)
        if start:
            block = root[start:stop, start:stop]
            gemm(-1.0, block, False, rows, False, 0.0, root[start:stop, :start])
    half = size // 2 // _BLOCK * _BLOCK  # the top right of `root` is zero, and is skipped
    gemm(1.0, root[half:], True, root[half:], False, 0.0, a)
    if half:
        gemm(1.0, root[:half, :half], True, root[:half, :half], False, 1.0, a[:half, :half])
    return log_determinant
