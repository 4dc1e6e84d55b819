"""Many small kriging problems, solved at once, and the covariance under which they do best."""

from dataclasses import dataclass, replace

import numpy as np

from xtvd._core.arrays import Bools, Floats
from xtvd._core.kernels.compiling import compiled
from xtvd._core.kernels.linalg import gemm, invert
from xtvd._core.kernels.threads import over_rows
from xtvd._core.optimise import minimise
from xtvd._core.spatial.covariance import SITE, Covariance, write_row

# Added to the diagonal, as a share of it: more than the tables' interpolation usually errs by.
_JITTER = 1e-5

# A case's variance follows the roughness of its known values. The usual counts as this many.
ROUGHNESS_COUNT = 30.0

_TAILS = 5.0  # the errors count as Student's t with these degrees, so a bad site cannot rule
_PRIOR_SD = 2.5  # of each log amplitude, about the start


@dataclass(frozen=True)
class Kriged:
    """The solutions of B cases, each with n known points, m targets and r replicates."""

    weights: Floats  # (B, m, n)
    variance: Floats  # (B, m)
    dual: Floats  # (B, n, r): the known values times `precision`
    log_determinant: Floats  # (B,): of their covariance
    precision: Floats  # (B, n, n): the inverse of that; empty unless it was asked for


def krige(covariance: Covariance, points: Floats, known: Floats, whole: bool = False) -> Kriged:
    """Simple kriging of the last of `points`, (B, n + m, 6), from the `known` values, (B, n, r).

    Absent points get no weight, and absent targets a variance of 1.
    """
    count, n, _ = known.shape
    m = points.shape[1] - n
    extras = np.zeros(count), np.zeros((count, n * whole, n * whole))
    out = Kriged(np.zeros((count, m, n)), np.ones((count, m)), np.zeros(known.shape), *extras)
    known, tables = np.ascontiguousarray(known, np.float64), covariance.tables

    def solve(cases: slice) -> None:
        results = (array[cases] for array in vars(out).values())
        _solve(points[cases], known[cases], tables, covariance.knee, *results)

    over_rows(solve, count, n * n * (n + m + 50))
    if not np.isfinite(out.log_determinant).all():  # even with the largest jitter
        raise np.linalg.LinAlgError("a kriging covariance is not positive definite")
    return out


@compiled
def _solve(
    cases: Floats,
    known: Floats,
    tables: Floats,
    knee: float,
    weights: Floats,
    variance: Floats,
    dual: Floats,
    log_determinant: Floats,
    precision: Floats,
) -> None:
    _, m, n = weights.shape
    present, asked = np.empty(n, np.int64), np.empty(m, np.int64)
    # The present points, by coordinate so that distances vectorise; then one target at a time.
    points = np.empty((cases.shape[2], n + 1))
    for case in range(len(cases)):
        size, count = 0, 0
        for i in range(n):
            present[size] = i
            for axis in range(len(points)):
                points[axis, size] = cases[case, i, axis]
            size += cases[case, i, SITE] >= 0
        inverse, root = np.empty((size, size)), np.zeros((size, size))
        scratch, cross, solved = (
            np.empty((size, size)),
            np.empty((m, size + 1)),
            np.empty((m, size)),
        )
        for target in range(m):
            if cases[case, n + target, SITE] >= 0:
                for axis in range(len(points)):
                    points[axis, size] = cases[case, n + target, axis]
                write_row(points, size, tables, knee, cross[count])
                asked[count] = target
                count += 1
        jitter = _JITTER
        while size and jitter < 1:
            for i in range(size):
                write_row(points, i, tables, knee, inverse[i])
                inverse[i, i] *= 1 + jitter
            log_determinant[case] = invert(inverse, root, scratch)
            if np.isfinite(log_determinant[case]):
                break
            jitter *= 10
        if size and count:
            gemm(1.0, cross[:count, :size], False, inverse, False, 0.0, solved[:count])
        for row in range(count):
            explained, whole = 0.0, cross[row, size]
            for i in range(size):
                weights[case, asked[row], present[i]] = solved[row, i]
                explained += solved[row, i] * cross[row, i]
            variance[case, asked[row]] = max(whole - explained, 0.0) + jitter * whole
        for i in range(size if precision.shape[1] else 0):
            for j in range(size):
                precision[case, present[i], present[j]] = inverse[i, j]
        for replicate in range(known.shape[2]):
            for j in range(size):
                scratch[0, j] = known[case, present[j], replicate]
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += inverse[i, j] * scratch[0, j]
                dual[case, present[i], replicate] = total


@dataclass(frozen=True)
class KrigingProblems:
    """Kriging problems whose answers are known. Absent points have values of 0."""

    points: Floats  # (B, n + m, 6)
    values: Floats  # (B, n + m, r)
    n_known: int
    joint: float = 0.0  # how much the known values' own likelihood counts

    @property
    def asked(self) -> Bools:
        """Which targets are present, (B, m)."""
        return self.points[:, self.n_known :, SITE] >= 0

    def solved(self, covariance: Covariance) -> tuple[Kriged, Floats]:
        """The solutions, and their errors, (B, m, r)."""
        known, truth = np.split(self.values, [self.n_known], axis=1)
        kriged = krige(covariance, self.points, known, whole=self.joint > 0)
        return kriged, truth - kriged.weights @ known

    def loss(self, covariance: Covariance) -> tuple[float, Floats]:
        """The negative log density of the targets, each on its own, and its gradient.

        This judges a covariance by what it will be used for. The joint likelihood would spend the
        shapes on the finest scale, which matters little in the middle of a wide gap.
        """
        kriged, errors = self.solved(covariance)
        variance, asked = kriged.variance, self.asked
        # The targets of one case err together, so they count for less than their number.
        effective_count = asked / np.sqrt(np.maximum(asked.sum(1, keepdims=True), 1))
        ratio = np.mean(errors**2, axis=2) / variance
        value = np.log(variance) + (_TAILS + 1) * np.log1p(ratio / _TAILS)
        trust = (_TAILS + 1) / (_TAILS + ratio)
        identity = np.broadcast_to(np.eye(asked.shape[1]), (*asked.shape, asked.shape[1]))
        contrasts = np.concatenate([-kriged.weights, identity], axis=2)
        pulls = contrasts * ((1 - trust * ratio) / 2)[..., None]
        leaning = errors * (trust / errors.shape[2])[..., None]
        pulls[:, :, : self.n_known] -= leaning @ kriged.dual.transpose(0, 2, 1)
        pulls *= (effective_count / variance)[..., None]

        total, n = float(np.vdot(effective_count, value)) / 2, self.n_known
        if self.joint:
            # Each case may be rougher or smoother than usual, as a whole.
            count = np.sum(self.points[:, :n, SITE] >= 0, axis=1) + ROUGHNESS_COUNT
            size = np.sum(self.values[:, :n] * kriged.dual, axis=(1, 2)) + ROUGHNESS_COUNT
            total += self.joint * np.sum(kriged.log_determinant + count * np.log(size / count)) / 2
            dual = kriged.dual * np.sqrt(count / size)[:, None, None]

        def gradient(cases: slice) -> Floats:
            slopes = contrasts[cases].mT @ pulls[cases]
            if self.joint:
                own = kriged.precision[cases] - dual[cases] @ dual[cases].mT
                slopes[:, :n, :n] += self.joint / 2 * own
            return covariance.gradient(self.points[cases], slopes)

        parts = over_rows(gradient, len(asked), 50 * self.points.shape[1] ** 2)
        return total, np.sum(parts, axis=0)

    def learn(self, start: Covariance, rounds: int = 25) -> Covariance:
        """The covariance that predicts the targets best, with a weak pull towards `start`."""
        kriged, errors = self.solved(start)
        ratios = (np.mean(errors**2, axis=2) / kriged.variance)[self.asked]
        # The floor keeps the variances positive for a field that never varies.
        size = max(np.quantile(ratios, 0.7), 1e-2 * ratios.mean(), 1e-10) if ratios.size else 1.0

        def covariance(logs: Floats) -> Covariance:
            factors = size * np.exp(logs).reshape(start.amplitudes.shape)
            return replace(start, amplitudes=start.amplitudes * factors)

        def objective(logs: Floats) -> tuple[float, Floats]:
            trial = covariance(logs)
            value, gradient = self.loss(trial)
            pull = logs / _PRIOR_SD**2
            return value + float(logs @ pull) / 2, (gradient * trial.amplitudes).ravel() + pull

        count = start.amplitudes.size
        bounds = [(-12, 12)] * count
        return covariance(
            minimise(objective, count, bounds, maxfun=rounds, maxiter=rounds, gtol=0.2)
        )
