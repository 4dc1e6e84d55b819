"""The paper's three experiments, with its D and K and without the neighbour stage.

python benchmarks/paper.py signal [--figures FOLDER] [--anywhere]
python benchmarks/paper.py advection [--figures FOLDER]
python benchmarks/paper.py temperature DATA_FOLDER
"""

import argparse
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from networks import Trial, load, row

from xtvd import Model, simulate

DYNAMICS = ("constant", "switching", "varying")
Fits = dict[str, tuple[Model, xr.Dataset]]


def fit(ds: xr.Dataset, dynamics: str, **sizes: int) -> tuple[Model, xr.Dataset]:
    model = ds.tvd.fit(dynamics=dynamics, neighbours=0, **sizes)
    return model, model.reconstruct(ds, signal=True)


def rmse(filled: xr.Dataset, where: xr.DataArray) -> float:
    """Of the noiseless signal, as in the paper."""
    return float(np.sqrt(((filled.y_signal - filled.truth) ** 2).where(where).mean()))


def signal_with_gaps_anywhere(seed: int) -> xr.Dataset:
    """The paper's signal, made without `simulate`. Its gaps may join each other."""
    rng, n = np.random.default_rng([seed, 1]), np.arange(1000)
    truth = np.sin(0.2 * np.pi * (n + 8 * np.sin(0.02 * np.pi * n)))
    since = n[:, None] - rng.integers(20, 965, 7)
    in_gap = ((since >= 0) & (since < 15)).any(1)
    y = np.where(in_gap | (rng.random(1000) < 0.2), np.nan, truth + rng.normal(0, 0.1, 1000))
    dims = ("time", "station")
    coords = {"time": n, "truth": (dims, truth[:, None]), "in_gap": ("time", in_gap)}
    return xr.Dataset({"y": (dims, y[:, None])}, coords)


def signal(seeds: range, figures: Path | None, anywhere: bool, **_: Any) -> None:
    errors, covered = [], []
    for seed in seeds or range(50):
        ds = signal_with_gaps_anywhere(seed) if anywhere else simulate.signal(seed)
        fits = {kind: fit(ds, kind, n_states=5, n_matrices=4) for kind in DYNAMICS}
        model, filled = fits["varying"]
        inside = abs(filled.y_signal - ds.truth) <= 2 * filled.y_signal_sd
        errors.append([rmse(filled, ds.in_gap) for _, filled in fits.values()])
        covered.append(float(inside.where(ds.in_gap).mean()))
        kept = model.posterior().n_matrices_kept
        print(
            f"seed {seed}: {row(errors[-1])}; 2 sd cover {covered[-1]:.0%}; {kept} matrices",
            flush=True,
        )
        if figures and seed == 0:
            draw(ds.isel(time=slice(500)), fits, figures / "paper_signal.png")
    print(f"gap RMSE, {' / '.join(DYNAMICS)}: mean {row(np.mean(errors, 0))}")
    print(f"  from {row(np.min(errors, 0))} to {row(np.max(errors, 0))}")
    constant, switching, varying = np.transpose(errors)
    print(f"switching: better than constant on {np.sum(switching < constant)} of {len(errors)}")
    print(f"varying: under 0.15 on {np.sum(varying < 0.15)}; cover {np.mean(covered):.1%}")


def advection(seeds: range, figures: Path | None, **_: Any) -> None:
    ratios = []
    for seed in seeds or range(5):
        ds = simulate.advection_diffusion(seed)
        fits = {"constant, D = 60": fit(ds, "constant", n_states=60)}
        fits |= {kind: fit(ds, kind, n_states=30, n_matrices=5) for kind in DYNAMICS}
        gaps = {kind: rmse(filled, ds.in_gap) for kind, (_, filled) in fits.items()}
        scattered = [rmse(filled, ds.y.isnull() & ~ds.in_gap) for _, filled in fits.values()]
        posterior = fits["varying"][0].posterior()
        explained = [1 - np.var(v - wind_from(posterior, v)) / np.var(v) for v in velocities(ds)]
        ratios.append(gaps["varying"] / gaps["constant"])
        print(f"seed {seed}: {' / '.join(fits)}")
        print(
            f"  gaps {row(list(gaps.values()))}, scattered {row(scattered)}; ratio {ratios[-1]:.3f}"
        )
        print(
            f"  wind explained {row(explained, '.1%')}; {posterior.n_matrices_kept} matrices kept"
        )
        print(f"  their shares {row(posterior.matrix_share.values, '.4f')}", flush=True)
        if figures and seed == 0:
            del fits["constant, D = 60"]
            draw(ds.isel(time=slice(500)), fits, figures / "paper_advection.png")
    print(f"varying over constant: {np.mean(ratios):.3f}")


def temperature(seeds: range, folder: str, **_: Any) -> None:
    truth, ratios = load(folder, "europe"), []
    options = {"n_states": 80, "n_matrices": 6, "neighbours": 0, "regions": 1}
    for mask in seeds or range(5):
        errors = {kind: Trial.run(truth, mask, dynamics=kind, **options).rmse for kind in DYNAMICS}
        ratios.append(errors["varying"] / errors["constant"])
        for kind, error in errors.items():
            print(f"mask {mask}, {kind}: {row(error, '.4f')}", flush=True)
    print(f"varying over constant: {row(np.mean(ratios, 0), '.4f')}")


def velocities(ds: xr.Dataset) -> list[np.ndarray]:
    return [ds[name].values for name in ("velocity_x", "velocity_y") if name in ds.coords]


def wind_from(posterior: xr.Dataset, velocity: np.ndarray) -> np.ndarray:
    """The mix of the weights that comes closest to one component of the true velocity."""
    weights = posterior.weights.values[: len(velocity)]
    return weights @ np.linalg.lstsq(weights, velocity)[0]


def draw(ds: xr.Dataset, fits: Fits, path: Path) -> None:
    """Each model's signal at the first station, and what the varying weights learnt."""
    figure, axes = plt.subplots(4, figsize=(8, 7), sharex=True, layout="constrained")
    for ax, (kind, (_, filled)) in zip(axes, fits.items(), strict=False):
        own = filled.isel(station=0).sel(time=ds.time)
        low, high = (own.y_signal + k * own.y_signal_sd for k in (-2, 2))
        ax.fill_between(ds.time, 0, 1, ds.in_gap, color="0.9", transform=ax.get_xaxis_transform())
        ax.fill_between(ds.time, low, high, color="#56B4E9", alpha=0.5, lw=0, label="± 2 sd")
        ax.plot(ds.time, own.truth, color="black", lw=0.7, label="truth")
        ax.plot(ds.time, own.y_signal, color="#0072B2", lw=1, label="signal")
        ax.set_ylabel(kind)
    axes[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    posterior = fits["varying"][0].posterior().sel(time=ds.time)
    for velocity, colour in zip(velocities(ds), ("#D55E00", "#009E73"), strict=False):
        axes[3].plot(ds.time, velocity, color=colour, lw=0.7, ls=":")
        axes[3].plot(ds.time, wind_from(posterior, velocity), color=colour, lw=1.2)
        axes[3].set_ylabel("wind: true (dotted)\nand from the weights")
    if not velocities(ds):
        axes[3].plot(ds.time, posterior.weights[:, posterior.matrix_kept.values], lw=1)
        axes[3].set_ylabel("varying weights")
    axes[3].set(xlabel="step (gaps in grey)", xlim=(0, ds.sizes["time"]))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def main() -> None:
    experiments = {case.__name__: case for case in (signal, advection, temperature)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("folder", nargs="?", default=".")
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, 0], metavar=("FIRST", "STOP"))
    parser.add_argument("--figures", type=Path, help="a folder to draw seed 0 in")
    parser.add_argument("--anywhere", action="store_true", help="let the signal's gaps join")
    given = vars(parser.parse_args())
    experiments[given.pop("experiment")](range(*given.pop("seeds")), **given)


if __name__ == "__main__":
    main()
