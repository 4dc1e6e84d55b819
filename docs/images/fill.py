"""Draws fill.png, beside this file, from the Colorado sample."""

from pathlib import Path

import matplotlib.pyplot as plt

import xtvd

ds = xtvd.open_sample("colorado")[["tasmax"]].sel(time=slice("1960", "1997"))
filled = ds.dropna("station", thresh=24).tvd.reconstruct()

figure = plt.figure(figsize=(11, 3.8), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[3, 2.2])
filled.tvd.plot.series("Aspen", time=slice("1977", "1982"), ax=left)
filled.tvd.plot.map("1980-07", ax=right)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
