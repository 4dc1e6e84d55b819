"""An installation that can write nowhere, as in a read-only container."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import xtvd

SCRIPT = """
import tempfile
tempfile.tempdir = {blocked!r}
import numpy as np, xtvd
from xtvd._core.first_start import PENDING, first_start
from xtvd._core.kernels.packed import write_outer
assert xtvd.__file__.startswith({site!r})
with first_start(quiet=False):
    assert not PENDING
    write_outer(out := np.zeros((1, 3)), np.array([[2.0, 3.0]]))
assert out.tolist() == [[4, 6, 9]]
"""


def test_importing_and_compiling_need_no_cache(tmp_path):
    site, blocked = tmp_path / "site", tmp_path / "file" / "folder"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(xtvd.__file__).parent, site / "xtvd", ignore=skipped)
    # Permissions do not bind every user, but nobody can make a folder where a file is.
    blocked.parent.touch()
    for module in list(site.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    env |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(blocked))
    script = SCRIPT.format(blocked=str(blocked), site=str(site))
    subprocess.run([sys.executable, "-c", script], env=env, cwd=site, check=True)
