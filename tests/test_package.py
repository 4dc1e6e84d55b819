"""The layers, the public names, and the cost of importing."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import xtvd

ROOT = Path(xtvd.__file__).parent

# A module may import from its own part and from those in later rows.
LAYERS = [
    {"__init__", "__main__"},
    {"_cli", "_accessor"},
    {"_validation"},
    {"_report"},
    {"_model"},
    {"_pipeline", "_storage"},
    {"_plots", "_io", "simulate"},
    {"_labels"},
    {"_cf"},
    {"_blocks"},
    {"_core"},
    {"_errors", "_flags", "_version"},
]
FORBIDDEN = {"_core": {"dask", "distributed", "xarray", "pandas"}, "_blocks": {"xarray"}}


def depth(part):
    return next(index for index, layer in enumerate(LAYERS) if part in layer)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "relative imports would hide from this test"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted(set().union(*LAYERS)))
def test_imports_point_down(part):
    paths = [
        p for p in ROOT.rglob("*.py") if p.relative_to(ROOT).parts[0].removesuffix(".py") == part
    ]
    assert paths
    for path in paths:
        for package, *names in imports(path):
            assert package not in FORBIDDEN.get(part, ()), f"{path} imports {package}"
            if package == "xtvd" and names[0] != part:
                assert depth(names[0]) >= depth(part), f"{path} imports {names[0]}"


def test_every_module_has_a_layer():
    parts = {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")}
    assert parts == set().union(*LAYERS)


def test_importing_draws_and_compiles_nothing():
    script = """
import gc, sys, numba, xtvd
assert not {"matplotlib", "cartopy"} & set(sys.modules)
ours = [
    kernel for kernel in gc.get_objects()
    if type(kernel) is numba.core.registry.CPUDispatcher and kernel.__module__.startswith("xtvd")
]
assert ours and not any(kernel.signatures for kernel in ours)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
