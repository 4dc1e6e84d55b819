"""Moments of a Gaussian chain from its block-tridiagonal precision matrix.

Blocks are eliminated from both ends towards the middle (a twisted factorisation), and the moments
are then carried from the middle outwards. That is as much work as one forward and one backward
pass, but the two halves are independent, so two cores share it.
"""

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.kernels.compiling import compiled, subroutine
from xtvd._core.kernels.linalg import aligned, gemm, invert
from xtvd._core.kernels.packed import (
    add_lower,
    add_to_packed,
    pack,
    read_whole,
    solve,
    triangle,
    write_lower,
)
from xtvd._core.kernels.threads import parallel

# Rounding in what a step passes on grows with its variance, which a gap at the start of a record
# can make very large. The innovations have unit variance.
_LARGEST_ROUNDED = 10.0


@subroutine
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@subroutine
def _add_times(matrix: Floats, transposed: bool, vector: Floats, out: Floats) -> None:
    """out += matrix·vector, in double precision whatever the matrix is held in."""
    for i in range(len(matrix)):
        if transposed:
            for j in range(len(matrix)):
                out[j] += matrix[i, j] * vector[i]
        else:
            total = 0.0
            for j in range(len(matrix)):
                total += matrix[i, j] * vector[j]
            out[i] += total


@subroutine
def _pass_on(block: Floats, stored: Floats, forward: bool, work: Floats) -> None:
    """Turn a `stored` link into its gain, and a covariance into what the next block gains."""
    covariance, link, gain, product = work[0], work[1], work[2], work[3]
    _copy(block, covariance)
    _copy(stored, link)
    # The covariance is symmetric, and BLAS is quicker if both factors are transposed than one.
    gemm(1.0, covariance, forward, link, forward, 0.0, gain)
    gemm(-1.0, link, not forward, gain, False, 0.0, product)
    _copy(gain, stored)
    _copy(product, block)


@compiled
def _eliminate(
    blocks: Floats,
    coupling: Floats,
    vectors: Floats,
    end: int,
    middle: int,
    step: int,
    quick: Floats,
    exact: Floats,
    vector: Floats,
) -> float:
    """Eliminate the steps from `end` up to `middle`, and return the log determinant so far.

    Leaves each step's covariance, gain and mean given the next step inwards. The last three
    arguments are zeros to work in. `exact[0]` and `vector` end as what the middle gains.
    """
    size, forward = vectors.shape[1], step > 0
    block, root, scratch = exact[0], exact[1], exact[2]
    log_determinant = 0.0
    for n in range(end, middle, step):
        add_lower(blocks[n], block)
        log_determinant += invert(block, root, scratch)
        write_lower(block, blocks[n])
        largest, mean, stored = 0.0, vectors[n], coupling[n if forward else n - 1]
        for i in range(size):
            vector[i], mean[i] = vector[i] + mean[i], 0.0
            largest = max(largest, block[i, i])
        _add_times(block, False, vector, mean)
        for i in range(size):
            vector[i] = 0.0
        _add_times(stored, not forward, mean, vector)
        if largest < _LARGEST_ROUNDED:
            _pass_on(block, stored, forward, quick)
        else:
            _pass_on(block, stored, forward, exact[3:])
    return log_determinant


@compiled
def _substitute(
    blocks: Floats,
    coupling: Floats,
    vectors: Floats,
    end: int,
    middle: int,
    step: int,
    work: Floats,
) -> None:
    """Carry the moments from `middle` out to `end`."""
    forward = step > 0
    covariance, gain, lag, spread = work[0], work[1], work[2], work[3]
    for n in range(middle - step, end - step, -step):
        read_whole(blocks[n + step], covariance)
        stored = coupling[n if forward else n - 1]
        _copy(stored, gain)
        if forward:
            gemm(1.0, covariance, True, gain, True, 0.0, lag)
        else:
            gemm(1.0, gain, False, covariance, False, 0.0, lag)
        _copy(lag, stored)
        gemm(1.0, gain, False, lag, not forward, 0.0, spread)
        add_to_packed(spread, blocks[n])
        _add_times(gain, False, vectors[n + step], vectors[n])


def smooth(blocks: Floats, coupling: Floats, vectors: Floats, single: bool = False) -> float:
    """Turn a chain's natural parameters into its moments, in place.

    Parameters
    ----------
    blocks : (N + 1, at least triangle(D))
        The packed diagonal blocks of the precision. They become Cov(x_n).
    coupling : (N, D, D)
        Minus the blocks below the diagonal. They become Cov(x_{n+1}, x_n). May be float32.
    vectors : (N + 1, D)
        The precision times the mean. They become the means.
    single : bool
        Take the products between steps in single precision. Inverses and means stay in double.

    Returns
    -------
    The log determinant of the precision.
    """
    last, size = len(vectors) - 1, vectors.shape[1]
    middle, work = last // 2, last * (5.0 * size**3 + 1e4)
    kind = np.float32 if single else np.float64
    halves = [
        (end, middle, step, aligned((4, size, size), kind)) for end, step in ((0, 1), (last, -1))
    ]

    def eliminate(half: tuple[int, int, int, Floats]) -> tuple[Floats, Floats, float]:
        exact, vector = aligned((7, size, size), np.float64), aligned((size,), np.float64)
        return exact[0], vector, _eliminate(blocks, coupling, vectors, *half, exact, vector)

    results = parallel(eliminate, halves, work)
    centre = blocks[middle : middle + 1, : triangle(size)].copy()
    log_determinant = 0.0
    for passed, passed_vector, part in results:
        centre += pack(passed)
        vectors[middle] += passed_vector
        log_determinant += part
    log_determinant += solve(centre, vectors[middle : middle + 1])[0]
    if not np.isfinite(log_determinant):
        raise np.linalg.LinAlgError("the chain's precision is not positive definite")
    blocks[middle, : triangle(size)] = centre[0]
    parallel(lambda half: _substitute(blocks, coupling, vectors, *half), halves, work)
    return float(log_determinant)
