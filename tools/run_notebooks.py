"""Runs the notebooks in an empty folder, and stores their outputs.

python tools/run_notebooks.py [NOTEBOOK ...]
"""

import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# Python puts a file's path before a warning, and the line of code after it.
WARNING = re.compile(r"^\S+:\d+: (\w+Warning: .*\n)(?:  .*\n)?", re.M)
PROGRESS = re.compile(r"^Fitting .*\n?", re.M)  # a finished bar tells a reader nothing


def run(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=scratch)
    for cell in notebook.cells:
        for output in cell.get("outputs", [])[:]:
            if "text" in output:
                output.text = PROGRESS.sub("", WARNING.sub(r"\1", output.text))
                if not output.text.strip():
                    cell.outputs.remove(output)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    folder = Path(__file__).parent.parent / "notebooks"
    for path in [Path(name) for name in sys.argv[1:]] or sorted(folder.glob("*.ipynb")):
        print(path.name, flush=True)
        run(path)
