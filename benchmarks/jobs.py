"""The clock time of whole jobs, beside that of another installed version, run by turns.

python benchmarks/jobs.py DATA_FOLDER --reference OTHER_ENVIRONMENT/bin/python [JOB ...]

Each run is a new process. The demos are timed from outside, the first with nothing compiled. The
other jobs time one `reconstruct` with default options, after a small fill that loads the code.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RECORDS = {
    "wind": "open('netherlands_hourly').sfcWind[-9000:].dropna('station', thresh=8000)[:, :10]",
    "spain": "open('spain').tas[-4000:]",
    "europe": "open('europe').tas",
    "variables": "open('netherlands_hourly')[['sfcWind', 'psl', 'hurs', 'pr']]"
    ".isel(time=slice(-4000, None)).dropna('station', thresh=15000).isel(station=slice(10))",
}
JOBS = ["first", "second", *RECORDS]
SCRIPT = """
import sys, time, xarray, xtvd
open = lambda name: xarray.open_dataset(f"{{sys.argv[1]}}/{{name}}.nc")
record = ({record}).load()
record.isel(time=slice(300), station=slice(5)).tvd.reconstruct(max_iter=3)
start = time.perf_counter()
record.tvd.reconstruct()
print(time.perf_counter() - start)
"""


def seconds(python: str, job: str, folder: Path) -> float:
    """One run. Only the first demo has a cache of its own, which is empty."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | ({"NUMBA_CACHE_DIR": scratch} if job == "first" else {})
        arguments = ["-m", "xtvd", "demo"]
        if job in RECORDS:
            arguments = ["-c", SCRIPT.format(record=RECORDS[job]), str(folder)]
        start = time.perf_counter()
        result = subprocess.run(
            [python, *arguments], cwd=scratch, env=environment, capture_output=True, check=True
        )
        return float(result.stdout) if job in RECORDS else time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--reference", required=True, help="the other version's Python")
    parser.add_argument("--rounds", type=int, default=2, help="the best of so many runs counts")
    arguments = parser.parse_intermixed_args()
    pythons = sys.executable, arguments.reference
    for job in arguments.jobs or JOBS:
        rounds = [
            [seconds(python, job, arguments.folder.resolve()) for python in pythons]
            for _ in range(arguments.rounds)
        ]
        ours, theirs = map(min, zip(*rounds, strict=True))
        print(f"{job}: {ours:.1f} s against {theirs:.1f} s, {ours / theirs:.2f} times", flush=True)


if __name__ == "__main__":
    main()
