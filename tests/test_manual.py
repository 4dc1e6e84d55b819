"""The Python blocks of the README and the manual run, and the notebooks are stored as run."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest

import xtvd

ROOT = Path(__file__).parent.parent


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_the_first_ones_are_quiet(page):
    quiet = page.name in ("README.md", "tutorial.md")
    warnings.simplefilter("error" if quiet else "ignore", xtvd.XtvdWarning)
    names = {}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), names)
    assert bool(plt.get_fignums()) == ("![" in page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_is_stored_as_run_from_the_top(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if re.search(r"Traceback|\.py:", str(output))]
    assert path.stat().st_size < 500_000
