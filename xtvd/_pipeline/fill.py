"""From the regions' estimates for a window to its filled values, error bars and flags."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from xtvd._core.arrays import Bools, Floats, Ints
from xtvd._core.preprocess.covariates import Link, columns_of, split
from xtvd._core.preprocess.regressors import harmonics
from xtvd._core.preprocess.scaling import Scaling
from xtvd._core.saved import saved
from xtvd._core.selfcheck.fallback import Fallback, Mixture
from xtvd._core.spatial.model import SpatialModel
from xtvd._core.spatial.network import RegionSignal, hide_suspects
from xtvd._core.ssm.settings import Regressors
from xtvd._core.ssm.signal import Window
from xtvd._core.uncertainty.members import ErrorSources, Stream
from xtvd._core.uncertainty.skew import CellGaussians
from xtvd._flags import Flag
from xtvd._pipeline.amending import amend
from xtvd._pipeline.results import Estimate, RegionFit
from xtvd._pipeline.selection import FitDiagnostics

Layout = dict[str, tuple[np.dtype[Any], tuple[int, ...]]]


@saved("Region", columns="site", share="site")
@dataclass(frozen=True)
class Region:
    """The fit of some columns. A column's `share` over all the regions that hold it sums to 1."""

    columns: Ints
    share: Floats
    fitted: RegionFit
    outcome: FitDiagnostics

    @property
    def outline(self) -> RegionSignal:
        states, loadings = self.fitted.smoothed.mean[1:], self.fitted.factors.loadings.mean
        return RegionSignal(self.columns, self.share, states, loadings, self.fitted.outliers)


@dataclass(frozen=True)
class FillRequest:
    """What is wanted of a window besides the values, their sds and their flags."""

    signal: bool = False
    replace_outliers: bool = False
    quantiles: tuple[float, ...] = ()
    members: range = range(0)
    seed: int = 0


@dataclass(frozen=True)
class _Blend:
    """A window's (step, column) arrays, over all the regions."""

    estimate: Estimate  # NaN in the columns that have none
    suspect: Bools
    reporting_share: Floats
    errors: Floats  # (members, step, column), of unit variance


@dataclass(frozen=True)
class Filler:
    """Everything that filling a window takes, besides the values that it reads."""

    regions: tuple[Region, ...]
    links: tuple[Link, ...]
    scaling: Scaling
    regressors: Regressors
    sites: Ints  # the sites to give, in order
    request: FillRequest
    geographies: tuple[SpatialModel | None, ...] = ()
    fallbacks: tuple[Fallback | None, ...] = ()

    @property
    def windows(self) -> list[Window]:
        return self.regions[0].fitted.smoothed.windows

    @property
    def wanted(self) -> Ints:
        """The columns to give: each variable at `sites`."""
        n_sites = len(self.scaling.centre) // len(self.links)
        return (n_sites * np.arange(len(self.links))[:, None] + self.sites).ravel()

    def layout(self, dtype: np.dtype[Any]) -> Layout:
        """The name, type and leading shape of each array that `fill` gives."""
        request = self.request
        flag: Layout = {"flag": (np.dtype(np.int8), ())}
        if request.members:
            return {"members": (dtype, (len(request.members),)), **flag}
        names = ["value", "sd", *(["signal", "signal_sd"] if request.signal else [])]
        layout: Layout = dict.fromkeys(names, (dtype, ()))
        if request.quantiles:
            layout["quantile"] = dtype, (len(request.quantiles),)
        return layout | flag

    def fill(self, index: int, values: Floats) -> dict[str, np.ndarray]:
        """One window's results, from the variables and covariates on the steps that it reads."""
        window = self.regions[0].fitted.smoothed.windows[index]
        blend = self._blended(index, columns_of(values, self.links))
        variables, covariates = split(values[window.inner], self.links)
        shape = len(variables[0]), len(self.links), len(self.sites)
        out = {
            name: np.empty((*leading, *shape), dtype)
            for name, (dtype, leading) in self.layout(values.dtype).items()
        }
        covariates = [covariate[:, self.sites] for covariate in covariates]
        for k, columns in enumerate(self.wanted.reshape(shape[1:])):
            link, observed = self.links[k], variables[k][:, self.sites]
            offset = np.broadcast_to(link.offset(covariates, self.sites), observed.shape)
            mixture = partial(self._mixture, k, window, values)
            for name, array in self._results(link, columns, observed, offset, blend, mixture):
                if name in out:
                    out[name][..., k, :] = array
        return {name: array.reshape(*array.shape[:-2], -1) for name, array in out.items()}

    def _mixture(
        self, k: int, window: Window, values: Floats, rows: Ints, sites: Ints, alone: Bools
    ) -> Mixture | None:
        """The fallback of variable `k`, if it has one, at some `rows` of a window and `sites`."""
        if not self.fallbacks or (fallback := self.fallbacks[k]) is None:
            return None
        known, regressors = split(values, self.links)[0][k].copy(), self.regressors[window.read]
        hide_suspects(known, [r.outline for r in self.regions], window.read, k * known.shape[1])
        waves = harmonics(regressors.ticks, regressors.periods)
        return fallback.at(known, waves, rows + window.inner.start, self.sites[sites], alone)

    def _results(
        self,
        link: Link,
        columns: Ints,
        observed: Floats,
        offset: Floats,
        blend: _Blend,
        mixture_at: Callable[[Ints, Ints, Bools], Mixture | None],
    ) -> Iterator[tuple[str, np.ndarray]]:
        """The arrays of one variable, which has these `columns`."""
        request, estimate, suspect = self.request, blend.estimate, blend.suspect[:, columns]
        gap = np.isnan(observed)
        unknown = gap | suspect if request.replace_outliers else gap
        rows, sites = cells = np.nonzero(unknown & ~np.isnan(estimate.mean[:, columns]))
        own, scaling = (rows, columns[sites]), self.scaling[columns[sites]]
        mean, sd = scaling.restore(estimate.mean[own], estimate.variance[own])
        predicted = CellGaussians(
            mean + offset[cells], sd, scaling.centre, blend.reporting_share[own]
        )
        mean, sd = link.gaussian(predicted)
        mixture = mixture_at(rows, sites, predicted.alone > 0.5)

        def values_at(deviates: Floats) -> Floats:
            values = link.transform.inverse(mean + sd * deviates)
            return (
                values if mixture is None else mixture.values_at(link.transform, values, deviates)
            )

        def placed(values: Floats, elsewhere: Floats = observed) -> Floats:
            out = np.broadcast_to(elsewhere, (*values.shape[:-1], *observed.shape)).copy()
            out[..., rows, sites] = values
            if not np.isfinite(out[..., rows, sites]).all():
                raise np.linalg.LinAlgError("some filled values are not finite")
            return out

        flag = np.select([gap, suspect], [Flag.LEFT_MISSING, Flag.OUTLIER_KEPT], Flag.OBSERVED)
        flag[cells] = np.where(gap[cells], Flag.FILLED, Flag.OUTLIER_REPLACED)
        yield "flag", flag
        if request.members:
            yield "members", placed(values_at(blend.errors[:, *own]))
            return
        value, value_sd = link.transform.moments(mean, sd)
        if mixture is not None:
            value, value_sd = mixture.moments(link.transform, value, value_sd)
        yield "value", placed(value)
        yield "sd", placed(value_sd, np.where(gap, observed, 0))
        if request.quantiles:
            yield "quantile", placed(values_at(ndtri(request.quantiles)[:, None]))
        if request.signal:
            moments = estimate.signal[:, columns], estimate.signal_variance[:, columns]
            mean, sd = self.scaling[columns].restore(*moments)
            signal, signal_sd = link.transform.moments((mean + offset).ravel(), sd.ravel())
            yield "signal", signal.reshape(gap.shape)
            yield "signal_sd", signal_sd.reshape(gap.shape)

    def _blended(self, index: int, values: Floats) -> _Blend:
        """The regions' results, averaged by their shares."""
        window, request = self.regions[0].fitted.smoothed.windows[index], self.request
        shape = window.steps.stop - window.steps.start, values.shape[1]
        total, (doubt, reporting_share) = (np.zeros((n, *shape), np.float32) for n in (4, 2))
        errors, squares = np.zeros((len(request.members), *shape), np.float32), np.zeros(shape[1])
        for number, region in enumerate(self.regions):
            columns, share, fitted = region.columns, region.share.astype(np.float32), region.fitted
            block = self.scaling[columns].standardise(values[:, columns])
            solved = fitted.solve(window, index, block, self.regressors[window.read])
            for out, part in zip(total, vars(solved.estimate).values(), strict=True):
                out[:, columns] += share * part
            reporting_share[:, columns] += share * solved.reporting_share
            squares[columns] += share**2
            if fitted.outliers is not None:
                rows, sites = fitted.outliers.within(window.steps).suspects
                doubt[rows, columns[sites]] += share[sites]
            if request.members:
                streams = [Stream(request.seed, number, member) for member in request.members]
                sharing = fitted.neighbours and fitted.neighbours.sharing
                sources = ErrorSources(
                    window,
                    fitted.factors.loadings,
                    solved.chain,
                    solved.signal,
                    solved.variances,
                    fitted.calibration,
                    sharing,
                )
                for out, field in zip(errors, sources.draw(streams), strict=True):
                    out[:, columns] += share * field
        total[:, :, squares == 0] = np.nan
        errors /= np.sqrt(np.where(squares > 0, squares, 1)).astype(np.float32)
        estimate, unheld = Estimate(*total), squares == 0
        amend(self, window, values, estimate)
        gaps = np.isnan(values[window.inner]) & ~unheld
        if not np.isfinite(estimate.mean[gaps] + estimate.variance[gaps]).all():
            raise np.linalg.LinAlgError("some estimates are not finite")
        # A column that no region holds may have been lent an estimate.
        reporting_share[:, unheld] = reporting_share.sum(1, keepdims=True) / np.sum(~unheld)
        for out, member in zip(errors, request.members, strict=True):
            stream, steps = Stream(request.seed, len(self.regions), member), window.steps
            out[:, unheld] = stream.normal(0, steps.start, steps.stop, int(unheld.sum()))
        return _Blend(estimate, doubt > 0.5, reporting_share, errors)
