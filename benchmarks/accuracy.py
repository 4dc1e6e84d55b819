"""The error and the interval coverage of xtvd on real networks.

python benchmarks/accuracy.py DATA_FOLDER [NETWORK ...] [--mask N] [--options '{"neighbours": 0}']
"""

import argparse
import json

import numpy as np
from networks import Trial, load, row

SEASONS = {"winter": (12, 1, 2), "summer": (6, 7, 8)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument(
        "networks", nargs="*", default=["brittany", "brazil", "us", "spain", "europe"]
    )
    parser.add_argument("--mask", type=int, default=0)
    parser.add_argument("--options", type=json.loads, default={}, help="of fit, as JSON")
    arguments = parser.parse_args()
    for name in arguments.networks:
        trial = Trial.run(load(arguments.folder, name), arguments.mask, **arguments.options)
        print(f"{name}: {trial.filled[trial.truth.name].attrs['xtvd_fit']}; {trial.seconds:.0f} s")
        print(
            f"  RMSE {row(trial.rmse, '.4f')}, coverage {row(trial.by_kind(trial.inside), '.1%')}"
        )
        for season, months in SEASONS.items():
            steps = np.isin(trial.truth.time.dt.month, months)
            if steps.any() and not steps.all():
                coverage = trial.by_kind(trial.inside, steps[:, None])
                print(f"  {season} coverage {row(coverage, '.1%')}", flush=True)


if __name__ == "__main__":
    main()
