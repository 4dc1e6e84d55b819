"""What a fit has learnt, as labelled Datasets."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xtvd._core.arrays import Floats
from xtvd._core.kernels import packed
from xtvd._labels import Sites
from xtvd._pipeline.group import VariableGroup
from xtvd._pipeline.results import GroupFit, Region

# A state that ARD has pruned is noise from its prior: its posterior mean is flat.
_LEAST_EXPLAINED = 0.01
# A matrix that it has pruned moves the states by less than this share of what all of them do.
_LEAST_SHARE = 1e-4

_TITLES = {
    "states": "latent states",
    "loadings": "loadings of the states",
    "weights": "weights of the matrices",
    "matrices": "dynamics matrices",
    "coefficients": "level, covariate and seasonal coefficients",
    "noise_sd": "standard deviation of the noise",
    "state_share": "share of the signal's variance",
    "matrix_share": "share of the dynamics",
    "state_kept": "whether ARD kept the state",
    "matrix_kept": "whether ARD kept the matrix",
}


def posterior(fit: GroupFit, name: str, sites: Sites, times: xr.DataArray) -> xr.Dataset:
    """The posterior of one variable, in its units; along `region` if there are several."""
    group = fit.group
    # The stations' own `state` or `region` makes way for the model's.
    taken = {*_TITLES, "state", "matrix", "regressor", *["region"] * (len(fit.regions) > 1)}
    renamed = {key: f"site_{key}" for key in taken & {*sites.dims, *sites.coords.variables}}
    if renamed:
        dims = tuple(renamed.get(dim, dim) for dim in sites.dims)
        sites = replace(sites, dims=dims, coords=sites.coords.rename(renamed))
    parts = [_of_region(group, region, name, sites, str(times.dims[0])) for region in fit.regions]
    ds = _by_region(parts).assign_coords({**sites.coords.variables, times.name: times.variable})
    index = group.names.index(name)
    # Of a transformed variable, all but the states and their dynamics is transformed too.
    transform = group.preprocessing.transforms[index].name
    units = group.units[index] if transform == "none" else None
    for key, variable in ds.data_vars.items():
        base = key if key in _TITLES else str(key).removesuffix("_sd")
        variable.attrs["long_name"] = ("" if key == base else "sd of the ") + _TITLES[str(base)]
        if units is not None and base in ("loadings", "coefficients", "noise_sd"):
            variable.attrs["units"] = units
    kept = {key: ds[f"{key}_kept"].sum(key).values for key in ("state", "matrix")}
    return ds.assign_attrs(
        variable=name,
        transform=transform,
        dynamics=" and ".join(sorted({region.diagnostics.dynamics for region in fit.regions})),
        n_states_kept=kept["state"][()],
        n_matrices_kept=kept["matrix"][()],
        **({} if units is None else {"units": units}),
    )


def history(fit: GroupFit) -> xr.Dataset:
    """The bound and the seconds of each iteration."""
    parts = [
        xr.Dataset(
            {
                "bound": ("iteration", o.bounds, {"long_name": "variational lower bound"}),
                "seconds": ("iteration", o.seconds, {"long_name": "time taken", "units": "s"}),
            },
            {"iteration": np.arange(1, len(o.bounds) + 1)},
        )
        for o in (region.diagnostics for region in fit.regions)
    ]
    reason = "the gain per observed value fell below tol" if fit.converged else "max_iter"
    return _by_region(parts).assign_attrs(stopped=reason)


def _by_region(parts: list[xr.Dataset]) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0]
    padding = {"state_kept": False, "matrix_kept": False}
    return xr.concat(parts, "region", data_vars="all", join="outer", fill_value=padding)


def _of_region(
    group: VariableGroup, region: Region, name: str, sites: Sites, time: str
) -> xr.Dataset:
    factors, smoothed = region.fit.factors, region.fit.states
    size, mixing = factors.loadings.n_states, factors.weights.mixing
    variable, site = np.divmod(region.columns, sites.size)
    own = variable == group.names.index(name)
    scaling = group.scaling[region.columns]

    def on_sites(standardised: Floats) -> Floats:
        out = np.full((sites.size, *standardised.shape[1:]), np.nan)
        out[site[own]] = (standardised.T * scaling.scale).T[own]
        return out.reshape((*sites.shape, *standardised.shape[1:]))

    states, mean = smoothed.mean[1:, :size], factors.loadings.mean.copy()
    sd = np.sqrt(packed.diagonal(factors.loadings.covariance))
    mean[:, size] += scaling.centre / scaling.scale
    power = np.mean(states**2, axis=0)
    state_share = _shares(power * np.sum(mean[:, :size] ** 2, axis=0))

    matrices = factors.matrices.mean
    spread = np.sqrt(factors.matrices.covariance.diagonal()).reshape(len(matrices), 1, -1)
    inputs = smoothed.mean[:-1, : matrices.shape[2]]
    moved = np.array([np.sum((inputs @ matrix.T) ** 2, axis=1) for matrix in matrices]).T
    matrix_share = _shares(np.sum(mixing.mean**2 * moved, axis=0))
    second = packed.diagonal(mixing.second)
    unit = np.ones(len(matrices))
    if region.diagnostics.dynamics == "varying":  # only a weight times its matrix has a scale
        unit = np.sqrt(second.mean(0)) * np.where(mixing.mean.sum(0) < 0, -1, 1)
    weights_sd = np.sqrt(np.maximum(second - mixing.mean**2, 0))

    square = ("matrix", "state", "previous_state")
    waves = [f"{wave} {period:g}" for period in group.periods for wave in ("cos", "sin")]
    per_unit = np.ones(mean.shape[1] - size)
    per_unit[1 + len(waves) :] = group.covariate_scaling.scale
    # The slopes on covariates that differ between sites were fitted beforehand, and have no sd.
    slopes = group.preprocessing.regressions[group.names.index(name)].slopes.T.reshape(
        *sites.shape, len(group.site_covariates)
    )
    coefficients = np.concatenate([on_sites(mean[:, size:] / per_unit), slopes], -1)
    coefficients_sd = np.concatenate([on_sites(sd[:, size:] / per_unit), slopes * np.nan], -1)
    square_sd = np.broadcast_to(spread, matrices.shape)[:, :, :size]
    ds = xr.Dataset(
        {
            "states": ((time, "state"), states),
            "states_sd": ((time, "state"), np.sqrt(smoothed.variance)),
            "loadings": ((*sites.dims, "state"), on_sites(mean[:, :size])),
            "loadings_sd": ((*sites.dims, "state"), on_sites(sd[:, :size])),
            "coefficients": ((*sites.dims, "regressor"), coefficients),
            "coefficients_sd": ((*sites.dims, "regressor"), coefficients_sd),
            "weights": ((time, "matrix"), mixing.mean / unit),
            "weights_sd": ((time, "matrix"), weights_sd / np.abs(unit)),
            "matrices": (square, matrices[:, :, :size] * unit[:, None, None]),
            "matrices_sd": (square, square_sd * np.abs(unit)[:, None, None]),
            "noise_sd": (sites.dims, on_sites(factors.noise.mean**-0.5)),
            "state_share": ("state", state_share),
            "matrix_share": ("matrix", matrix_share),
            "state_kept": ("state", power > _LEAST_EXPLAINED * smoothed.variance.mean(0)),
            "matrix_kept": ("matrix", matrix_share > _LEAST_SHARE),
        },
        {"regressor": ["level", *waves, *group.covariates, *group.site_covariates]},
    )
    order = np.argsort(-state_share, kind="stable")
    ds = ds.isel(state=order, previous_state=order, matrix=np.argsort(-matrix_share, kind="stable"))
    return ds.assign_coords({dim: np.arange(ds.sizes[dim]) for dim in square})


def _shares(sizes: Floats) -> Floats:
    return sizes / (sizes.sum() or 1.0)
