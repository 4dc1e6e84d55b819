"""Writes the models of the present format beside this file. Older ones must stay as they are.

PYTHONPATH=tests python tests/model/saved/make.py
"""

from pathlib import Path

import numpy as np
from small_problems import network, with_gaps

from xtvd._model.storage import FORMAT_VERSION


def main():
    ds = with_gaps(network(120, 12))
    ds["pr"] = ((ds.tas - 8).clip(0) ** 2).drop_attrs(deep=False).assign_attrs(units="mm")
    ds = ds.assign_coords(
        index=("time", np.sin(np.arange(120))), guide=network(120, 12, seed=2).tas.variable
    )
    cases = {
        "varying": (ds, {"variables": "pr", "robust": True, "covariates": ["index", "guide"]}),
        "switching": (ds[["tas"]].drop_vars("guide"), {"neighbours": 0, "regions": 2}),
    }
    for kind, (data, options) in cases.items():
        model = data.tvd.fit(dynamics=kind, n_states=3, n_matrices=2, **{"neighbours": 2} | options)
        stem = Path(__file__).parent / f"format_{FORMAT_VERSION}_{kind}"
        model.save(f"{stem}.nc")
        model.reconstruct(data)[[model.variables[0] + s for s in ("", "_sd", "_flag")]].to_netcdf(
            f"{stem}_fill.nc"
        )


if __name__ == "__main__":
    main()
