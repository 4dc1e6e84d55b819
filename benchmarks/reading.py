"""Measure how many station-days a second `xtvd.open_stations` reads, for each format.

    python benchmarks/reading.py FOLDER

FOLDER holds providers' files in `gsod/`, `ghcn/` and `ecad/`. Plain tables are made here. Small
files are copied under new station ids, so that each case has enough to time. A station-day is one
station on one day with any value, and the clock is this process's CPU time, best of three.
"""

import argparse
import re
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import xtvd


def copies(files: list[Path], folder: Path, count: int) -> list[Path]:
    """Each file `count` times, with the last digits of its station id replaced."""
    folder.mkdir()
    for i, path in enumerate(files):
        data = path.read_bytes()
        found = re.search(rb'^"?(\w{11})', data.partition(b"\n")[2], re.MULTILINE)
        assert found, f"no station id in {path}"
        for n in range(count):
            label = found[1][:6] + b"%05d" % (i * count + n)
            (folder / f"{label.decode()}{path.suffix}").write_bytes(data.replace(found[1], label))
    return sorted(folder.iterdir())


def cases(data: Path, scratch: Path) -> Iterator[tuple[str, list[Path]]]:
    yield "GSOD yearly tar of .op.gz", sorted(data.glob("gsod/*.tar"))
    yield "GSOD CSV", copies(sorted(data.glob("gsod/[0-9]*.csv")), scratch / "gsod", 150)
    dly = [path for path in sorted(data.glob("ghcn/*.dly")) if path.read_bytes()[:1] != b'"']
    yield "GHCN .dly", copies(dly, scratch / "dly", 20)
    yield "GHCN by-year CSV", sorted(data.glob("ghcn/[0-9]*.csv.gz"))
    yield (
        "GHCN by-station CSV, a year each",
        copies(sorted(data.glob("ghcn/G*.csv")), scratch / "ghcn", 100),
    )
    yield "ECA&D", sorted(data.glob("ecad/*STAID*.txt"))

    values = np.random.default_rng(0).normal(10, 8, (3650, 100)).round(1)
    days = pd.date_range("2000-01-01", periods=len(values), name="date")
    wide = pd.DataFrame(values, days, pd.Index([f"S{i}" for i in range(100)], name="station"))
    wide.to_csv(scratch / "wide.csv")
    yield "plain wide CSV", [scratch / "wide.csv"]
    wide.stack().rename("tas").to_csv(
        scratch / "long.csv", sep=";", decimal=",", date_format="%d.%m.%Y"
    )
    yield "plain long CSV, decimal commas", [scratch / "long.csv"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="holds gsod/, ghcn/ and ecad/")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", xtvd.XtvdWarning)
    print("| format | files | station-days | a second |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, paths in cases(folder, Path(scratch)):
            if not paths:
                continue
            seconds = []
            for _ in range(3):
                start = time.process_time()
                ds = xtvd.open_stations(paths)
                seconds.append(time.process_time() - start)
            count = int(ds.notnull().to_dataarray().any("variable").sum())
            print(f"| {name} | {len(paths)} | {count:,} | {round(count / min(seconds), -3):,.0f} |")


if __name__ == "__main__":
    main()
