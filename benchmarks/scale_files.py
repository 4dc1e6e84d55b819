"""The peak memory and the time of `xtvd fill`, from file to file. It needs Linux or macOS.

python benchmarks/scale_files.py DATA_FOLDER [CASE ...] [--flags='--max-iter 2']
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scale_data import write_network

CASES = ("brazil_hourly", "europe_30y", "simulated")
# Memory peaks in the first iteration of each stage, so more would only take longer.
SIMULATED_FLAGS = ["--max-iter", "2"]


def measure(source: Path, target: Path, flags: list[str]) -> str:
    """Run the command in a process of its own."""
    program = "import sys, xtvd._cli; sys.exit(xtvd._cli.main())"
    start = time.perf_counter()
    command = [sys.executable, "-c", program, "fill", str(source), "-o", str(target), *flags]
    _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return (
        f"{peak / 1e9:.2f} GB at peak, {usage.ru_utime + usage.ru_stime:.0f} s of CPU, "
        f"{time.perf_counter() - start:.0f} s in all, exit {os.waitstatus_to_exitcode(status)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=CASES, help=f"{CASES}, or any file's stem")
    parser.add_argument("--stations", type=int, default=20_000, help="of the simulated case")
    parser.add_argument("--steps", type=int, default=14_610, help="of the simulated case")
    parser.add_argument("--flags", type=shlex.split, default=[], help="more flags of `xtvd fill`")
    arguments = parser.parse_args()
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as scratch:
            source, flags = arguments.folder / f"{case}.nc", arguments.flags
            if case == "simulated":
                source, flags = Path(scratch, "simulated.nc"), SIMULATED_FLAGS + flags
                write_network(source, arguments.steps, arguments.stations)
            print(f"{case}: {measure(source, Path(scratch, 'filled.nc'), flags)}", flush=True)


if __name__ == "__main__":
    main()
