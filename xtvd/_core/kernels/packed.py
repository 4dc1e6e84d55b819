"""Symmetric matrices stored as their lower triangle, row by row.

The triangle of a leading block is then the start of the whole triangle. So the part of ⟨z zᵀ⟩
that belongs to the states, ahead of the regressors, is a slice.
"""

from functools import cache
from math import isqrt

import numpy as np

from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels.compiling import compiled, subroutine
from xtvd._core.kernels.linalg import gemm, invert
from xtvd._core.kernels.threads import over_rows


def triangle(size: int) -> int:
    """The number of entries in the triangle of a `size` × `size` matrix."""
    return size * (size + 1) // 2


def side(entries: int) -> int:
    """The inverse of `triangle`."""
    return isqrt(2 * entries)


@cache
def _lower(size: int) -> tuple[Ints, ...]:
    return np.tril_indices(size)


@cache
def positions(size: int) -> Ints:
    """Where each entry of the whole matrix lies in the triangle."""
    index = np.arange(size)
    high, low = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return high * (high + 1) // 2 + low


@cache
def multiplicity(size: int) -> Floats:
    """How often each packed entry occurs in the matrix: tr(A B) = Σ multiplicity·a·b."""
    rows, columns = _lower(size)
    return np.where(rows == columns, 1.0, 2.0)


def pack(matrices: Floats) -> Floats:
    """(..., E, E) → (..., triangle(E))."""
    rows, columns = _lower(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., rows, columns])


def unpack(packed: Floats) -> Floats:
    """(..., triangle(E)) → (..., E, E)."""
    return np.take(packed, positions(side(packed.shape[-1])), axis=-1)


def diagonal(packed: Floats) -> Floats:
    """(..., triangle(E)) → (..., E)."""
    return packed[..., positions(side(packed.shape[-1])).diagonal()]


@subroutine
def read_lower(packed: Floats, out: Floats) -> None:
    """Fill the lower triangle of `out` from the start of `packed`."""
    at = np.uint64(0)
    for i in range(len(out)):
        for j in range(np.uint64(i + 1)):
            out[i, j] = packed[at + j]
        at += np.uint64(i + 1)


@subroutine
def write_lower(matrix: Floats, out: Floats) -> None:
    """Pack the lower triangle of `matrix` into the start of `out`."""
    at = np.uint64(0)
    for i in range(len(matrix)):
        for j in range(np.uint64(i + 1)):
            out[at + j] = matrix[i, j]
        at += np.uint64(i + 1)


@subroutine
def add_lower(packed: Floats, out: Floats) -> None:
    """Add the start of `packed` to the lower triangle of `out`."""
    at = np.uint64(0)
    for i in range(len(out)):
        for j in range(np.uint64(i + 1)):
            out[i, j] += packed[at + j]
        at += np.uint64(i + 1)


@subroutine
def add_to_packed(matrix: Floats, out: Floats) -> None:
    """Add the lower triangle of `matrix` to the start of `out`."""
    at = np.uint64(0)
    for i in range(len(matrix)):
        for j in range(np.uint64(i + 1)):
            out[at + j] += matrix[i, j]
        at += np.uint64(i + 1)


@subroutine
def read_whole(packed: Floats, out: Floats) -> None:
    """Fill both triangles of `out` from the start of `packed`."""
    read_lower(packed, out)
    for i in range(len(out)):
        for j in range(np.uint64(i)):
            out[j, i] = out[i, j]


@compiled
def _add_outer(packed: Floats, mean: Floats, random: int) -> None:
    for n in range(len(mean)):
        row, at = packed[n], np.uint64(0)
        for j in range(np.uint64(random * (random + 1) // 2), np.uint64(len(row))):
            row[j] = 0.0
        for i in range(mean.shape[1]):
            value = mean[n, i]
            for j in range(np.uint64(i + 1)):
                row[at + j] += value * mean[n, j]
            at += np.uint64(i + 1)


def add_outer(packed: Floats, mean: Floats, random: int) -> None:
    """Turn covariances into second moments, in place.

    Only the first `random` entries of each row of `mean` have a covariance; the rest of `packed`
    is overwritten.
    """
    over_rows(lambda r: _add_outer(packed[r], mean[r], random), len(mean), 20 * packed.shape[1])


def second_moments(mean: Floats, covariance: Floats, scale: Floats) -> Floats:
    """scale·(covariance + mean·meanᵀ) for each row."""
    out, scaled = np.empty_like(covariance), mean * np.sqrt(scale)[:, None]

    def write(rows: slice) -> None:
        np.multiply(covariance[rows], scale[rows, None], out[rows])
        _add_outer(out[rows], scaled[rows], mean.shape[1])

    over_rows(write, len(mean), 20 * out.shape[1])
    return out


@compiled
def _transform(packed: Floats, matrix: Floats, whole: Floats, half: Floats) -> None:
    for n in range(len(packed)):
        read_whole(packed[n], whole)
        gemm(1.0, whole, False, matrix, False, 0.0, half)
        gemm(1.0, matrix, True, half, False, 0.0, whole)
        write_lower(whole, packed[n])


def transform(packed: Floats, matrix: Floats, single: bool = False) -> None:
    """Replace each packed A by matrixᵀ·A·matrix, in `single` precision if asked."""
    matrix = np.ascontiguousarray(matrix, np.float32 if single else np.float64)

    def apply(rows: slice) -> None:
        _transform(packed[rows], matrix, np.empty_like(matrix), np.empty_like(matrix))

    over_rows(apply, len(packed), 2 * len(matrix) ** 3)


@compiled
def _solve(packed: Floats, vectors: Floats, log_determinants: Floats) -> None:
    size = vectors.shape[1]
    whole, root, scratch = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    solution = np.zeros((1, size))
    for n in range(len(packed)):
        read_lower(packed[n], whole)
        log_determinants[n] = invert(whole, root, scratch)
        write_lower(whole, packed[n])
        gemm(1.0, vectors[n : n + 1], False, whole, False, 0.0, solution)
        for i in range(size):
            vectors[n, i] = solution[0, i]


def solve(packed: Floats, vectors: Floats) -> Floats:
    """Replace each packed A by A⁻¹ and each vector v by A⁻¹v. Returns each log|A|.

    Raises `LinAlgError` if an A is not positive definite.
    """
    out = np.empty(len(packed))
    over_rows(lambda r: _solve(packed[r], vectors[r], out[r]), len(out), 3 * vectors.shape[1] ** 3)
    if not np.isfinite(out).all():
        raise np.linalg.LinAlgError("a precision matrix is not positive definite")
    return out


@compiled
def _expected_quadratic(forms: Floats, mean: Floats, covariance: Floats, out: Floats) -> None:
    for n in range(len(mean)):
        at, total = np.uint64(0), 0.0
        for i in range(np.uint64(mean.shape[1])):
            value = mean[n, i]
            for j in range(i):
                total += 2 * forms[n, at + j] * (covariance[n, at + j] + value * mean[n, j])
            total += forms[n, at + i] * (covariance[n, at + i] + value * value)
            at += i + np.uint64(1)
        out[n] = total


def expected_quadratic(forms: Floats, mean: Floats, covariance: Floats) -> Floats:
    """⟨cᵀ A c⟩ for each packed A, where c has the mean and packed covariance of the same row."""
    out = np.empty(len(mean))
    over_rows(
        lambda r: _expected_quadratic(forms[r], mean[r], covariance[r], out[r]),
        len(out),
        20 * forms.shape[1],
    )
    return out


def write_outer(out: Floats, vectors: Floats) -> None:
    """Write each vector's packed outer product, on the calling thread."""
    _add_outer(out, vectors, 0)
