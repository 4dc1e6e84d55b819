"""Moments of a Gaussian chain from its block-tridiagonal precision matrix.

Blocks are eliminated from both ends towards the middle (a twisted factorisation), and the moments
are then carried from the middle outwards. That is as much work as one forward and one backward
pass, but the two halves are independent, so two cores share it.
"""

import numpy as np

from xtvd._core.arrays import Floats
from xtvd._core.linalg import compiled, gemm, invert
from xtvd._core.packed import pack, read_lower, read_whole, solve, triangle, write_lower
from xtvd._core.threads import parallel


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            target[i, j] = source[i, j]


@compiled
def _eliminate(
    blocks: Floats, coupling: Floats, vectors: Floats, end: int, middle: int, step: int
) -> tuple[Floats, Floats, float]:
    """Eliminate the steps from `end` up to `middle`.

    Leaves each step's covariance, gain and mean given the next step inwards. Returns what to add
    to the middle's block and vector, and the log determinant so far.
    """
    size, forward = vectors.shape[1], step > 0
    block, root, scratch = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    link, gain, passed = np.empty((size, size)), np.empty((size, size)), np.zeros((size, size))
    vector, passed_vector = np.empty((1, size)), np.zeros((1, size))
    log_determinant = 0.0
    for n in range(end, middle, step):
        read_lower(blocks[n], block)
        for i in range(size):
            vector[0, i] = vectors[n, i] + passed_vector[0, i]
            for j in range(size):
                block[i, j] += passed[i, j]
        log_determinant += invert(block, root, scratch)
        write_lower(block, blocks[n])
        stored = coupling[n if forward else n - 1]
        _copy(stored, link)
        if forward:
            gemm(1.0, link, False, block, False, 0.0, gain)
        else:
            gemm(1.0, block, False, link, False, 0.0, gain)
        gemm(-1.0, gain, not forward, link, forward, 0.0, passed)
        _copy(gain, stored)
        gemm(1.0, vector, False, block, False, 0.0, vectors[n : n + 1])
        gemm(1.0, vectors[n : n + 1], False, link, forward, 0.0, passed_vector)
    return passed, passed_vector, log_determinant


@compiled
def _substitute(
    blocks: Floats, coupling: Floats, vectors: Floats, end: int, middle: int, step: int
) -> None:
    """Carry the moments from `middle` out to `end`."""
    size, forward = vectors.shape[1], step > 0
    covariance, gain, lag = np.empty((size, size)), np.empty((size, size)), np.empty((size, size))
    read_whole(blocks[middle], covariance)
    for n in range(middle - step, end - step, -step):
        stored = coupling[n if forward else n - 1]
        _copy(stored, gain)
        if forward:
            gemm(1.0, covariance, False, gain, False, 0.0, lag)
        else:
            gemm(1.0, gain, False, covariance, False, 0.0, lag)
        _copy(lag, stored)
        read_whole(blocks[n], covariance)
        gemm(1.0, gain, forward, lag, not forward, 1.0, covariance)
        write_lower(covariance, blocks[n])
        inner = vectors[n + step : n + step + 1]
        gemm(1.0, inner, False, gain, not forward, 1.0, vectors[n : n + 1])


def smooth(blocks: Floats, coupling: Floats, vectors: Floats) -> float:
    """Turn a chain's natural parameters into its moments, in place.

    Parameters
    ----------
    blocks : (N + 1, at least triangle(D))
        The packed diagonal blocks of the precision. They become Cov(x_n).
    coupling : (N, D, D)
        Minus the blocks below the diagonal. They become Cov(x_{n+1}, x_n). May be float32.
    vectors : (N + 1, D)
        The precision times the mean. They become the means.

    Returns
    -------
    The log determinant of the precision.
    """
    last, size = len(vectors) - 1, vectors.shape[1]
    middle, work = last // 2, last * (5.0 * size**3 + 1e4)
    halves = [(0, middle, 1), (last, middle, -1)]
    results = parallel(lambda half: _eliminate(blocks, coupling, vectors, *half), halves, work)
    centre = blocks[middle : middle + 1, : triangle(size)].copy()
    log_determinant = 0.0
    for passed, passed_vector, part in results:
        centre += pack(passed)
        vectors[middle] += passed_vector[0]
        log_determinant += part
    log_determinant += solve(centre, vectors[middle : middle + 1])[0]
    if not np.isfinite(log_determinant):
        raise np.linalg.LinAlgError("the chain's precision is not positive definite")
    blocks[middle, : triangle(size)] = centre[0]
    parallel(lambda half: _substitute(blocks, coupling, vectors, *half), halves, work)
    return float(log_determinant)
