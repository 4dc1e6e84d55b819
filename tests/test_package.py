"""The layers, the public names, and the cost of importing."""

import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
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
    {"_pipeline"},
    {"_storage"},
    {"_plots", "_io", "simulate"},
    {"_labels"},
    {"_cf"},
    {"_blocks"},
    {"_core"},
    {"_errors", "_flags", "_signals", "_version"},
]
# The same within `_core`, where a stage may import only those before it.
CORE_LAYERS = [
    {"__init__", "first_start", "physical", "scoring", "selfcheck"},
    {"uncertainty"},
    {"spatial"},
    {"breaks"},
    {"offsets"},
    {"network"},
    {"outliers"},
    {"neighbours"},
    {"ssm", "stage"},
    {"preprocess"},
    {"records"},
    {"kernels"},
    {"comparison", "intervals", "optimise", "saved"},
    {"arrays"},
]
FORBIDDEN = {"_core": {"dask", "distributed", "xarray", "pandas"}, "_blocks": {"xarray"}}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "relative imports would hide from this test"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def module_of(names):
    """The file that an import of these dotted names reads, relative to the package."""
    for end in range(len(names), 0, -1):
        path = ROOT.parent.joinpath(*names[:end])
        for found in (path.with_suffix(".py"), path / "__init__.py"):
            if found.exists():
                return found.relative_to(ROOT)
    raise AssertionError(f"there is no module {names}")


@cache
def graph():
    """The modules of xtvd that each one imports, also inside functions and for types alone."""
    return {
        path.relative_to(ROOT): {module_of(names) for names in imports(path) if names[0] == "xtvd"}
        for path in ROOT.rglob("*.py")
    }


@pytest.mark.parametrize(("within", "layers"), [((), LAYERS), (("_core",), CORE_LAYERS)])
def test_imports_point_down(within, layers):
    def part(path):
        inside = path.parts[: len(within)] == within
        return path.parts[len(within)].removesuffix(".py") if inside else None

    depth = {name: index for index, layer in enumerate(layers) for name in layer}
    assert {part(path) for path in graph()} - {None} == set(depth)
    for path, imported in graph().items():
        for other in imported if part(path) else ():
            if part(other) not in (None, part(path)):
                assert depth[part(other)] > depth[part(path)], f"{path} imports {other}"


def test_the_lower_layers_know_no_labels():
    for part, forbidden in FORBIDDEN.items():
        for path in (ROOT / part).rglob("*.py"):
            assert not forbidden & {names[0] for names in imports(path)}, path


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(graph()).static_order())) == len(graph())


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_importing_and_asking_for_help_load_no_slow_library(flag):
    script = f"""
import contextlib, sys, xarray, xtvd, xtvd._cli
assert xarray.Dataset.tvd.fit.__doc__ and xarray.DataArray.tvd.reconstruct.__doc__
assert set(xtvd.__all__) == {{n for n in dir(xtvd) if n[0] != "_"}} | {{"__version__"}}
with contextlib.suppress(SystemExit):
    xtvd._cli.main([{flag!r}])
assert not {{"cartopy", "dask", "matplotlib", "numba", "scipy"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_importing_the_commands_draws_and_compiles_nothing():
    script = """
import gc, sys, numba, xtvd._cli.commands
assert not {"matplotlib", "cartopy", "scipy.signal", "scipy.stats"} & set(sys.modules)
ours = [
    kernel for kernel in gc.get_objects()
    if type(kernel) is numba.core.registry.CPUDispatcher and kernel.__module__.startswith("xtvd")
]
assert ours and not any(kernel.signatures for kernel in ours)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
