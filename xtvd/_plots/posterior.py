"""Pictures of what a fit learnt, from its posterior and its history."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from xtvd._errors import InputError
from xtvd._plots import style
from xtvd._plots.places import Places, can_map
from xtvd._plots.sites import SiteIndex
from xtvd._plots.variable import steps_at

_MOST_NAMES = 40  # along an axis


def one_region(ds: xr.Dataset, region: int) -> xr.Dataset:
    count = ds.sizes.get("region", 1)
    if not isinstance(region, int | np.integer) or not 0 <= region < count:
        raise InputError(
            f"There is no region {region!r}: this fit has {count}. Give a number from 0 to "
            f"{count - 1}."
        )
    return ds.isel(region=region, missing_dims="ignore")


def draw_weights(posterior: xr.Dataset, time: Any, ax: Any) -> Any:
    (dim,) = set(posterior["weights"].dims) - {"matrix"}
    posterior = posterior.isel({dim: steps_at(posterior[dim], time)}).transpose(dim, ...)
    present = posterior["weights"].notnull().any([dim]).values
    name = posterior.attrs.get("variable", "")
    if posterior.attrs.get("dynamics") == "switching":
        return _draw_regimes(posterior.isel(matrix=present), dim, name, ax)

    kept = present & (posterior["matrix_kept"].values == 1)
    shown = np.flatnonzero(kept if kept.any() else present)
    overlaid = isinstance(ax, Axes)
    axes = style.stacked_panels(ax, 1 if overlaid else shown.size, (9, 1.2 + 1.2 * shown.size))
    for i, k in enumerate(shown):
        panel, one = axes[0 if overlaid else i], posterior.isel(matrix=k)
        x, colour = style.time_axis(panel, posterior[dim]), style.PALETTE[i % 8]
        mean, half = one["weights"].values, style.Z_90 * one["weights_sd"].values
        text = f"matrix {posterior['matrix'].values[k]}"
        panel.fill_between(x, mean - half, mean + half, color=colour, alpha=0.25, lw=0)
        panel.plot(x, mean, color=colour, lw=1 if x.size < 1000 else 0.6, label=text)
        panel.set_ylabel("weight" if overlaid else text)
        # Zero stays in view, or a nearly constant weight would look as lively as the others.
        panel.axhline(0, color=style.MUTED, lw=0.5, zorder=1)
        panel.margins(x=0)
        if panel is not axes[-1] and style.is_figure(ax):
            panel.set_xlabel("")
    if overlaid:
        axes[0].legend(fontsize="small", ncols=min(shown.size, 4))
    pruned = int(present.sum()) - shown.size
    note = f" ({pruned} pruned, not shown)" if pruned else ""
    if present.sum() == 1 and not posterior["weights_sd"].isel(matrix=shown).any():
        style.title(axes[0], f"{name}: the dynamics are constant, so their one weight is 1")
    else:
        style.title(axes[0], f"{name}: weights of the dynamics, with 90% intervals{note}")
    return style.returned(axes)


def _draw_regimes(posterior: xr.Dataset, dim: Any, name: str, ax: Any) -> Axes:
    panel = style.one_panel(ax, (9, 3))
    x = style.time_axis(panel, posterior[dim])
    labels = [f"regime {k}" for k in posterior["matrix"].values]
    areas = panel.stackplot(
        x, posterior["weights"].values.T, labels=labels, colors=style.PALETTE, lw=0, step="mid"
    )
    panel.margins(x=0)
    panel.set(ylim=(0, 1), ylabel="probability")
    style.title(panel, f"{name}: regimes of the dynamics")
    style.legend_below(panel, list(areas), 32 if panel.get_xlabel() else 18)
    return panel


def draw_loadings(posterior: xr.Dataset, states: Any, ax: Any) -> Any:
    loadings = posterior["loadings"]
    sites = SiteIndex(posterior, [dim for dim in loadings.dims if dim != "state"])
    chosen = _chosen_states(posterior, states, ax)
    mapped = sites.size > 1 and can_map(sites)
    if mapped:
        places = Places(sites)
        axes = places.panels(ax, len(chosen))
    else:
        axes = style.stacked_panels(ax, len(chosen), (8, 0.8 + 1.6 * len(chosen)))
    text = style.label("loading", loadings.attrs.get("units", posterior.attrs.get("units")))
    for panel, state in zip(axes, chosen, strict=True):
        one = posterior.sel(state=state)
        values = sites.spread(one["loadings"])
        if mapped:
            places.draw(panel, values, text, cmap="RdBu_r", centred=True)
        else:
            half = style.Z_90 * sites.spread(one["loadings_sd"]).ravel()
            panel.errorbar(np.arange(sites.size), values.ravel(), half, fmt="o", ms=3, lw=0.8)
            panel.axhline(0, color=style.MUTED, lw=0.5, zorder=1)
            named = range(0, sites.size, -(-sites.size // _MOST_NAMES))
            names = sites.short_names(named) if len(sites.space) < 2 else sites.names(named)
            panel.set_xticks(named, map(style.plain, names), rotation=90, fontsize="x-small")
            panel.set_ylabel(text)
        style.title(panel, f"state {state}: {float(one['state_share']):.1%} of the variance")
    if not mapped:
        axes[-1].set_xlabel(f"{sites.noun}s, in file order")
    return style.returned(axes)


def _chosen_states(posterior: xr.Dataset, states: Any, ax: Any) -> list[Any]:
    labels = posterior["state"].values[posterior["state_share"].notnull().values].tolist()
    if states is None:
        kept = max(1, int((posterior["state_kept"] == 1).sum()))
        return labels[: min(4, kept) if style.is_figure(ax) else np.size(ax)]
    chosen = np.atleast_1d(states).tolist()
    if not chosen or not set(chosen) <= set(labels):
        raise InputError(
            f"states={states!r} is not among this fit's states, {labels[0]} to {labels[-1]}."
        )
    return chosen


def draw_relevance(posterior: xr.Dataset, ax: Any) -> Any:
    if style.is_figure(ax):
        axes = list(style.figure_for(ax, (9, 3.3)).subplots(1, 2, width_ratios=[2.5, 1]))
        for panel in axes:
            panel.spines[["top", "right"]].set_visible(False)
    else:
        axes = style.given_axes(ax, 2)
    colours = {"kept": style.PALETTE[0], "pruned": "#BBBBBB"}
    for panel, dim, plural in zip(axes, ("state", "matrix"), ("states", "matrices"), strict=True):
        present = posterior.isel({dim: posterior[f"{dim}_share"].notnull().values})
        shares, kept = 100 * present[f"{dim}_share"].values, present[f"{dim}_kept"].values == 1
        # A pruned share can be 1e-30 or 0. It gets a stub, not an axis of thirty decades.
        floor = 10 ** np.floor(np.log10(max(shares[kept].min(initial=100), 1e-6))) / 100
        tops = np.maximum(shares, 1.5 * floor)
        colour = np.where(kept, colours["kept"], colours["pruned"]).tolist()
        panel.bar(present[dim].values, tops, color=colour, log=True)
        panel.set(ylim=(floor, 150), xlabel=dim, ylabel="share of the variance (%)")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        panel.yaxis.set_major_formatter("{x:g}")
        style.title(panel, f"{kept.sum()} of {kept.size} {plural} kept")
    handles = [Patch(color=colour, label=name) for name, colour in colours.items()]
    axes[0].legend(handles=handles, frameon=False, fontsize="small", loc="upper right", ncols=2)
    return style.returned(axes)


def draw_bound(history: xr.Dataset, ax: Any) -> Axes:
    history = history.isel(iteration=np.isfinite(history["bound"].values))
    bound = history["bound"].values
    if not bound.size:
        raise InputError("This fit recorded no lower bound. Fit again with a larger max_iter.")
    panel = style.one_panel(ax, (6, 3.6))
    marker = "o" if bound.size <= 60 else ""
    panel.plot(history["iteration"].values, bound, color=style.PALETTE[0], marker=marker, ms=3)
    # The first iterations can lie so far down that all the rest would look flat.
    later_gain = bound.max() - bound[bound.size // 5]
    if later_gain > 0 and bound.min() < bound.max() - 20 * later_gain:
        panel.set_ylim(bound.max() - 10 * later_gain, bound.max() + 0.5 * later_gain)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.ticklabel_format(axis="y", style="plain", useOffset=False)
    panel.set(xlabel="iteration", ylabel="lower bound (nats)")
    panel.grid(lw=0.4, alpha=0.5)
    seconds = float(history["seconds"].sum())
    style.title(panel, f"Lower bound: {bound.size} iterations in {seconds:.1f} s")
    return panel
